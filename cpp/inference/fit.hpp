#pragma once

#include "base/control.hpp"
#include "latent/problem.hpp"

namespace windcore {

struct FitOptions {
  std::optional<Priors> priors;  // none: `default_priors` for the sites' extent
  Fixed fixed;
  std::optional<Theta> start;  // none: from the readings' moments
  bool integrate = true;       // false: the mode alone
  /// With `start`: an earlier `Estimate`'s covariance, which spares the search its first Hessian.
  std::optional<Eigen::Matrix<double, kHyperCount, kHyperCount>> start_covariance = std::nullopt;
};

/// The hyperparameters' posterior as weighted points, the mode first.
struct Mixture {
  Eigen::Matrix<double, kHyperCount, Eigen::Dynamic> points;  // each a Theta
  Vector weights;
};

struct Estimate {
  Mixture mixture;
  /// (hyperparameter, 6) on the natural scale: mode, mean, sd, and the 2.5, 50 and 97.5% points.
  Matrix summary;
  Matrix covariance;              // of Theta, from the Hessian at the mode
  Vector effect_mean, effect_sd;  // the common intercept and the covariates, at the mode
  double log_likelihood = 0;      // at the mode
  double log_prior = 0;
  bool converged = false;
  int iterations = 0;
  Index evaluations = 0;
  SolverKind solver = SolverKind::automatic;
  bool iterative = false;  // the separable solver met scattered gaps
  bool exact = true;       // false if its log determinant could be corrected only roughly
};

/// Throws std::invalid_argument for a malformed problem, and NumericalError if no mode can be
/// looked for. A search that stalls is reported in `converged`.
Estimate fit(const Problem& problem, const FitOptions& options = {},
             const Control& control = Control());

/// log p(readings | theta), or −∞ where a matrix is not positive definite.
double log_likelihood(const Problem& problem, const Theta& theta);

/// The longer side of the places' bounding box, or 50 km if they all coincide.
double extent_km(const Matrix& places);

}  // namespace windcore
