// The conjugate gradient method (Hestenes and Stiefel, 1952), with Lanczos quadrature for log
// determinants (Ubaru, Chen and Saad, 2017). When many wind farms have gaps in their readings, an
// exact factorisation of the model's posterior is slow. The iterating solver then uses the first
// method for means and forecast paths, and the second for the likelihood.
#pragma once

#include <functional>

#include "base/types.hpp"

namespace windcore {

/// Solves (I + E) x = b by conjugate gradients, for a symmetric positive definite I + E. A system
/// takes this form after preconditioning. Several right-hand sides are solved together, so that
/// they share each multiplication by E.
class ConjugateGradients {
 public:
  /// A function (x, out) that sets out = E x, for a matrix x with any number of columns.
  using Coupling = std::function<void(const Matrix&, Matrix&)>;

  /// Solves the systems.
  ///
  /// @param couple Multiplies by E.
  /// @param b The right-hand sides, one per column. The number of rows is a multiple of four.
  /// @param x The starting values, shaped like `b`, or an empty matrix to start from zero.
  /// @param goals For each right-hand side, the squared norm of the residual at which to stop.
  /// @throws NumericalError if a system has not converged after 2000 iterations.
  ConjugateGradients(const Coupling& couple, const Matrix& b, Matrix x, const Vector& goals);

  /// Returns the solutions x, shaped like `b`.
  [[nodiscard]] Matrix& solutions() { return x_; }

  /// Returns the final residuals, b − (I + E) x.
  [[nodiscard]] const Matrix& residuals() const { return residuals_; }

  /// Returns b'(log(I + E) − E) b for each right-hand side b, by Lanczos quadrature. It is valid
  /// only if the iteration started from zero. For random b with unit covariance, its mean is
  /// log|I + E| − tr E.
  [[nodiscard]] Vector log_quadratic_forms() const;

 private:
  Matrix x_;
  Matrix residuals_;
  // Both are indexed [right-hand side][iteration].
  std::vector<std::vector<double>> step_lengths_;
  std::vector<std::vector<double>> squared_residuals_;  // before each step
};

}  // namespace windcore
