// The matrix types, constants and errors that windcore's C++ core shares. The two kinds of error
// let the caller of a fit or a forecast tell bad input from a numerical breakdown.
#pragma once

#include <Eigen/Core>
#include <Eigen/SparseCore>
#include <limits>
#include <numbers>
#include <stdexcept>

namespace windcore {

/// The signed integer type of sizes and indices.
using Eigen::Index;

/// A dense matrix, stored by column. Comments give its shape as (rows, columns).
using Matrix = Eigen::MatrixXd;

/// A dense column vector.
using Vector = Eigen::VectorXd;

/// A sparse matrix in compressed column form.
using Sparse = Eigen::SparseMatrix<double>;

/// Positive infinity.
inline constexpr double kInfinity = std::numeric_limits<double>::infinity();
/// log(2π), from the normal density.
inline constexpr double kLogTwoPi = 1.8378770664093454836;

/// Thrown when a computation breaks down although its input was well formed: for example, when
/// rounding leaves a precision matrix indefinite, or an iteration does not converge.
class NumericalError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

/// Checks a condition on the input, and throws std::invalid_argument with `message` if it fails.
inline void require(bool holds, const char* message) {
  if (!holds) throw std::invalid_argument(message);
}

}  // namespace windcore
