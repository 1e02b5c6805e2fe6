#include "solvers/stand_ins.hpp"

#include <algorithm>
#include <cmath>

namespace windcore {

// A reading far inside its bound says nothing. The floor keeps its stand-in's variance finite.
Match::Match(const Likelihood::Evidence& evidence, double mean)
    : value(mean + evidence.slope / std::max(evidence.curvature, 1e-8)),
      variance(1 / std::max(evidence.curvature, 1e-8)),
      correction(evidence.log_density +
                 (kLogTwoPi + std::log(variance) + evidence.slope * evidence.slope * variance) /
                     2) {}

StandIns first_stand_ins(const LatentModel& model) {
  StandIns result{model.data()};
  for (Index site = 0; site < model.sites(); ++site) {
    for (const Index t : model.inexact()[site]) result.data.extra(site, t) = 1;
  }
  return result;
}

}  // namespace windcore
