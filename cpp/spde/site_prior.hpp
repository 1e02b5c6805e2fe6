// The prior covariance between the sites (wind farms) of the Matérn field that they share, as a
// dense matrix. With few farms, a fit is faster on this matrix than on the field's mesh, and the
// dense solver (solvers/site_space.cpp) uses it for that.
//
// A interpolates from the mesh's vertices to the sites, and Q is the field's precision at the
// vertices. C and G are the finite elements' mass and stiffness matrices. D = τ(κ²C + G) is the
// field's differential operator, with the scale τ and the inverse length scale κ.
#pragma once

#include "linalg/lane_cholesky.hpp"
#include "spde/matern.hpp"

namespace windcore {

/// Computes the covariance A Q⁻¹ A'. Since Q = D C⁻¹ D, it equals A D⁻¹ C D⁻¹ A'. That form is used
/// because D is much sparser and better conditioned than Q.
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
