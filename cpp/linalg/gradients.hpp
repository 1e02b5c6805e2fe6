#pragma once

#include <functional>

#include "base/types.hpp"

namespace windcore {

/// Conjugate gradients for (I + E) x = b, with a column for each right-hand side. They all share
/// each application of E, and so each pass over its factors.
class ConjugateGradients {
 public:
  /// Writes E times its first argument to its second.
  using Coupling = std::function<void(const Matrix&, Matrix&)>;

  /// Starts at `x`, and stops where each residual's square is within its goal. With an empty `x` it
  /// starts at zero. Throws NumericalError if that takes too long.
  ConjugateGradients(const Coupling& couple, const Matrix& b, Matrix x, const Vector& goals);

  [[nodiscard]] Matrix& solutions() { return x_; }
  [[nodiscard]] const Matrix& residuals() const { return residuals_; }
  /// b'(log(I + E) − E) b by Lanczos quadrature, for each b of a run that started at zero.
  [[nodiscard]] Vector log_remainders() const;

 private:
  Matrix x_, residuals_;
  /// For each side, the length of each step, and the residual's square before each.
  std::vector<std::vector<double>> steps_, squares_;
};

}  // namespace windcore
