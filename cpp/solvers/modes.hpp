// Splits the "field", the random process in space and time that the sites (wind farms) share, into
// independent spatial fields. A fit then factorises several small sparse matrices in place of one
// large one, which is the main source of its speed. The method is simultaneous diagonalisation in
// time (Golub and Van Loan, 2013, section 8.7).
//
// The field is defined at the vertices of a mesh and at a few times, the "knots". Its prior
// precision is Q ⊗ C⁻¹, where Q is the spatial precision and C is the knots' AR(1) correlation. If
// every site's readings have the same (knot, knot) precision M, their "information", they add
// A'A ⊗ M, where A interpolates from the mesh to the sites. One basis V in time makes both C⁻¹ and
// M diagonal. Its vectors are the "modes", and mode k has the posterior precision Q + λ_k A'A.
#pragma once

#include <functional>
#include <optional>

#include "linalg/lane_cholesky.hpp"
#include "spde/matern.hpp"

namespace windcore {

/// The solution of the generalised eigenproblem M V = C⁻¹ V Λ, scaled so that V'C⁻¹V = I.
struct TemporalModes {
  /// (knot, mode): the orthogonal matrix L⁻¹V, where L is the lower Cholesky factor of C.
  Matrix rotation;
  /// (knot, mode): the eigenvectors V.
  Matrix vectors;
  /// (mode): the eigenvalues λ, ascending. Each is the precision that a site's readings give a
  /// mode.
  Vector eigenvalues;

  /// Solves the problem for the (knot, knot) `information` M, and the correlation `rho` between
  /// neighbouring knots. Returns std::nullopt if the eigensolver fails.
  static std::optional<TemporalModes> of(const Matrix& information, double rho);
};

/// Factorises the modes' sparse precisions P_k = Q + A' diag(λ_k) A = L_k L_k'. Each occupies one
/// of the four positions ("lanes") of a SIMD vector (a "pack"). The "data precision" λ_k may differ
/// from site to site.
class ModeSystems {
 public:
  /// Allocates lanes for `count` modes, and at least one more. The last lane must have λ = 0, so
  /// that it factorises Q itself for `log_det`. `field` must outlive the object.
  ModeSystems(const SpatialField& field, Index count, LaneCholesky::Keep keep);

  /// Returns the number of lanes, including the spare ones.
  [[nodiscard]] Index lanes() const { return factors_.lanes(); }

  /// Returns the Cholesky factors L_k.
  [[nodiscard]] const LaneCholesky& factors() const { return factors_; }

  /// Sets one λ for each mode, which all sites with a 1 in `active` share. Other sites have λ = 0.
  void set_data_precisions(const Vector& shared, const Vector& active);

  /// Sets λ for each lane and site, from a (lane, site) matrix.
  void set_data_precisions(Matrix by_site);

  /// Returns λ as (lane, site), or as one column if the sites share it.
  [[nodiscard]] const Matrix& data_precisions() const { return data_precisions_; }

  /// Factorises the systems one pack of lanes at a time, and replaces `x` by L⁻¹ x. `x` is (lane,
  /// vertex × right-hand side). If given, done(pack) is called after each pack, while its factor is
  /// still available. Returns false if a matrix is not positive definite.
  bool factorise(const Matern& matern, Matrix& x, const std::function<void(Index)>& done = {});

  /// Returns the sum over the modes of log|P_k| − log|Q|.
  [[nodiscard]] double log_det() const;

 private:
  const SpatialField& field_;
  LaneCholesky factors_;
  Matrix data_precisions_;  // λ
  Vector active_;           // (site), or empty if λ differs from site to site
  Vector gram_;             // A' diag(active) A, at the nonzeros of Q
};

}  // namespace windcore
