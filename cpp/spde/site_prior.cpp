#include "spde/site_prior.hpp"

#include <cmath>

#include "linalg/dense.hpp"

namespace windcore {
namespace {

Sparse lower_in_order(const Sparse& symmetric, const Permutation& order) {
  const Sparse rows = order * symmetric;
  return Sparse(order * Sparse(rows.transpose())).triangularView<Eigen::Lower>();
}

}  // namespace

SitePrior::SitePrior(const SpatialField& field)
    : field_(field),
      order_(fill_reducing_order(field.stiffness(), field.backend())),
      lower_(lower_in_order(field.stiffness(), order_)),
      mass_(order_ * field.mass()),
      pattern_(lower_),
      factor_(pattern_, kLanes, LaneCholesky::Keep::nothing) {}

// Every lane holds D, and solves for another site.
Matrix SitePrior::covariance(const Matern& matern) {
  const Index vertices = field_.vertices();
  const Index sites = field_.sites();
  const Index packs = (sites + kLanes - 1) / kLanes;
  const Projector& projector = field_.projector();
  Matrix x = Matrix::Zero(kLanes, vertices * packs);
  for (Index site = 0; site < sites; ++site) {
    for (int corner = 0; corner < 3; ++corner) {
      const Index vertex = order_.indices()(projector.vertices(corner, site));
      x(site % kLanes, site / kLanes * vertices + vertex) = projector.weights(corner, site);
    }
  }
  Matrix entries(kLanes, lower_.nonZeros());
  for (Index e = 0; e < entries.cols(); ++e)
    as_packs(entries.data())[e] = Pack{} + lower_.valuePtr()[e];
  for (Index v = 0; v < vertices; ++v) {
    as_packs(entries.data())[lower_.outerIndexPtr()[v]] += matern.kappa * matern.kappa * mass_(v);
  }
  if (!factor_.factorise(0, entries, x)) return {};
  factor_.solve_upper(0, x);
  Matrix half(kLanes * packs, vertices);
  for (Index v = 0; v < vertices; ++v) {
    const double scale = std::sqrt(mass_(v)) / matern.tau;
    for (Index pack = 0; pack < packs; ++pack) {
      as_packs(&half(0, v))[pack] = scale * as_packs(x.data())[pack * vertices + v];
    }
  }
  return outer_product(half).topLeftCorner(sites, sites);
}

}  // namespace windcore
