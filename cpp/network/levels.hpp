// Defines how windcore's default forecasting model represents the distribution of a wind farm's
// power: as 16 quantiles, whose probabilities are called the "levels". Every step of the model uses
// the same levels, so forecasts can be averaged level by level. A level is given by its "normal
// score" z, which stands for the probability Φ(z) that a standard normal variable is below z.
//
// The file also defines the model's table types. Comments give a table's shape as (rows, columns).
// In a shape such as (time × site, level), the row is time × sites + site.
#pragma once

#include <cmath>

#include "base/types.hpp"

namespace windcore {

/// Tables that own their memory, and are stored row by row, as NumPy's arrays are by default.
using FloatRows = Eigen::Matrix<float, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
using IndexRows = Eigen::Matrix<Index, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
/// Views of such tables in memory that the caller owns. The first is read-only.
using FloatView = Eigen::Map<const FloatRows>;
using FloatOutput = Eigen::Map<FloatRows>;

/// Returns a view of `table`, which must outlive the view.
inline FloatView view_of(const FloatRows& table) {
  return {table.data(), table.rows(), table.cols()};
}

/// A distribution is 16 quantiles at evenly spaced normal scores, from −2.625 to 2.625. Between and
/// beyond them, the quantile function is linear in the score.
inline constexpr Index kLevels = 16;
inline constexpr float kScoreStep = 0.35F;

/// Returns the normal score of a level from 0 to 15. The median lies between the levels 7 and 8.
constexpr float score_of_level(Index level) {
  return kScoreStep * (static_cast<float>(level) - 7.5F);
}

/// Returns Φ(score), the standard normal distribution function.
inline float probability_below(float score) {
  return std::erfc(-score / std::numbers::sqrt2_v<float>) / 2;
}

}  // namespace windcore
