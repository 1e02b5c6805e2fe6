#pragma once

#include <Eigen/Cholesky>

#include "solvers/latent_model.hpp"

namespace windcore {

/// What is left of the readings once the chains and the field are eliminated.
struct Remainder {
  Matrix products;     // (series, series): y_a' Cov⁻¹ y_b
  double log_det = 0;  // log|2π Cov|

  /// The same with every sd e^`shift` times as large, for a covariance of so many `readings`.
  [[nodiscard]] Remainder rescaled(double shift, double readings) const;
};

/// The fixed effects' posterior, and with them the likelihood.
struct Effects {
  Effects() = default;
  Effects(const Remainder& remainder, const Vector& prior_precisions);

  /// S with S S' their covariance.
  [[nodiscard]] Matrix root() const;

  double log_likelihood = -kInfinity;
  Vector mean;
  Eigen::LLT<Matrix> factor;  // of the precision
};

/// The posterior for given hyperparameters and Gaussian data. It eliminates the sites' chains,
/// then the field, then the fixed effects. One object serves one thread, and reuses its storage.
///
/// A "series" below is the data (index 0) or a fixed effect's regressor (from 1).
class Posterior {
 public:
  Posterior(const LatentModel& model, SolverKind solver);

  /// log p(data | hyper), or −∞ if a matrix is not positive definite. After a finite result the
  /// other methods describe this posterior. `guesses`: none, or a nearby posterior's explained
  /// fields.
  double condition(const Hyper& hyper, const GaussianData& data, const Fields& guesses = {});

  [[nodiscard]] const LatentModel& model() const { return model_; }
  [[nodiscard]] const SiteInformation& information() const { return information_; }
  [[nodiscard]] const Remainder& remainder() const { return remainder_; }
  [[nodiscard]] FieldSolver& solver() { return *solver_; }

  [[nodiscard]] const Vector& effect_mean() const { return effects_.mean; }
  [[nodiscard]] Matrix effect_root() const { return effects_.root(); }

  /// For each series, the field that would explain it.
  Fields explained_fields();
  /// (site, series): the local term at the last step that would explain each series alone.
  [[nodiscard]] Matrix series_states() const;

  /// The field's mean, from the fields that would explain each series.
  [[nodiscard]] Matrix field_mean(const Fields& explained) const;
  /// (site, step): Cov⁻¹ y. A reading less its error variance times this is its smoothed value.
  [[nodiscard]] Matrix weighted_residuals(const Hyper& hyper, const GaussianData& data,
                                          const Fields& explained) const;

 private:
  void add_intercept();

  const LatentModel& model_;
  std::unique_ptr<FieldSolver> solver_;
  SiteInformation information_;
  SiteInformation::Reduced reduced_;  // with the intercept among its products and projections
  Remainder remainder_;
  Effects effects_;
};

}  // namespace windcore
