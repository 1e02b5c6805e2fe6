#pragma once

#include <vector>

#include "latent/hyperparameters.hpp"

namespace windcore {

/// Readings with Gaussian errors: real ones, or the stand-ins of another likelihood.
struct GaussianData {
  Matrix values;  // (site, step), 0 where missing
  /// (site, step): variance on top of the noise's, infinite where missing. Empty if `shared`.
  Matrix extra;
  Vector common;           // (step): the same for the steps at which no site has a reading
  Vector active;           // (site), 1 if it has any reading, else 0
  std::vector<Index> own;  // the active sites whose `extra` may differ from the common one, rising

  /// `readings`: (site, step), NaN where missing. `inexact`: sites that count as own in any case.
  static GaussianData from(const Matrix& readings, const std::vector<Index>& inexact = {});
  [[nodiscard]] bool shared() const { return own.empty(); }
};

/// R = local AR(1) + noise at each site, applied in O(steps) by Kalman filters run side by side.
class Chains {
 public:
  Chains() = default;
  /// `extra` as in GaussianData. Each of its rows is a pattern.
  Chains(const Hyper& hyper, const Matrix& extra);

  /// Sets out = series R⁻¹, row by row. `series` has one row per pattern, or any number if there is
  /// one pattern.
  void solve(const Eigen::Ref<const Matrix>& series, Matrix& out) const;

  /// (pattern, step): the diagonal of R⁻¹.
  [[nodiscard]] Matrix inverse_diagonal() const;

 private:
  double rho_ = 0;
  Matrix precision_;  // (pattern, step), of each innovation; 0 where missing
  Matrix gain_;       // (pattern, step)
};

}  // namespace windcore
