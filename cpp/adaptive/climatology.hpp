// Estimates each site's (wind farm's) climatology, which is the distribution of its output in the
// long run. windcore's default model falls back on it where it has no better forecast, as after the
// end of the weather. A short history is shrunk towards the "fleet" of all sites, and the fleet
// towards a typical farm.
//
// A "share" is power divided by capacity. A "level" is one of the 16 probabilities at which
// quantiles are given. A "normal score" z stands for the probability Φ(z).
#pragma once

#include <vector>

#include "network/levels.hpp"

namespace windcore {

/// The typical farm, and the weights of the two priors in days of readings.
struct ClimatologyPrior {
  std::vector<double> typical_scores;  // normal scores, rising
  std::vector<double> typical_shares;  // a typical farm's quantiles at those scores
  double fleet_days = 0;               // the typical farm's weight in the fleet's distribution
  double site_days = 0;                // the fleet's weight in a site's distribution
};

/// Returns (site, level) quantiles, with a last row for the fleet. Each distribution function is a
/// weighted mean of the empirical one and its prior, as under a Dirichlet process.
///
/// `shares` is a (time, site) sample, NaN where missing, from so many `days` of readings.
FloatRows fit_climatology(const FloatView& shares, double days, const ClimatologyPrior& prior);

}  // namespace windcore
