#pragma once

#include <span>
#include <vector>

#include "adaptive/network.hpp"

namespace windcore {

/// What is remembered of each site: the rows of a (trait, site) state. Averages and volatilities
/// follow these, one row per half-life.
enum Trait : std::uint8_t {
  kLevel,     // the last share; carried along with the neighbours across a gap
  kChange,    // over the last step
  kPrevious,  // over the step before
  kAge,       // steps since the last reading
  kCount,     // readings so far
  kIdle,      // steps for which the site has stood at zero while its neighbours produced
  kPeak,      // the highest share, slowly forgotten
  kFirstAverage,
};

struct Tracker {
  Eigen::VectorXf average_rates, volatility_rates;  // per step
  float peak_rate = 0;
  float producing = 0;  // the neighbours' share above which a zero counts as idle
  Eigen::Matrix<int, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor> neighbours;  // (site, few)

  [[nodiscard]] Index traits() const {
    return kFirstAverage + average_rates.size() + volatility_rates.size();
  }

  /// Runs `state` through (step, site) shares, NaN where missing, and writes the state after each
  /// of the rising steps `keep` to `out`: (kept, trait, site).
  void run(FloatRows state, const Eigen::Ref<const FloatRows>& shares,
           const std::vector<Index>& keep, std::span<float> out, const Control& control) const;
};

}  // namespace windcore
