#include "adaptive/tracker.hpp"

#include <algorithm>
#include <cmath>

namespace windcore {
namespace {

constexpr float kFollow = 0.7F;     // the share of its neighbours' change that a silent site makes
constexpr float kTiny = 1e-12F;     // keeps the averages of zeros from becoming subnormal
constexpr float kMostSteps = 1e6F;  // well inside what a float counts exactly

struct Surroundings {
  float level = 0, change = 0;
};

/// The mean over the neighbours that report and are not idle.
Surroundings look_around(const Tracker& tracker, const FloatRows& state, const float* shares,
                         Index site) {
  Surroundings sum;
  float count = 0;
  for (const int other : tracker.neighbours.row(site)) {
    if (std::isnan(shares[other]) || state(kIdle, other) > 0) continue;
    sum.level += shares[other];
    if (state(kAge, other) == 0 && state(kCount, other) > 0) {
      sum.change += shares[other] - state(kLevel, other);
    }
    ++count;
  }
  return {sum.level / std::max(count, 1.F), sum.change / std::max(count, 1.F)};
}

void take_in(const Tracker& tracker, FloatRows& state, Index site, float share,
             Surroundings around) {
  auto own = state.col(site);
  const bool seen = !std::isnan(share);
  if (!seen) {
    own(kAge) = std::min(own(kAge) + 1, kMostSteps);
    if (own(kCount) == 0) return;
    share = own(kIdle) > 0 ? 0 : std::clamp(own(kLevel) + kFollow * around.change, 0.F, 1.F);
  }
  // The first reading after a gap has made its change over all of the gap's steps.
  const float change =
      own(kCount) == 0 ? 0 : (share - own(kLevel)) / (seen ? std::sqrt(own(kAge) + 1) : 1);
  own(kPrevious) = own(kChange);
  own(kChange) = change;
  own(kLevel) = share;
  if (!seen) return;
  const float elapsed = own(kAge) + 1;
  own(kAge) = 0;
  own(kCount) = std::min(own(kCount) + 1, kMostSteps);
  own(kIdle) = share > 0 ? 0 : own(kIdle) + (around.level > tracker.producing ? 1.F : 0.F);
  own(kPeak) = std::max(share + kTiny, own(kPeak) * (1 - tracker.peak_rate));
  Index row = kFirstAverage;
  for (const float rate : tracker.average_rates) {
    const float step = elapsed > 1 ? 1 - std::pow(1 - rate, elapsed) : rate;
    own(row) += std::max(step, 1 / own(kCount)) * (share + kTiny - own(row));
    ++row;
  }
  for (const float rate : tracker.volatility_rates) {
    own(row) += std::max(rate, 1 / own(kCount)) * (std::abs(change) + kTiny - own(row));
    ++row;
  }
}

}  // namespace

void Tracker::run(FloatRows state, const Eigen::Ref<const FloatRows>& shares,
                  const std::vector<Index>& keep, std::span<float> out,
                  const Control& control) const {
  const Index sites = shares.cols();
  require(state.rows() == traits() && state.cols() == sites && neighbours.rows() == sites &&
              (neighbours.array() >= 0).all() && (neighbours.array() < sites).all(),
          "the state, the neighbours and the shares must cover the same sites");
  require(std::ranges::is_sorted(keep) && std::ssize(out) == std::ssize(keep) * state.size() &&
              (keep.empty() || (keep.front() >= 0 && keep.back() < shares.rows())),
          "the steps to keep must rise, and lie among the shares");
  std::vector<Surroundings> around(sites);
  for (Index t = 0, kept = 0; kept < std::ssize(keep); ++t) {
    if (t % 64 == 0) control.check();
    const float* now = shares.row(t).data();
    for (Index site = 0; site < sites; ++site) {
      around[site] = now[site] > 0 ? Surroundings{} : look_around(*this, state, now, site);
    }
    for (Index site = 0; site < sites; ++site) take_in(*this, state, site, now[site], around[site]);
    for (; kept < std::ssize(keep) && keep[kept] == t; ++kept) {
      std::copy_n(state.data(), state.size(), out.data() + kept * state.size());
    }
  }
}

}  // namespace windcore
