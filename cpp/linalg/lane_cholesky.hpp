#pragma once

#include "base/simd.hpp"
#include "linalg/supernodes.hpp"

namespace windcore {

/// Cholesky factors of many matrices with one pattern, four at a time in SIMD lanes. Each entry
/// is a vector, so even the small supernodes of a mesh run at vector speed.
class LaneCholesky {
 public:
  /// `pattern` must outlive the object. `lanes` is a multiple of kLanes.
  LaneCholesky(const Supernodes& pattern, Index lanes);

  [[nodiscard]] Index lanes() const { return log_dets_.size(); }

  /// Zeroes and returns the entries of lanes [4 pack, 4 pack + 4), for the caller to fill at
  /// Supernodes::entry.
  Pack* clear(Index pack);
  /// False if one of the pack's matrices is not positive definite.
  bool factorise(Index pack);
  [[nodiscard]] const Vector& log_dets() const { return log_dets_; }

  /// L⁻¹ x and L⁻ᵀ x in place. x: (lane, index); `solve_upper` takes several side by side.
  void solve_lower(Eigen::Ref<Matrix> x) const;
  void solve_upper(Eigen::Ref<Matrix> x) const;

 private:
  const Supernodes& pattern_;
  Matrix factors_;  // (4 × entry, pack); each diagonal entry holds its reciprocal
  Vector log_dets_;
};

}  // namespace windcore
