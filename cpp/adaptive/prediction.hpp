#pragma once

#include <span>

#include "adaptive/network.hpp"

namespace windcore {

/// Some of the inputs of a (pair, site) grid of cases. Cases that share a row of them also share
/// its way through the first layer.
struct InputBlock {
  std::span<const float> values;  // (row, site or 1, input)
  Index sites = 1;                // of that array
  std::vector<Index> inputs;      // their rows in a network's first layer
  std::vector<Index> rows;        // for each pair
};

/// (pair × site, level): the networks' mean, in rising order. The blocks hold each input once.
FloatRows predict(const std::vector<Network>& networks, const std::vector<InputBlock>& blocks,
                  Index sites, const Control& control);

/// The scale that the networks work on, as in warp.py.
struct Warp {
  float margin, slope_beyond;
  float snap;  // a quantile below this share is put at zero
};

/// Turns each case's changes into shares, in place. `cases`: (case, 3), holding the warped level,
/// the unit of a change, and a factor on the spread about the median.
void to_quantiles(Eigen::Ref<FloatRows> changes, const Eigen::Ref<const FloatRows>& cases,
                  const Warp& warp);

/// Where each outcome stands among its (case, level) quantiles, as a normal score.
void normal_scores(const Eigen::Ref<const FloatRows>& quantiles, std::span<const float> outcomes,
                   std::span<float> out);

}  // namespace windcore
