// Fits one of the paper's wind power models to the farms' readings. The result is the posterior of
// the hyperparameters, which say how large the fluctuations of power are, how long they last and
// how far they reach. `sample` forecasts from it. The method follows INLA (Rue, Martino and Chopin,
// 2009). It integrates out the latent variables, finds the mode of the hyperparameters' posterior,
// and represents that posterior by weighted points about the mode.
//
// A `Theta` holds the hyperparameters on the unbounded "internal" scale: the logs of the sds and of
// the range, and log((1 + ρ) / (1 − ρ)) for each correlation ρ. The "natural" scale is the
// untransformed one. A site is a farm, and Model T is the model in which the sites share no random
// field.
#pragma once

#include "base/control.hpp"
#include "latent/problem.hpp"

namespace windcore {

/// The settings of `fit`. The defaults estimate every hyperparameter under R-INLA's priors.
struct FitOptions {
  /// The hyperparameters' priors. If absent, they are `default_priors` for the sites' `extent_km`.
  std::optional<Priors> priors;
  /// The hyperparameters to hold fixed, with their values on the natural scale.
  Fixed fixed;
  /// Where the search for the mode starts, on the internal scale. If absent, a start is computed
  /// from the readings' variance and variograms.
  std::optional<Theta> start;
  /// Whether to integrate over the hyperparameters. If false, the mixture holds only the mode.
  bool integrate = true;
  /// The `Estimate::covariance` of an earlier fit to similar readings, which saves computing the
  /// first Hessian. It is used only together with `start`, and only if it is positive definite for
  /// the hyperparameters that are estimated.
  std::optional<Eigen::Matrix<double, kHyperCount, kHyperCount>> start_covariance = std::nullopt;
};

/// The hyperparameters' posterior as a set of weighted points, over which `sample` mixes.
struct Mixture {
  /// (hyperparameter, point): each column is a `Theta`. The first column is the posterior mode.
  Eigen::Matrix<double, kHyperCount, Eigen::Dynamic> points;
  /// (point): the points' weights, which must not be negative. Those from `fit` sum to one.
  Vector weights;
};

/// The result of `fit`.
struct Estimate {
  /// The integration points and their weights, to be passed to `sample`. It holds only the mode if
  /// `FitOptions::integrate` is false, if the search found no proper mode, or if nothing is
  /// estimated.
  Mixture mixture;
  /// (hyperparameter, 6): each hyperparameter's posterior on the natural scale, with the rows in
  /// the order of `Theta`. The columns are the value at the mode, the mean, the sd, and the 2.5%,
  /// 50% and 97.5% quantiles. A fixed hyperparameter has an sd of 0 and its value in all other
  /// columns. The rows of hyperparameters that the model lacks have no meaning.
  Matrix summary;
  /// (hyperparameter, hyperparameter): the posterior covariance of `Theta`, from the Hessian at the
  /// mode. Rows and columns are zero for hyperparameters that are not estimated.
  Matrix covariance;
  /// (effect): the fixed effects' posterior means, with the hyperparameters at their mode. First
  /// comes the intercept, on the logit scale, except in Model T. Then comes each covariate's
  /// coefficient, in logits per unit of the covariate.
  Vector effect_mean;
  /// (effect): the fixed effects' posterior sds, in the same order and units.
  Vector effect_sd;
  /// log p(readings | theta) at the mode, as a density on the logit scale.
  double log_likelihood = 0;
  /// The log prior density at the mode, as the function `log_prior` defines it.
  double log_prior = 0;
  /// True if the search reached a proper mode, and any approximation of the likelihood converged.
  bool converged = false;
  /// The number of BFGS steps.
  int iterations = 0;
  /// The number of values of `Theta` at which the likelihood or its correction was computed afresh.
  Index evaluations = 0;
  /// The solver that did most of the work.
  SolverKind solver = SolverKind::automatic;
  /// True if that solver used conjugate gradients, as `SolverKind::separable` does when sites
  /// differ in their gaps or have censored readings.
  bool iterative = false;
  /// False if the iterating solver's log determinant could be corrected only roughly, so that the
  /// mode may be off by a tenth of a posterior sd or more.
  bool exact = true;
};

/// Estimates the posterior of a model's hyperparameters.
///
/// It finds the mode by BFGS, and integrates about it on a central composite design. A search that
/// does not converge throws nothing, so check `Estimate::converged`.
///
/// @param problem The model and its readings, of which at least one must not be missing.
/// @param options The priors, the fixed hyperparameters and the starting point.
/// @param control The number of threads, and a way to interrupt the fit.
/// @return The posterior's integration points and summaries, and a report on the search.
/// @throws std::invalid_argument if the problem is malformed or has no readings, or if a fixed or
///   starting value is out of range.
/// @throws NumericalError if the likelihood cannot be computed at the starting point, or if the
///   approximation of a likelihood that is not Gaussian breaks down.
Estimate fit(const Problem& problem, const FitOptions& options = {},
             const Control& control = Control());

/// Computes the marginal log likelihood at one value of the hyperparameters, on one thread.
///
/// The value is exact for Gaussian readings, and otherwise uses `Problem::approximation`. If the
/// problem names `SolverKind::separable` and that solver has to iterate, the value omits a small
/// term of the log determinant.
///
/// @param problem The model and its readings.
/// @param theta The hyperparameters, on the internal scale.
/// @return log p(readings | theta) as a density on the logit scale, with all latent variables and
///   fixed effects integrated out. It is −∞ if a matrix is not numerically positive definite.
/// @throws std::invalid_argument if the problem is malformed.
/// @throws NumericalError if the approximation of a likelihood that is not Gaussian breaks down.
double log_likelihood(const Problem& problem, const Theta& theta);

/// Measures the size of the region that the sites cover, for use in `default_priors`.
///
/// @param places (site, 2): the sites' coordinates, in km.
/// @return The longer side of their bounding box in km, or 50 if that is no more than a metre.
/// @throws std::invalid_argument if `places` is empty or does not have two columns.
double extent_km(const Matrix& places);

}  // namespace windcore
