// Computes the prior covariance between the sites (wind farms) of the Matérn field that they share.
// With few farms, a fit is faster on this dense matrix than on the field's mesh.
//
// The covariance is H H', with H = A D⁻¹ C^½. A interpolates from the mesh to the sites, and C and
// G are the finite elements' mass and stiffness matrices. D = τ(κ²C + G) is the field's
// differential operator, with the scale τ and the inverse length scale κ. A "pack" is a SIMD vector
// of four "lanes".
#include "spde/site_prior.hpp"

#include <cmath>

#include "linalg/dense.hpp"

namespace windcore {
namespace {

/// Returns the lower triangle of a symmetric matrix after reordering its rows and columns.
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

// All four SIMD lanes factorise the same matrix D / τ = κ²C + G, and each solves for different
// sites.
Matrix SitePrior::covariance(const Matern& matern) {
  const Index vertices = field_.vertices();
  const Index sites = field_.sites();
  const Index packs = packs_for(sites);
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
    // The first entry in each column of a lower triangle is the diagonal one.
    as_packs(entries.data())[lower_.outerIndexPtr()[v]] += matern.kappa * matern.kappa * mass_(v);
  }
  // The factorisation also does the forward substitution on x, so only the backward one remains.
  if (!factor_.factorise(0, entries, x)) return {};
  factor_.solve_upper(0, x);
  Matrix root(kLanes * packs, vertices);  // H, with rows of zeros to fill the last pack
  for (Index v = 0; v < vertices; ++v) {
    const double scale = std::sqrt(mass_(v)) / matern.tau;
    for (Index pack = 0; pack < packs; ++pack) {
      as_packs(&root(0, v))[pack] = scale * as_packs(x.data())[pack * vertices + v];
    }
  }
  return outer_product(root).topLeftCorner(sites, sites);
}

}  // namespace windcore
