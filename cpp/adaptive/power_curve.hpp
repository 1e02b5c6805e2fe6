// A typical wind farm's power curve, for weather that has little or no history to learn from.
// A site's wind is taken to be the forecast speed times a factor, plus a normal error.
#pragma once

#include <vector>

#include "network/levels.hpp"

namespace windcore {

struct GenericCurve {
  /// The curve is linear between these points, and level beyond the first and the last.
  std::vector<float> speeds;  // m/s at the hubs, rising
  std::vector<float> shares;  // of capacity; a value below zero gives a calm its mass at zero
  float error = 0;            // m/s: the sd of a forecast speed's error in a calm
  float relative_error = 0;   // the share of the speed by which that sd grows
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

/// Returns (time × site, level) quantiles of the share from (time, site) forecast speeds. `factors`
/// is from `fit_speed_factors`. The levels are sorted, since a storm's highest winds give the
/// least.
FloatRows power_curve_quantiles(const GenericCurve& curve, const FloatView& speeds,
                                const FloatView& factors);

}  // namespace windcore
