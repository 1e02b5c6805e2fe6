// One interface to the sparse Cholesky factorisations of CHOLMOD and Eigen, and to their
// fill-reducing orderings, so that windcore works with or without CHOLMOD. The spatial wind power
// models use the orderings for their mesh. The general solver, which is exact for any pattern of
// missing readings, uses the factorisation for its one large precision matrix.
#pragma once

#include <cstdint>
#include <memory>

#include "base/types.hpp"

namespace windcore {

/// The library that orders sparse matrices, and factorises them for the general solver. CHOLMOD is
/// much faster on large problems, but a build may lack it. Eigen is always there.
enum class Backend : std::uint8_t { cholmod, eigen };

/// Returns CHOLMOD if windcore was built with it, and otherwise Eigen.
Backend default_backend();

/// A reordering of rows and columns. `indices()(old)` is the new index.
using Permutation = Eigen::PermutationMatrix<Eigen::Dynamic, Eigen::Dynamic, int>;

/// Returns an ordering that keeps the Cholesky factor of `symmetric` sparse, by approximate minimum
/// degree (Amestoy, Davis and Duff, 1996). Throws std::invalid_argument if the build lacks
/// `backend`.
Permutation fill_reducing_order(const Sparse& symmetric, Backend backend);

/// The factorisation L L' of a sparse symmetric matrix. It does not reorder, so apply a
/// fill-reducing ordering first. The first factorisation analyses the sparsity pattern, and all
/// later matrices must have the same pattern. An object must not be shared between threads.
class SparseCholesky {
 public:
  virtual ~SparseCholesky() = default;

  /// Factorises `matrix`, reading only its lower triangle. Returns false if it is not positive
  /// definite. The other methods need a successful factorisation.
  virtual bool factorise(const Sparse& matrix) = 0;

  /// Returns the log determinant of the matrix.
  [[nodiscard]] virtual double log_det() const = 0;

  /// Returns L⁻¹ b.
  virtual Matrix solve_lower(const Matrix& b) = 0;

  /// Returns L⁻ᵀ b.
  virtual Matrix solve_upper(const Matrix& b) = 0;

  /// Returns a copy of L, which may store some zeros explicitly.
  virtual Sparse factor() = 0;
};

/// Returns a new factorisation object. Throws std::invalid_argument if the build lacks `backend`.
std::unique_ptr<SparseCholesky> make_cholesky(Backend backend);

}  // namespace windcore
