// The posterior and the marginal likelihood of a Gaussian wind power model at given
// hyperparameters. A fit searches over that likelihood, and a forecast draws its paths from that
// posterior.
//
// The latent variables are integrated out in three stages. Kalman filters remove the "local terms",
// an AR(1) process at each site (farm). A `FieldSolver` removes the "field", which the sites share
// and which is defined at "knots" in time. Bayesian generalised least squares removes the fixed
// effects, which are the intercept and the weather's coefficients. A "series" is a (site, step)
// array: series 0 is the readings, and series 1 + e is the regressor of fixed effect e. Σ is the
// covariance of the readings given the fixed effects.
#pragma once

#include <Eigen/Cholesky>

#include "solvers/latent_model.hpp"

namespace windcore {

/// All that the fixed effects' posterior and the likelihood need, once the local terms and the
/// field have been integrated out.
struct SufficientStatistics {
  /// (series, series): y_a' Σ⁻¹ y_b.
  Matrix products;
  /// log|2πΣ|.
  double log_det = 0;

  /// Returns the statistics for a model in which every sd is exp(`shift`) times as large.
  /// `readings` is the number of readings that are not missing.
  [[nodiscard]] SufficientStatistics rescaled(double shift, double readings) const;
};

/// The Gaussian posterior of the fixed effects, and the marginal likelihood with them integrated
/// out.
struct FixedEffects {
  /// Makes an empty result, with a log likelihood of −∞.
  FixedEffects() = default;

  /// Computes the posterior under independent normal priors with mean 0 and the given precisions.
  FixedEffects(const SufficientStatistics& statistics, const Vector& prior_precisions);

  /// Returns a matrix S such that S S' is the posterior covariance.
  [[nodiscard]] Matrix root() const;

  /// log p(readings | hyperparameters), or −∞ if it could not be computed.
  double log_likelihood = -kInfinity;
  /// (effect): the posterior mean.
  Vector mean;
  /// The Cholesky factorisation of the posterior precision.
  Eigen::LLT<Matrix> factor;
};

/// The posterior of all latent variables, given the hyperparameters and Gaussian data. An object
/// reuses its storage from one `condition` to the next, and must not be shared between threads.
class Posterior {
 public:
  /// Sets up a solver of the given kind. `model` must outlive the object.
  Posterior(const LatentModel& model, SolverKind solver);

  /// Computes the posterior, and returns log p(data | hyper), or −∞ if a matrix is not positive
  /// definite. After a finite result, the methods below describe this posterior. `guesses` is
  /// empty, or the `series_fields` of a nearby posterior, from which an iterative solver starts.
  double condition(const Hyperparameters& hyper, const GaussianData& data,
                   const Fields& guesses = {});

  /// Returns the model that the object was made for.
  [[nodiscard]] const LatentModel& model() const { return model_; }

  /// Returns what each site's readings say about the field.
  [[nodiscard]] const SiteInformation& information() const { return information_; }

  /// Returns the statistics from which the fixed effects and the likelihood were computed.
  [[nodiscard]] const SufficientStatistics& statistics() const { return statistics_; }

  /// Returns the solver, which holds the field's posterior given the fixed effects.
  [[nodiscard]] FieldSolver& solver() { return *solver_; }

  /// Returns the posterior mean of the fixed effects.
  [[nodiscard]] const Vector& effect_mean() const { return effects_.mean; }

  /// Returns a matrix S such that S S' is the posterior covariance of the fixed effects.
  [[nodiscard]] Matrix effect_root() const { return effects_.root(); }

  /// Returns, for each series, the field's (knot, site) posterior mean if that series were the
  /// readings and there were no fixed effects.
  Fields series_fields();

  /// Returns, as (site, series), the filtered local term at the last step if that series were the
  /// readings and there were neither a field nor fixed effects.
  [[nodiscard]] Matrix series_states() const;

  /// Returns the field's (knot, site) posterior mean. `fields` is the result of `series_fields`.
  [[nodiscard]] Matrix field_mean(const Fields& fields) const;

  /// Returns Σ⁻¹ (y − the fixed effects' posterior mean) as (site, step). A reading minus its error
  /// variance times this value is the posterior mean of the reading without its error. `hyper` and
  /// `data` are those of the last `condition`, and `fields` is the result of `series_fields`.
  [[nodiscard]] Matrix weighted_residuals(const Hyperparameters& hyper, const GaussianData& data,
                                          const Fields& fields) const;

 private:
  /// Inserts the intercept's regressor as series 1 among the products and projections of
  /// `filtered_`.
  void add_intercept();

  const LatentModel& model_;
  std::unique_ptr<FieldSolver> solver_;
  SiteInformation information_;
  SiteInformation::FilteredSeries filtered_;  // its `states` do not include the intercept
  SufficientStatistics statistics_;
  FixedEffects effects_;
};

}  // namespace windcore
