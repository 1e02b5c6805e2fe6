#pragma once

#include "linalg/lane_cholesky.hpp"
#include "spde/matern.hpp"

namespace windcore {

/// The field's prior covariance at the sites, A D⁻¹ C D⁻¹ A'. D is far sparser than Q, and far
/// better conditioned.
class SitePrior {
 public:
  /// `field` must outlive the object.
  explicit SitePrior(const SpatialField& field);
  SitePrior(const SitePrior&) = delete;
  SitePrior& operator=(const SitePrior&) = delete;

  /// (site, site), or empty if D is not positive definite.
  Matrix covariance(const Matern& matern);

 private:
  const SpatialField& field_;
  Permutation order_;  // of the vertices, which suits D
  Sparse lower_;       // of G, in that order
  Vector mass_;
  Supernodes pattern_;
  LaneCholesky factor_;
};

}  // namespace windcore
