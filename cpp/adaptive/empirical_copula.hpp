// Joins quantiles of wind power into "paths", or joint scenarios for all sites (wind farms) and
// leads (steps ahead), with the dependence of past forecast errors. windcore's default model uses
// this empirical copula for the first hours. It is a smoothed Schaake shuffle (Clark et al., 2004):
// a new path is a randomly weighted sum of three past ones, so it has their correlations without
// repeating any of them.
//
// An error is kept as a "normal score": the outcome's place in its forecast distribution, on a
// standard normal scale. Each past forecast has a "slot", with scores at only a few "key leads". A
// Brownian-like bridge fills the leads in between. A "sample" is one new path, a "share" is power
// divided by capacity, and a "level" is one of the 16 probabilities at which quantiles are given.
#pragma once

#include <cstdint>
#include <span>

#include "base/control.hpp"
#include "network/levels.hpp"

namespace windcore {

/// The normal scores of past forecasts' errors.
struct PastResiduals {
  FloatView scores;                  // (key lead × slot, site); a row of NaN is not known yet
  std::span<const Index> key_leads;  // in steps, rising from 1
  Eigen::VectorXf capacities;        // (site): its fraction of all the sites' capacity
  /// (key lead): the factor on the sites' mean score, weighted by capacity, which sets the width of
  /// their total. Each site's own variance is restored afterwards.
  Eigen::VectorXf shared_widths;
};

/// Writes (sample, lead, site) shares to `out`, which sets the number of samples, from (lead ×
/// site, level) quantiles. It draws on the slots that are known at every key lead up to the
/// horizon, and throws std::invalid_argument if there is none.
void draw_empirical_paths(const PastResiduals& past, const FloatView& quantiles, std::uint64_t seed,
                          std::span<double> out, const Control& control);

/// Returns, for one forecast at each key lead, 1 if the fleet's total fell outside its 90% interval
/// and 0 if not. The result is NaN at a key lead that has no usable slot.
///
/// `quantiles` is (key lead × site, level), and `outcomes` is (key lead, site) with NaN for the
/// sites to leave out of the total. `usable` is (key lead, slot), and says which slots to draw on.
Vector total_interval_misses(const PastResiduals& past, std::span<const bool> usable,
                             const FloatView& quantiles, const FloatView& outcomes,
                             std::uint64_t seed);

}  // namespace windcore
