// Operations on distributions that are given as 16 quantiles of a share of capacity (levels.hpp).
// A quantile may lie beyond 0 or 1: the probability out there is the mass at that bound.
#pragma once

#include <cstdint>
#include <optional>
#include <span>

#include "network/levels.hpp"

namespace windcore {

/// Writes each site's share at its normal score, from (site, level) quantiles, clipped to [0, 1].
void shares_at_scores(const float* scores, const float* quantiles, Index sites, double* out);

/// Writes the normal score of each outcome under its (case, level) quantiles, within ±3.3. If there
/// are more outcomes than cases, the cases repeat. NaN in either gives NaN.
///
/// An outcome of 0 or 1 fits a whole range of scores. It gets the median one or, with a seed, a
/// random one, which makes a randomised quantile residual (Dunn and Smyth, 1996).
void normal_scores(const FloatView& quantiles, std::span<const float> outcomes,
                   std::optional<std::uint64_t> seed, std::span<float> out);

/// Writes 1 for each outcome within the central interval that leaves `tail` on each side, and 0
/// for each outside it. An outcome of 0 or 1 gets the share of that bound's mass that lies within.
void interval_hits(const FloatView& quantiles, std::span<const float> outcomes, float tail,
                   std::span<float> out);

/// Corrects each case in place. Its quantiles become those at normal scores `widths` times as far
/// out. Each quantile q then moves by `shifts` × q (1 − q), which keeps their order for |shift|
/// ≤ 1.
void correct_quantiles(FloatOutput quantiles, std::span<const float> widths,
                       std::span<const float> shifts);

/// Replaces `quantiles` by the weighted mean of itself and `others`, which get each case's weight.
/// Where only one of the two is known, that one is taken whole. Writes the weight that `others`
/// had.
void average_quantiles(FloatOutput quantiles, const FloatView& others, std::span<float> weights);

/// Moves (time × site, level) quantiles towards the (site, level) climatology, in place, so that
/// they keep only each time's `skill`. That acts as a correlation r: the median keeps r of its
/// distance from the climate's, and the squared spread is r² of its own plus 1 − r² of the
/// climate's.
void fade_quantiles(FloatOutput quantiles, const FloatView& climatology,
                    std::span<const float> skill);

/// Returns for each weight w the mean CRPS of (1 − w) × `quantiles` + w × `others`, over the cases
/// in which both and the outcome are known.
Vector crps_by_weight(const FloatView& quantiles, const FloatView& others,
                      std::span<const float> outcomes, std::span<const float> weights);

}  // namespace windcore
