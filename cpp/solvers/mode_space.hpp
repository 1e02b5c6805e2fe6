// The spatial systems that the separable solver factorises for each likelihood of a fit, and draws
// from in a forecast. There is a sparse form on the mesh for many sites (wind farms), and a dense
// form on the sites for few.
//
// The sites share a random "field", which is defined at a few times, its "knots". If all "active"
// sites, those with readings, have the same gaps, the field splits into independent components in
// time, the "modes". At the sites, mode k has the posterior covariance A (Q + λ_k A'A)⁻¹ A'. Q is
// the spatial prior precision, λ_k is the precision that a site's readings give the mode, and A
// interpolates from the mesh to the sites. In A'A, only the active sites count.
#pragma once

#include <memory>
#include <vector>

#include "linalg/lane_cholesky.hpp"
#include "spde/matern.hpp"

namespace windcore {

/// Holds, for each mode k, a matrix W_k such that W_k'W_k is that mode's posterior covariance at
/// the sites. W_k maps from the sites to "whitened" unknowns, whose posterior covariance is the
/// identity.
///
/// Each mode occupies one SIMD lane. Whitened arrays are (lane, unknown), and several may be placed
/// side by side. Irregular sites, which have gaps of their own or censored readings, are
/// numbered by their position in the list that the factory was given.
class ModeSpace {
 public:
  virtual ~ModeSpace() = default;

  /// Returns the number of modes, padded to a multiple of kLanes.
  [[nodiscard]] virtual Index lanes() const = 0;

  /// Returns the number of whitened unknowns per mode.
  [[nodiscard]] virtual Index size() const = 0;

  /// Factorises the system of every mode, and applies W to the right-hand sides.
  ///
  /// @param matern The parameters of Q.
  /// @param eigenvalues (mode): λ.
  /// @param active (site): 1 for a site that has readings, and 0 for the others.
  /// @param sides The right-hand sides, each (lane, site).
  /// @param[out] whitened Receives W times each right-hand side, side by side.
  /// @return False if a matrix is not positive definite.
  virtual bool factorise(const Matern& matern, const Vector& eigenvalues, const Vector& active,
                         const std::vector<Matrix>& sides, Matrix& whitened) = 0;

  /// Returns the sum over the modes of log|I + λ_k Q⁻¹A'A|.
  [[nodiscard]] virtual double log_det() const = 0;

  /// Returns W'x as (lane, site) for each array x in `whitened`, which it may overwrite. The result
  /// has the precision in which the factors are kept.
  [[nodiscard]] virtual std::vector<Matrix> at_sites(Eigen::Ref<Matrix> whitened) const = 0;

  /// Returns the same as `at_sites`, but always in double precision. If there are no irregular
  /// sites, `whitened` must be as `factorise` left it, because the result may have been computed
  /// then.
  [[nodiscard]] virtual std::vector<Matrix> solutions(Matrix whitened) const {
    return at_sites(whitened);
  }

  /// Writes the entry of W'W for the irregular sites i and j to `out`, one value per lane.
  virtual void covariance(Index i, Index j, double* out) const = 0;

  /// Returns W'x as (lane, irregular site), for one whitened array x.
  [[nodiscard]] virtual Matrix at_irregular_sites(const Eigen::Ref<const Matrix>& x) const = 0;

  /// Adds W y to the whitened array `x`, where `y` is (lane, irregular site).
  virtual void add(const Matrix& y, Eigen::Ref<Matrix> x) const = 0;
};

/// Returns the sparse form, which has one unknown per vertex. `field` must outlive it.
///
/// `irregular` lists the rows of the irregular sites. `keep` may be `nothing` if only the results
/// of `factorise`, `log_det` and the irregular sites' methods are needed. It may be
/// `single_precision` for sampling when there are no irregular sites.
std::unique_ptr<ModeSpace> make_mesh_space(const SpatialField& field, Index knots,
                                           const std::vector<Index>& irregular,
                                           LaneCholesky::Keep keep);

/// Returns the dense form, which has one unknown per site and suits few sites. `field` must outlive
/// it.
std::unique_ptr<ModeSpace> make_site_space(const SpatialField& field, Index knots,
                                           const std::vector<Index>& irregular);

}  // namespace windcore
