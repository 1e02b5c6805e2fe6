// Keeps running statistics of each site's (wind farm's) power readings: exponentially weighted
// means, recent changes and volatility. Together they are the site's "state". windcore's default
// model makes its short-range forecasts from the state, so an update need not reread the history.
//
// Readings are "warped": they are the logit of power over capacity, rescaled so that zero power is
// 0 and full power is 1. A "step" is the time between readings. A site is "idle" while it stands at
// zero although its neighbours produce, as in an outage.
#pragma once

#include <array>
#include <cstdint>
#include <span>

#include "base/control.hpp"
#include "network/levels.hpp"

namespace windcore {

inline constexpr std::array kAverageHours{0.5, 2., 8., 48., 336.};  // half-lives
inline constexpr std::array kVolatilityHours{0.5, 3., 48.};         // half-lives

/// The columns of a (site, state variable) state. A site that has had no reading has zeros.
enum StateVariable : std::uint8_t {
  kLevel,           // the last reading; across a gap, it moves with the neighbours
  kChange,          // over the last step
  kPreviousChange,  // over the step before that
  kAge,             // steps since the last reading
  kCount,           // readings so far
  kIdle,            // steps for which the site has stood at zero while its neighbours produced
  kPeak,            // the highest reading, which is slowly forgotten
  kAverages,        // exponentially weighted means of the readings, one for each half-life
};
/// After the averages come the volatilities: the same kind of means, of the changes' sizes.
inline constexpr Index kVolatilities = kAverages + std::ssize(kAverageHours);
inline constexpr Index kStateVariables = kVolatilities + std::ssize(kVolatilityHours);

/// Advances `state` through (step, site) readings, which are NaN where missing. `keep` lists, in
/// rising order, the rows of `readings` after which the state is wanted. The result is
/// (kept step × site, state variable).
///
/// `neighbours` is (site, neighbour), nearest first. `producing` is the neighbours' mean warped
/// reading above which a site at zero counts as idle.
FloatRows track_states(FloatRows state, const FloatView& readings, std::span<const Index> keep,
                       const IndexRows& neighbours, double step_hours, float producing,
                       const Control& control);

}  // namespace windcore
