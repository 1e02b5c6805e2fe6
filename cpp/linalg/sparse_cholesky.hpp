#pragma once

#include <cstdint>
#include <memory>

#include "base/types.hpp"

namespace windcore {

enum class Backend : std::uint8_t { cholmod, eigen };

/// CHOLMOD where the library was built with it.
Backend default_backend();

/// Maps each old index to its new one.
using Permutation = Eigen::PermutationMatrix<Eigen::Dynamic, Eigen::Dynamic, int>;

Permutation fill_reducing_order(const Sparse& symmetric, Backend backend);

/// L L' of a matrix that is already well ordered. The first call analyses the pattern, and later
/// ones must keep it. One object serves one thread.
class SparseCholesky {
 public:
  virtual ~SparseCholesky() = default;

  /// Reads the lower triangle. False if the matrix is not positive definite.
  virtual bool factorise(const Sparse& matrix) = 0;
  [[nodiscard]] virtual double log_det() const = 0;
  /// L⁻¹ b and L⁻ᵀ b.
  virtual Matrix solve_lower(const Matrix& b) = 0;
  virtual Matrix solve_upper(const Matrix& b) = 0;
  /// L, which may hold explicit zeros.
  virtual Sparse factor() = 0;
};

std::unique_ptr<SparseCholesky> make_cholesky(Backend backend);

}  // namespace windcore
