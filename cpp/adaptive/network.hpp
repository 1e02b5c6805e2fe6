#pragma once

#include <cstdint>
#include <vector>

#include "base/control.hpp"

namespace windcore {

using FloatRows = Eigen::Matrix<float, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

/// The quantiles that the adaptive model works with sit at evenly spaced normal scores.
inline constexpr Index kLevels = 16;
inline constexpr float kScoreStep = 0.35F;
constexpr float score_of_level(Index level) {
  return kScoreStep * (static_cast<float>(level) - 7.5F);
}

/// Quantile regression with two hidden layers of rectifiers. Each matrix has a last row of
/// biases, and a multiple of 16 columns. A row's result does not depend on the other rows.
struct Network {
  FloatRows first, second, last;

  /// Random weights, which start out near a standard normal's quantiles.
  static Network random(Index inputs, Index first_width, Index second_width, std::uint64_t seed);
};

/// Throws std::invalid_argument unless its layers fit each other and so many inputs.
void check_shapes(const Network& network, Index inputs);
/// One layer, for (row, input).
void apply(const FloatRows& layer, const FloatRows& in, bool rectify, FloatRows& out);

struct Training {
  Index steps = 0;  // of 128 rows each
  float rate = 0;   // it rises over the first tenth of the steps, then falls linearly to zero
  float decay = 0;  // of the weights, per unit of rate
  float noise = 0;  // sd of the noise that is added to the inputs
  std::uint64_t seed = 0;
  Index held_from = 0, held_to = 0;  // rows that are left out
};

/// Minimises the pinball loss by AdamW. `outcomes`: (row, 4), holding the outcome, the lowest and
/// highest values that it could have had, and the row's weight.
Network train(Network network, const Eigen::Ref<const FloatRows>& inputs,
              const Eigen::Ref<const FloatRows>& outcomes, const Training& training,
              const Control& control);

}  // namespace windcore
