#pragma once

#include "latent/hyperparameters.hpp"

namespace windcore {

/// Readings with Gaussian errors: real ones, or the stand-ins of another likelihood.
struct GaussianData {
  Matrix values;  // (site, step), 0 where missing
  /// Variance on top of the noise's, infinite where missing. (site, step), or (1, step) if all
  /// sites that have readings agree: the case that the separable solver takes exactly.
  Matrix extra;
  Vector active;  // (site), 1 if it has any reading, else 0

  /// `readings`: (site, step), NaN where missing.
  static GaussianData from(const Matrix& readings);
  [[nodiscard]] bool shared() const { return extra.rows() == 1; }
};

/// R = local AR(1) + noise at each site, applied in O(steps) by Kalman filters run side by side.
class Chains {
 public:
  Chains() = default;
  /// `extra` as in GaussianData. Each of its rows is a pattern.
  Chains(const Hyper& hyper, const Matrix& extra);

  /// Sets out = series R⁻¹, row by row, and returns each row's local term at the last step as the
  /// filter estimates it. `series` has one row per pattern, or any number if there is one pattern.
  Vector solve(const Eigen::Ref<const Matrix>& series, Matrix& out) const;

  /// (pattern): log|2πR| over the readings that are there.
  [[nodiscard]] const Vector& log_det() const { return log_det_; }
  /// (pattern): the variance of the local term at the last step, given the readings.
  [[nodiscard]] const Vector& end_variance() const { return end_variance_; }
  /// (pattern, step): the diagonal of R⁻¹.
  [[nodiscard]] Matrix inverse_diagonal() const;

 private:
  double rho_ = 0;
  Matrix precision_;  // (pattern, step), of each innovation; 0 where missing
  Matrix gain_;       // (pattern, step)
  Vector log_det_, end_variance_;
};

}  // namespace windcore
