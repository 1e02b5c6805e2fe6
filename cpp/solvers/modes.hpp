#pragma once

#include <functional>
#include <optional>

#include "linalg/lane_cholesky.hpp"
#include "spde/matern.hpp"

namespace windcore {

/// The solution of M V = C⁻¹ V Λ with V'C⁻¹V = I, for the knots' AR(1) correlation C = L L'.
struct Modes {
  Matrix rotation;   // L⁻¹V, which is orthogonal
  Matrix vectors;    // V: (knot, mode)
  Vector strengths;  // Λ

  static std::optional<Modes> of(const Matrix& information, double rho);
};

/// The systems P_k = Q + A' diag(λ_k) A = L_k L_k', one in each lane.
class ModeSystems {
 public:
  /// There is always a spare lane beyond the `count`. With no information it factorises Q itself.
  ModeSystems(const SpatialField& field, Index count, LaneCholesky::Keep keep);

  [[nodiscard]] Index lanes() const { return factors_.lanes(); }
  [[nodiscard]] const LaneCholesky& factors() const { return factors_; }

  /// λ: one for each lane, which all `active` sites share, or else (lane, site).
  void set_strengths(const Vector& shared, const Vector& active);
  void set_strengths(Matrix by_site);
  [[nodiscard]] const Matrix& strengths() const { return strengths_; }

  /// Factorises pack by pack, applies L⁻¹ to the (lane, vertex × any) `x`, and calls `done(pack)`
  /// while that pack's factor is there. False if a matrix is not positive definite.
  bool factorise(const Matern& matern, Matrix& x, const std::function<void(Index)>& done = {});
  /// Σ log|P_k| − log|Q|.
  [[nodiscard]] double log_det() const;

 private:
  const SpatialField& field_;
  LaneCholesky factors_;
  Matrix strengths_;  // a single column if they are shared
  Vector active_;
  Vector gram_;  // A' diag(active) A, on the pattern of Q
};

}  // namespace windcore
