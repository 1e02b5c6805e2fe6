// A supernodal sparse Cholesky factorisation (Ng and Peyton, 1993) of many matrices that have the
// same sparsity pattern. The spatial wind power models split into independent components in time,
// each with one such matrix on the same mesh, and a fit factorises them all at every likelihood
// evaluation.
//
// A "pack" is a SIMD vector of kLanes (four) doubles, and a "lane" is one of its positions. A
// supernode is a run of columns of the factor that is stored as one dense array.
#pragma once

#include "base/simd.hpp"
#include "linalg/supernodes.hpp"

namespace windcore {

/// Computes the Cholesky factors L of many matrices with one pattern, and solves with them.
///
/// Each matrix occupies one SIMD lane, and the four lanes of a pack are factorised together. Every
/// scalar operation thus becomes a vector operation, however small the supernodes are.
///
/// Right-hand sides `x` have one row per lane and one column per unknown. Several of them may be
/// placed side by side, as (lane, unknown × right-hand side). They are solved in place.
class LaneCholesky {
 public:
  /// Says in what form a pack's factor is kept once the next pack is factorised. Keeping less is
  /// faster, because more of the work stays in the cache.
  enum class Keep : std::uint8_t { nothing, single_precision, double_precision };

  /// Allocates room for `lanes` matrices, a multiple of kLanes. `pattern` must outlive the object.
  LaneCholesky(const Supernodes& pattern, Index lanes, Keep keep);

  /// Returns the form in which the factors are kept.
  [[nodiscard]] Keep keeps() const { return keep_; }

  /// Returns the number of matrices.
  [[nodiscard]] Index lanes() const { return log_dets_.size(); }

  /// Returns the number of groups of kLanes matrices.
  [[nodiscard]] Index packs() const { return lanes() / kLanes; }

  /// Factorises the four matrices in lanes [4 pack, 4 pack + 4), and replaces those rows of `x` by
  /// L⁻¹ x. `entries` is (4, nonzero): each matrix's lower triangle, in compressed column order.
  /// Returns false if one of the matrices is not positive definite.
  bool factorise(Index pack, const Matrix& entries, Matrix& x);

  /// Returns the log determinant of each lane's matrix.
  [[nodiscard]] const Vector& log_dets() const { return log_dets_; }

  /// Replaces one pack's rows of `x` by L⁻ᵀ x. Unless the factors are kept in double precision,
  /// this must be the pack that was factorised last.
  void solve_upper(Index pack, Eigen::Ref<Matrix> x) const;

  /// Replaces all rows of `x` by L⁻ᵀ x, in the precision in which the factors are kept. Throws
  /// std::logic_error if they are not kept.
  void solve_upper(Eigen::Ref<Matrix> x) const;

  /// Replaces all rows of `x` by L⁻¹ x. Throws std::logic_error unless the factors are kept in
  /// double precision.
  void solve_lower(Eigen::Ref<Matrix> x) const;

  /// Replaces `x`, which has one pack per unknown, by L⁻¹ x for the pack that was factorised last.
  /// `x` must be zero outside the path from `column` to the root of the elimination tree. The
  /// result is zero there too, so only that path is visited.
  void solve_along_path(Index pack, Index column, Pack* x) const;

 private:
  /// Returns the offset of a pack's factor in an array that holds `all` packs, or only one.
  [[nodiscard]] Index start(Index pack, bool all) const;

  /// Returns the offset of a pack's factor in `factors_`.
  [[nodiscard]] Index start(Index pack) const {
    return start(pack, keep_ == Keep::double_precision);
  }

  const Supernodes& pattern_;
  Keep keep_;
  /// The factors as (pack, entry, lane), after a margin that keeps prefetches inside the array.
  /// Each diagonal entry is stored as its reciprocal.
  Vector factors_;
  Eigen::VectorXf single_factors_;  // the same, in single precision
  Vector log_dets_;                 // (lane)
};

}  // namespace windcore
