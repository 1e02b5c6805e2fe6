// To fit "inexact" readings, such as a wind farm's when it is censored at zero output, windcore
// replaces each by a "pseudo-observation": a value with a Gaussian error. This file holds what the
// two methods for that, the Laplace approximation and expectation propagation, share. One part is
// the Gaussian whose logarithm matches a reading's log likelihood in value, slope and curvature at
// one point. The other is the pseudo-observations from which both methods start.
#include "solvers/pseudo_observations.hpp"

#include <algorithm>
#include <cmath>

namespace windcore {

// If the mean lies far beyond the censoring bound, the reading adds no information and the
// curvature vanishes. A floor on the curvature keeps the variance finite.
GaussianMatch::GaussianMatch(const Likelihood::Evidence& evidence, double mean)
    : value(mean + evidence.slope / std::max(evidence.curvature, 1e-8)),
      variance(1 / std::max(evidence.curvature, 1e-8)),
      correction(evidence.log_density +
                 (kLogTwoPi + std::log(variance) + evidence.slope * evidence.slope * variance) /
                     2) {}

PseudoObservations initial_pseudo_observations(const LatentModel& model) {
  PseudoObservations result{model.data()};
  for (Index site = 0; site < model.sites(); ++site) {
    // Each starts at its recorded value, with an error variance of 1 on top of the noise's.
    for (const Index t : model.inexact()[site]) result.data.extra_variance(site, t) = 1;
  }
  return result;
}

}  // namespace windcore
