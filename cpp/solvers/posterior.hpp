#pragma once

#include <Eigen/Cholesky>

#include "solvers/latent_model.hpp"

namespace windcore {

/// The posterior for given hyperparameters and Gaussian data. It eliminates the sites' chains,
/// then the field, then the fixed effects. One object serves one thread, and reuses its storage.
///
/// A "series" below is the data (index 0) or a fixed effect's regressor (from 1).
class Posterior {
 public:
  Posterior(const LatentModel& model, SolverKind solver);

  /// log p(data | hyper), or −∞ if a matrix is not positive definite. After a finite result the
  /// other methods describe this posterior.
  double condition(const Hyper& hyper, const GaussianData& data);

  [[nodiscard]] const LatentModel& model() const { return model_; }
  [[nodiscard]] const Chains& chains() const { return chains_; }
  [[nodiscard]] FieldSolver& solver() { return *solver_; }

  [[nodiscard]] const Vector& effect_mean() const { return effect_mean_; }
  /// S with S S' the fixed effects' covariance.
  [[nodiscard]] Matrix effect_root() const;

  /// For each series, the field that would explain it, as the solver's (mode, site).
  std::vector<Matrix> explained_modes();
  /// (site, series): the local term at the last step that would explain each series alone.
  [[nodiscard]] const Matrix& series_states() const { return series_states_; }
  /// (knot, site): the same for each column of the basis.
  [[nodiscard]] const Matrix& knot_states() const { return knot_states_; }

  /// The field's mean, from the fields that would explain each series.
  [[nodiscard]] Matrix field_mean(const std::vector<Matrix>& explained) const;
  /// (site, step): Cov⁻¹ y. A reading less its error variance times this is its smoothed value.
  Matrix weighted_residuals(const GaussianData& data);

 private:
  void inform(const GaussianData& data);
  Matrix reduce_series(const GaussianData& data);

  const LatentModel& model_;
  std::unique_ptr<FieldSolver> solver_;
  Chains chains_;
  SiteInformation information_;
  std::vector<Matrix> projections_;  // for each series, B'R⁻¹ series: (knot, site)
  Matrix series_states_, knot_states_, work_;
  Eigen::LLT<Matrix> effect_factor_;
  Vector effect_mean_;
};

}  // namespace windcore
