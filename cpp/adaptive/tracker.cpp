// Updates each site's (wind farm's) "state", reading by reading, by exponential smoothing. The
// state is the row of running statistics from which windcore's default model forecasts the next
// hours. tracker.hpp lists its columns. Readings are on a logit scale that runs from 0 to 1.
//
// A site's "level" is its last reading, and its "age" is the number of steps since then. While its
// readings are missing, the level follows its "guides", which are its five nearest neighbours. A
// site is "idle" while it stands at zero although they produce, and then its level stays at zero.
#include "adaptive/tracker.hpp"

#include <algorithm>
#include <vector>

namespace windcore {
namespace {

constexpr Index kGuides = 5;  // the nearest neighbours, whose changes carry a site across a gap
constexpr float kFollowedShare = 0.7F;  // of their change, which a site without a reading makes
constexpr double kPeakHours = 720;      // the half-life of the highest reading
constexpr float kTiny = 1e-12F;         // keeps the averages of zeros from becoming subnormal
constexpr float kMostSteps = 1e6F;      // well within what a float counts exactly

/// The weight that each running mean gives to one new reading.
struct SmoothingRates {
  std::array<float, kAverageHours.size()> averages{};
  std::array<float, kVolatilityHours.size()> volatilities{};
  float peak;

  explicit SmoothingRates(double step_hours) : peak(rate(step_hours, kPeakHours)) {
    const auto rate_of = [&](double half_life) { return rate(step_hours, half_life); };
    std::ranges::transform(kAverageHours, averages.begin(), rate_of);
    std::ranges::transform(kVolatilityHours, volatilities.begin(), rate_of);
  }

  static float rate(double step_hours, double half_life) {
    return static_cast<float>(1 - std::pow(0.5, step_hours / half_life));
  }
};

struct NeighbourMeans {
  float level = 0, change = 0;
};

/// Averages over the site's guides that have a reading now and are not idle.
NeighbourMeans guide_means(const IndexRows& neighbours, const FloatRows& state,
                           const float* readings, Index site) {
  NeighbourMeans sum;
  float count = 0;
  for (const Index other : neighbours.row(site).head(std::min(kGuides, neighbours.cols()))) {
    if (std::isnan(readings[other]) || state(other, kIdle) > 0) continue;
    sum.level += readings[other];
    // A guide's change over one step is known only if it also reported at the step before.
    if (state(other, kAge) == 0 && state(other, kCount) > 0)
      sum.change += readings[other] - state(other, kLevel);
    ++count;
  }
  return {sum.level / std::max(count, 1.F), sum.change / std::max(count, 1.F)};
}

void move_level(float* state, float level, float change) {
  state[kPreviousChange] = state[kChange];
  state[kChange] = change;
  state[kLevel] = level;
}

/// Advances a site's state over a step without a reading. The running means stay as they are.
void skip_reading(float* state, float neighbours_change) {
  state[kAge] = std::min(state[kAge] + 1, kMostSteps);
  if (state[kCount] == 0) return;
  const float followed = std::clamp(state[kLevel] + kFollowedShare * neighbours_change, 0.F, 1.F);
  const float level = state[kIdle] > 0 ? 0 : followed;
  move_level(state, level, level - state[kLevel]);
}

/// Advances a site's state by a step with a reading.
void take_reading(float* state, float reading, bool neighbours_produce,
                  const SmoothingRates& rates) {
  // The first reading after a gap has made its change over all of the gap's steps. Dividing by
  // their square root gives the size of one step's change, as for a random walk.
  const float elapsed = state[kAge] + 1;
  const float change = state[kCount] == 0 ? 0 : (reading - state[kLevel]) / std::sqrt(elapsed);
  move_level(state, reading, change);
  state[kAge] = 0;
  state[kCount] = std::min(state[kCount] + 1, kMostSteps);
  state[kIdle] = reading > 0 ? 0 : state[kIdle] + (neighbours_produce ? 1.F : 0.F);
  state[kPeak] = std::max(reading + kTiny, state[kPeak] * (1 - rates.peak));
  // Until a running mean has had enough readings, it is their plain mean.
  const float least_rate = 1 / state[kCount];
  float* mean = state + kAverages;
  for (const float rate : rates.averages) {
    const float over_gap = elapsed > 1 ? 1 - std::pow(1 - rate, elapsed) : rate;
    *mean += std::max(over_gap, least_rate) * (reading + kTiny - *mean);
    ++mean;
  }
  // The volatilities come straight after the averages in the state, so `mean` runs on into them.
  for (const float rate : rates.volatilities) {
    *mean += std::max(rate, least_rate) * (std::abs(change) + kTiny - *mean);
    ++mean;
  }
}

}  // namespace

FloatRows track_states(FloatRows state, const FloatView& readings, std::span<const Index> keep,
                       const IndexRows& neighbours, double step_hours, float producing,
                       const Control& control) {
  const Index sites = readings.cols();
  require(state.rows() == sites && state.cols() == kStateVariables && neighbours.rows() == sites &&
              (neighbours.array() >= 0).all() && (neighbours.array() < sites).all(),
          "the state, the neighbours and the readings must cover the same sites");
  require(std::ranges::is_sorted(keep) &&
              (keep.empty() || (keep.front() >= 0 && keep.back() < readings.rows())),
          "the steps to keep must rise, and lie among the readings");
  const SmoothingRates rates(step_hours);
  FloatRows kept_states(std::ssize(keep) * sites, kStateVariables);
  std::vector<NeighbourMeans> around(sites);
  for (Index step = 0, kept = 0; kept < std::ssize(keep); ++step) {
    if (step % 64 == 0) control.check();
    // The guides are read for all sites before any state changes, so the sites' order does not
    // matter. Only a site whose reading is missing or zero needs them.
    const float* now = readings.row(step).data();
    for (Index site = 0; site < sites; ++site)
      around[site] = now[site] > 0 ? NeighbourMeans{} : guide_means(neighbours, state, now, site);
    for (Index site = 0; site < sites; ++site) {
      if (std::isnan(now[site])) {
        skip_reading(&state(site, 0), around[site].change);
      } else {
        take_reading(&state(site, 0), now[site], around[site].level > producing, rates);
      }
    }
    for (; kept < std::ssize(keep) && keep[kept] == step; ++kept)
      kept_states.middleRows(kept * sites, sites) = state;
  }
  return kept_states;
}

}  // namespace windcore
