// Forecasts wind power with one of the paper's fitted models. It draws paths from the joint
// posterior predictive distribution of future readings, so that quantiles can be taken for one farm
// or for any total. It also gives that distribution's exact moments, against which tests check the
// method.
//
// A site is a farm, and a lead is a future time step. A reading is the sum of fixed effects, a
// "field" that the sites share, a "local" AR(1) term and noise, on the logit scale. A `Theta` holds
// the hyperparameters on their unbounded "internal" scale, such as the log of an sd.
#pragma once

#include <cstdint>
#include <span>

#include "inference/fit.hpp"
#include "latent/transform.hpp"

namespace windcore {

/// Says what `sample` draws.
struct ForecastOptions {
  /// The number of steps to forecast, at least 1. The first is the step after the last column of
  /// `Problem::readings`.
  Index leads = 20;
  /// The sites to forecast, as rows of `Problem::readings` counted from 0. At least one is needed.
  std::vector<Index> targets;
  /// The number of paths to draw.
  Index samples = 1000;
  /// The seed of the random numbers. The same inputs and seed give the same paths.
  std::uint64_t seed = 0;
  /// The map to shares of capacity. If it is absent, the paths stay on the logit scale.
  std::optional<Transform> transform;
};

/// Draws paths of future readings, jointly over all leads and targets.
///
/// Each path takes its hyperparameters from one point of the mixture, and then draws the fixed
/// effects, the field, the local terms and the noise. Paths come in antithetic pairs, whose draws
/// of the field have opposite signs. Each path has the right distribution, but the two of a pair
/// are not independent. The values have single precision, and do not depend on the number of
/// threads.
///
/// @param problem The model and its readings. They may be newer than those that were fitted. Any
///   covariates must extend over the leads.
/// @param mixture The hyperparameters' posterior, usually `Estimate::mixture`.
/// @param options The leads, the targets, the number of paths, the seed and the transform.
/// @param[out] out (sample, lead, target), row-major: receives the paths. They are shares of
///   capacity if `options.transform` is set, and otherwise on the logit scale.
/// @param control The number of threads, and a way to interrupt the work.
/// @throws std::invalid_argument if the problem, the mixture or the options are malformed, or if
///   `out` does not have exactly samples × leads × targets values.
/// @throws NumericalError if the posterior cannot be computed at a point of the mixture.
void sample(const Problem& problem, const Mixture& mixture, const ForecastOptions& options,
            std::span<double> out, const Control& control = Control());

/// The mean and covariance of future readings on the logit scale. The reading at lead h and target
/// j, both counted from 0, has the index h × targets + j.
struct Moments {
  /// (lead × target): the predictive mean.
  Vector mean;
  /// (lead × target, lead × target): the predictive covariance, noise included.
  Matrix covariance;
};

/// Computes the exact mean and covariance of the paths that `sample` draws at one value of the
/// hyperparameters, before any transform. It uses dense matrices over all latent variables, so it
/// suits only small problems.
///
/// @param problem The model and its readings. Any covariates must extend over the leads.
/// @param theta The hyperparameters, on the internal scale.
/// @param leads The number of steps to forecast, at least 1.
/// @param targets The sites to forecast, as rows of `Problem::readings`. At least one is needed.
/// @return The moments, on the logit scale.
/// @throws std::invalid_argument if the problem is malformed, or `leads` or `targets` is invalid.
/// @throws NumericalError if the posterior cannot be computed at `theta`.
Moments moments(const Problem& problem, const Theta& theta, Index leads,
                const std::vector<Index>& targets);

}  // namespace windcore
