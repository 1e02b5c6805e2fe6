// Posterior covariances, between chosen sites (wind farms), of the random field that the sites
// share. The solvers need them to correct for the sites that have gaps or censored readings. They
// come from sparse triangular solves that follow the Cholesky factor's elimination tree (Davis,
// 2006, chapters 3 and 4), which is much cheaper than solving on the whole mesh.
//
// The field splits into independent components in time, the "modes". Each occupies one of the four
// "lanes" of a SIMD "pack".
#pragma once

#include <vector>

#include "linalg/lane_cholesky.hpp"
#include "spde/matern.hpp"

namespace windcore {

/// Holds the columns of W = L⁻¹A' for some of the sites, in every SIMD lane. L is the Cholesky
/// factor of a mode's precision, and A interpolates from the mesh to the sites. W'W is then that
/// mode's covariance between the sites.
///
/// A site's column w_i is nonzero only on one path to the root of the elimination tree. Only that
/// path is stored, starting from the root, so the part that two columns share comes first in both.
class SiteColumns {
 public:
  /// Finds the paths of the given `sites`. The methods below number a site by its position in that
  /// list. `field` must outlive the object.
  SiteColumns(const SpatialField& field, const std::vector<Index>& sites, Index lanes);

  /// Returns the number of chosen sites.
  [[nodiscard]] Index count() const { return std::ssize(sites_); }

  /// Computes the columns in the lanes of `pack`, which must be the pack that was factorised last.
  void solve(const LaneCholesky& factors, Index pack);

  /// Writes the covariance w_i'w_j to `out`, one value per lane.
  void covariance(Index i, Index j, double* out) const;

  /// Returns W'x as (lane, site), for a (lane, vertex) `x`.
  [[nodiscard]] Matrix at_sites(const Eigen::Ref<const Matrix>& x) const;

  /// Adds W y to the (lane, vertex) `x`, for a (lane, site) `y`.
  void add(const Matrix& y, Eigen::Ref<Matrix> x) const;

 private:
  const SpatialField& field_;
  std::vector<Index> sites_;
  std::vector<Index> starts_;  // where each site's path starts in `vertices_`, and then the end
  std::vector<int> vertices_;  // the paths, one after another
  Matrix values_;              // (lane, entry of `vertices_`): the nonzeros of W
  Matrix work_;                // (kLanes, vertex): workspace, all zero between calls
};

}  // namespace windcore
