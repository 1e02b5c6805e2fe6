// Gaussian approximations with which the models fit "inexact" readings. Those do not give the
// model's Gaussian "latent" value itself, as when a wind farm's power is censored at zero or at its
// highest output.
//
// Both methods here replace each inexact reading by a pseudo-observation: a value with a Gaussian
// error, chosen to have nearly the same effect on the posterior. The Gaussian solvers then apply
// unchanged. The literature on expectation propagation calls these "site approximations", but in
// this code a site is always a wind farm.
#pragma once

#include "solvers/posterior.hpp"

namespace windcore {

/// The readings, with a pseudo-observation in the place of each inexact one.
struct PseudoObservations {
  /// The values and extra variances of all readings, exact or not.
  GaussianData data;
  /// What to add to the Gaussian log likelihood of `data` to approximate that of the true readings.
  double correction = 0;
  /// False if the iteration that computed them stopped at its limit.
  bool converged = true;
};

/// A Gaussian function of a latent mean, whose logarithm agrees with a reading's log likelihood in
/// value, slope and curvature at one point.
struct GaussianMatch {
  /// Matches the log likelihood and derivatives in `evidence`, which were computed at `mean`.
  GaussianMatch(const Likelihood::Evidence& evidence, double mean);

  /// The centre of the Gaussian, on the logit scale.
  double value;
  /// Its variance.
  double variance;
  /// The log likelihood minus the normalised Gaussian's log density, at the matched point.
  double correction;
};

/// Returns the starting point of both methods: each inexact reading at its recorded value, with an
/// extra variance of 1.
PseudoObservations initial_pseudo_observations(const LatentModel& model);

/// Returns the pseudo-observations of the Laplace approximation (Tierney and Kadane, 1986) at
/// `hyper`. It finds the latent variables' mode by Newton's method with a line search, beginning
/// from `current`. `posterior` serves as workspace. Throws NumericalError if a factorisation fails.
PseudoObservations laplace_approximation(Posterior& posterior, const Hyperparameters& hyper,
                                         PseudoObservations current, const Control& control);

/// Returns the pseudo-observations of expectation propagation (Minka, 2001) at `hyper`. It begins
/// from `current`, and stops when the marginal means have converged or after `rounds`
/// factorisations. `posterior` serves as workspace, and its solver must provide `site_covariances`.
/// Throws NumericalError if a factorisation fails.
PseudoObservations expectation_propagation(Posterior& posterior, const Hyperparameters& hyper,
                                           PseudoObservations current, int rounds,
                                           const Control& control);

}  // namespace windcore
