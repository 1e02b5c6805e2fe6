// The prior covariance of the Matérn field between the sites, as a dense matrix. The solver for few
// sites (solvers/site_space.cpp) works with it in place of the mesh.
#pragma once

#include "linalg/lane_cholesky.hpp"
#include "spde/matern.hpp"

namespace windcore {

/// Computes the covariance A Q⁻¹ A', in the notation of spde/matern.hpp. Since Q = D C⁻¹ D, it
/// equals A D⁻¹ C D⁻¹ A'. That form is used because D is much sparser and better conditioned than
/// Q.
class SitePrior {
 public:
  /// Orders and analyses the pattern of D. `field` must outlive the object.
  explicit SitePrior(const SpatialField& field);

  /// It cannot be copied, because `factor_` refers to `pattern_`.
  SitePrior(const SitePrior&) = delete;
  SitePrior& operator=(const SitePrior&) = delete;

  /// Returns the (site, site) covariance, or an empty matrix if D is not numerically positive
  /// definite.
  Matrix covariance(const Matern& matern);

 private:
  const SpatialField& field_;
  Permutation order_;  // a fill-reducing ordering of the vertices for D
  Sparse lower_;       // the lower triangle of G, in that order
  Vector mass_;        // the diagonal of C, in that order
  Supernodes pattern_;
  LaneCholesky factor_;
};

}  // namespace windcore
