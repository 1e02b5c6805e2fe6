// Each site's climatology: the distribution of its output in the long run.
#pragma once

#include <vector>

#include "network/levels.hpp"

namespace windcore {

struct ClimatologyPrior {
  std::vector<double> typical_scores;  // normal scores, rising
  std::vector<double> typical_shares;  // a typical farm's quantiles at those scores
  double fleet_days = 0;               // of readings, which that farm counts as for the fleet
  double site_days = 0;                // of readings, which the fleet counts as for a site
};

/// Returns (site, level) quantiles, with a last row for the fleet. Each distribution function is a
/// weighted mean of the empirical one and its prior, as under a Dirichlet process.
///
/// `shares` is a (time, site) sample, NaN where missing, from so many `days` of readings.
FloatRows fit_climatology(const FloatView& shares, double days, const ClimatologyPrior& prior);

}  // namespace windcore
