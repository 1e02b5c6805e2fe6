// Forecasts quantiles of power from wind speed with a typical wind farm's power curve. windcore's
// default model uses it while there is too little past weather to train its neural networks on.
//
// A site's (farm's) wind is taken to be the forecast speed times a "factor", plus a normal error.
// The factor is all that is learned for a site. The "fleet" is all the sites, a "share" is power
// divided by capacity, and a "level" is one of the 16 probabilities at which quantiles are given.
#pragma once

#include <vector>

#include "network/levels.hpp"

namespace windcore {

/// The power curve, and the standard deviations (sds) of what is uncertain about a site's wind.
struct GenericCurve {
  /// The curve is linear between these points, and constant beyond the first and the last.
  std::vector<float> speeds;  // m/s at the hubs, rising
  std::vector<float> shares;  // a value below zero makes exactly zero power likely in a calm
  float error = 0;            // m/s: the sd of a forecast speed's error in a calm
  float relative_error = 0;   // the fraction of the speed by which that sd grows
  // These are sds of the factor's logarithm.
  double fleet_sd = 0;         // of the fleet's mean
  double site_sd = 0;          // of a site about that mean
  double daily_sd = 0;         // of an estimate from one day at one site
  double daily_shared_sd = 0;  // of the part of that error which all sites share
};

/// Returns the posterior of each site's log factor, as (site, 2) means and sds, with a last row for
/// new sites. Each site's best factor is shrunk towards the fleet's, and that towards one, as in a
/// normal hierarchical model.
///
/// `speeds` and `shares` are (time, site), NaN where missing. `days` is each site's days of them.
FloatRows fit_speed_factors(const GenericCurve& curve, const FloatView& speeds,
                            const FloatView& shares, const Vector& days);

/// Returns (time × site, level) quantiles of the share from (time, site) forecast speeds in m/s.
/// `factors` is from `fit_speed_factors`, and its last row serves any further sites. The quantiles
/// are sorted, since turbines shut down in a storm and the highest winds then give the least power.
FloatRows power_curve_quantiles(const GenericCurve& curve, const FloatView& speeds,
                                const FloatView& factors);

}  // namespace windcore
