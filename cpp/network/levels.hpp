// The quantile levels at which the default model represents a distribution, and its table types.
#pragma once

#include <cmath>

#include "base/types.hpp"

namespace windcore {

using FloatRows = Eigen::Matrix<float, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
using IndexRows = Eigen::Matrix<Index, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
/// Views of such tables, whose rows lie end to end in memory that the caller owns.
using FloatView = Eigen::Map<const FloatRows>;
using FloatOutput = Eigen::Map<FloatRows>;

inline FloatView view_of(const FloatRows& table) {
  return {table.data(), table.rows(), table.cols()};
}

/// A distribution is 16 quantiles at evenly spaced normal scores, from −2.625 to 2.625. Between and
/// beyond them, the quantile function is linear in the score.
inline constexpr Index kLevels = 16;
inline constexpr float kScoreStep = 0.35F;

constexpr float score_of_level(Index level) {
  return kScoreStep * (static_cast<float>(level) - 7.5F);
}

/// The standard normal distribution function.
inline float probability_below(float score) {
  return std::erfc(-score / std::numbers::sqrt2_v<float>) / 2;
}

}  // namespace windcore
