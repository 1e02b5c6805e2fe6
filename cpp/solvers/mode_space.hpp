#pragma once

#include <memory>
#include <vector>

#include "linalg/lane_cholesky.hpp"
#include "spde/matern.hpp"

namespace windcore {

/// The field's modes in time, where all active sites share their information. For each mode it
/// has a map W_k from the sites to whitened unknowns, with W_k'W_k = A (Q + λ_k A'A)⁻¹ A'.
///
/// Whitened arrays are (lane, unknown), any number of them side by side. An "own" site goes by its
/// place in the list that the space was made with.
class ModeSpace {
 public:
  virtual ~ModeSpace() = default;

  [[nodiscard]] virtual Index lanes() const = 0;
  [[nodiscard]] virtual Index size() const = 0;

  /// Sets `white` to W times each (lane, site) side. False if a matrix is not positive definite.
  virtual bool factorise(const Matern& matern, const Vector& strengths, const Vector& active,
                         const std::vector<Matrix>& sides, Matrix& white) = 0;
  /// Σ log|I + λ_k Q⁻¹A'A|.
  [[nodiscard]] virtual double log_det() const = 0;

  /// W' times each side of `white`, which it may overwrite.
  [[nodiscard]] virtual std::vector<Matrix> at_sites(Eigen::Ref<Matrix> white) const = 0;
  /// The same in full precision. Without own sites, `white` must be as `factorise` left it.
  [[nodiscard]] virtual std::vector<Matrix> solutions(Matrix white) const {
    return at_sites(white);
  }

  /// Writes each lane's covariance between two own sites to `out`.
  virtual void covariance(Index i, Index j, double* out) const = 0;
  /// W'x as (lane, own site), for one side.
  [[nodiscard]] virtual Matrix at_own(const Eigen::Ref<const Matrix>& x) const = 0;
  /// x += W y, for a (lane, own site) y.
  virtual void add(const Matrix& y, Eigen::Ref<Matrix> x) const = 0;
};

// `field` must outlive the space.

/// With an unknown for each vertex, and sparse factors. It can `keep` less: nothing for `factorise`
/// alone, and without own sites, rounded factors for draws in single precision.
std::unique_ptr<ModeSpace> make_mesh_space(const SpatialField& field, Index knots,
                                           const std::vector<Index>& own, LaneCholesky::Keep keep);
/// With an unknown for each site, and dense factors. For few sites.
std::unique_ptr<ModeSpace> make_site_space(const SpatialField& field, Index knots,
                                           const std::vector<Index>& own);

}  // namespace windcore
