#pragma once

#include <vector>

#include "linalg/lane_cholesky.hpp"
#include "spde/matern.hpp"

namespace windcore {

/// W = L⁻¹A' for some of the sites, in every lane, so that W'W is the field's covariance there.
///
/// A site's column is zero but on one path of the elimination tree, and only that path is stored,
/// from the root down. Two sites' columns then overlap in a stretch at their start.
class SiteColumns {
 public:
  /// `field` must outlive the object. Below, a site goes by its place in `sites`.
  SiteColumns(const SpatialField& field, const std::vector<Index>& sites, Index lanes);

  [[nodiscard]] Index count() const { return std::ssize(sites_); }

  /// Fills in the lanes of the pack that was factorised last.
  void solve(const LaneCholesky& factors, Index pack);

  /// Writes w_i'w_j for each lane to `out`.
  void covariance(Index i, Index j, double* out) const;
  /// W'x, from (lane, vertex) to (lane, site).
  [[nodiscard]] Matrix at_sites(const Eigen::Ref<const Matrix>& x) const;
  /// x += W y, for a (lane, site) y.
  void add(const Matrix& y, Eigen::Ref<Matrix> x) const;

 private:
  const SpatialField& field_;
  std::vector<Index> sites_;
  std::vector<Index> starts_;  // of each site's path among `vertices_`, and then their end
  std::vector<int> vertices_;
  Matrix values_;  // (lane, entry of `vertices_`)
  Matrix work_;    // (4, vertex), zero between calls
};

}  // namespace windcore
