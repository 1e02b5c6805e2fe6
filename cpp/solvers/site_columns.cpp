// Computes and applies the sparse columns L⁻¹a of chosen sites (wind farms). Their dot products are
// posterior covariances between sites, which the solvers need to correct for gaps and censored
// readings. L is the Cholesky factor of a posterior precision on the mesh, and a holds a site's
// interpolation weights. Each of the four "lanes" of a SIMD "pack" has its own L, for one
// independent component in time.
//
// A column is nonzero only on one path to the root of L's elimination tree (Davis, 2006, chapters 3
// and 4), and only that path is stored.
#include "solvers/site_columns.hpp"

#include <algorithm>

#include "linalg/dense.hpp"

namespace windcore {
namespace {

/// Adds to `out` the dot product, in each lane, of one site's column with the (lane, vertex) `x`.
WINDCORE_KERNEL void gather_path(const Pack* values, const int* vertices, Index length, Index packs,
                                 const Pack* x, Pack* __restrict out) {
  for (Index i = 0; i < length; ++i) {
    for (Index p = 0; p < packs; ++p) out[p] += values[i * packs + p] * x[vertices[i] * packs + p];
  }
}

/// Adds one site's column, times that lane's value of `y`, to the (lane, vertex) `x`.
WINDCORE_KERNEL void scatter_path(const Pack* values, const int* vertices, Index length,
                                  Index packs, const Pack* y, Pack* __restrict x) {
  for (Index i = 0; i < length; ++i) {
    for (Index p = 0; p < packs; ++p) x[vertices[i] * packs + p] += values[i * packs + p] * y[p];
  }
}

}  // namespace

// A triangle's corners are neighbours in the matrix, so the path from the one that is eliminated
// first passes through the other two.
SiteColumns::SiteColumns(const SpatialField& field, const std::vector<Index>& sites, Index lanes)
    : field_(field), sites_(sites), starts_{0} {
  for (const Index site : sites) {
    field.supernodes().visit_path_to_root(field.first_corner(site),
                                          [&](const Supernodes::Node& node) {
                                            for (int k = 0; k < node.width; ++k)
                                              vertices_.push_back(node.first + k);
                                          });
    // With the root first, the part that two paths share comes first in both.
    std::reverse(vertices_.begin() + starts_.back(), vertices_.end());
    starts_.push_back(std::ssize(vertices_));
  }
  values_.resize(lanes, starts_.back());
  work_.setZero(kLanes, sites.empty() ? 0 : field.vertices());
}

void SiteColumns::solve(const LaneCholesky& factors, Index pack) {
  const Projector& projector = field_.projector();
  Pack* work = as_packs(work_.data());
  for (Index i = 0; i < count(); ++i) {
    for (int corner = 0; corner < 3; ++corner) {
      work[projector.vertices(corner, sites_[i])] += projector.weights(corner, sites_[i]);
    }
    factors.solve_along_path(pack, field_.first_corner(sites_[i]), work);
    for (Index entry = starts_[i]; entry < starts_[i + 1]; ++entry) {
      as_packs(&values_(0, entry))[pack] = work[vertices_[entry]];
      // Clearing the path leaves the whole workspace zero for the next site.
      work[vertices_[entry]] = Pack{};
    }
  }
}

void SiteColumns::covariance(Index i, Index j, double* out) const {
  const Index shorter = std::min(starts_[i + 1] - starts_[i], starts_[j + 1] - starts_[j]);
  // Two paths from the root never meet again once they part, so bisection finds their shared
  // length.
  Index shared = 0;
  for (Index apart = shorter; shared < apart;) {
    const Index middle = (shared + apart) / 2;
    if (vertices_[starts_[i] + middle] == vertices_[starts_[j] + middle]) {
      shared = middle + 1;
    } else {
      apart = middle;
    }
  }
  dot_by_lane(&values_(0, starts_[i]), &values_(0, starts_[j]), shared, values_.rows(), out);
}

Matrix SiteColumns::at_sites(const Eigen::Ref<const Matrix>& x) const {
  Matrix result = Matrix::Zero(values_.rows(), count());
  for (Index i = 0; i < count(); ++i) {
    gather_path(as_packs(&values_(0, starts_[i])), &vertices_[starts_[i]],
                starts_[i + 1] - starts_[i], values_.rows() / kLanes, as_packs(x.data()),
                as_packs(&result(0, i)));
  }
  return result;
}

void SiteColumns::add(const Matrix& y, Eigen::Ref<Matrix> x) const {
  for (Index i = 0; i < count(); ++i) {
    scatter_path(as_packs(&values_(0, starts_[i])), &vertices_[starts_[i]],
                 starts_[i + 1] - starts_[i], values_.rows() / kLanes, as_packs(&y(0, i)),
                 as_packs(x.data()));
  }
}

}  // namespace windcore
