#pragma once

#include "base/simd.hpp"
#include "linalg/supernodes.hpp"

namespace windcore {

/// Cholesky factors of many matrices with one pattern, four at a time in SIMD lanes. Each entry
/// is a vector, so even the small supernodes of a mesh run at vector speed.
///
/// Right-hand sides are (lane, index), any number of them side by side, and are solved in place.
class LaneCholesky {
 public:
  /// What is kept of a pack once the next is factorised. The less, the more stays in cache.
  enum class Keep : std::uint8_t { nothing, rounded, everything };

  /// `pattern` must outlive the object. `lanes` is a multiple of kLanes.
  LaneCholesky(const Supernodes& pattern, Index lanes, Keep keep);

  [[nodiscard]] Keep keeps() const { return keep_; }
  [[nodiscard]] Index lanes() const { return log_dets_.size(); }
  [[nodiscard]] Index packs() const { return lanes() / kLanes; }

  /// Factorises lanes [4 pack, 4 pack + 4), whose lower triangles are the (4, nonzero) `entries`,
  /// and applies L⁻¹ to those lanes of `x`. False if a matrix is not positive definite.
  bool factorise(Index pack, const Matrix& entries, Matrix& x);
  [[nodiscard]] const Vector& log_dets() const { return log_dets_; }

  /// L⁻ᵀ x for the lanes of the pack that was factorised last.
  void solve_upper(Index pack, Eigen::Ref<Matrix> x) const;
  /// L⁻ᵀ x for all lanes, in the precision that was kept.
  void solve_upper(Eigen::Ref<Matrix> x) const;
  /// L⁻¹ x for all lanes. Needs everything kept.
  void solve_lower(Eigen::Ref<Matrix> x) const;
  /// L⁻¹ x for the pack that was factorised last, where x is zero off the path up from `column`.
  void solve_along_path(Index pack, Index column, Pack* x) const;

 private:
  /// Where the pack's factor starts in an array that holds `all` packs, or one.
  [[nodiscard]] Index start(Index pack, bool all) const;
  [[nodiscard]] Index start(Index pack) const { return start(pack, keep_ == Keep::everything); }

  const Supernodes& pattern_;
  Keep keep_;
  Vector factors_;  // (pack, entry, lane), after a margin; a diagonal entry holds its reciprocal
  Eigen::VectorXf rounded_;  // the same, in single precision
  Vector log_dets_;
};

}  // namespace windcore
