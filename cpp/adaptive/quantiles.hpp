// Declares the operations with which windcore's default model blends, calibrates, scores and
// samples its forecast distributions of wind power.
//
// A "case" is one such distribution, for one site (wind farm) at one time. It is given as 16
// quantiles of the "share", which is power divided by capacity. Their probabilities, or "levels",
// are Φ(z) at evenly spaced "normal scores" z, and the quantile function is linear in z between
// them. A quantile may lie beyond the "bounds" 0 and 1. The probability out there is the bound's
// "mass": the chance of exactly zero or exactly full power.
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

/// Writes 1 for each outcome within the central interval that leaves the probability `tail` on each
/// side, and 0 for each outside it. An outcome of 0 or 1 gets the fraction of that bound's mass
/// that lies within. NaN gives NaN.
void interval_hits(const FloatView& quantiles, std::span<const float> outcomes, float tail,
                   std::span<float> out);

/// Calibrates each case in place, with its own width and shift. The quantile at the normal score z
/// becomes the one at width × z. Each quantile q between 0 and 1 then moves by shift × q (1 − q),
/// which keeps the quantiles in order if the shift is between −1 and 1.
void correct_quantiles(FloatOutput quantiles, std::span<const float> widths,
                       std::span<const float> shifts);

/// Replaces `quantiles` by (1 − w) × `quantiles` + w × `others`, where w is the case's entry of
/// `weights`. This is quantile averaging. Where one of the two is NaN, the other is taken whole,
/// and the case's weight is overwritten by the 0 or 1 that was used.
void average_quantiles(FloatOutput quantiles, const FloatView& others, std::span<float> weights);

/// Moves (time × site, level) quantiles towards the (site, level) climatology, in place, for
/// weather runs that are too old to trust fully. Each time's `skill` acts as a correlation r. The
/// median keeps r of its distance from the climatology's. Each quantile's squared distance from the
/// median becomes r² of its own plus 1 − r² of the climatology's. A skill of NaN changes nothing.
void fade_quantiles(FloatOutput quantiles, const FloatView& climatology,
                    std::span<const float> skill);

/// Returns for each weight w the mean CRPS (continuous ranked probability score) of (1 − w) ×
/// `quantiles` + w × `others`, over the cases in which both and the outcome are known. The model
/// chooses the weights of its blend by it.
Vector crps_by_weight(const FloatView& quantiles, const FloatView& others,
                      std::span<const float> outcomes, std::span<const float> weights);

}  // namespace windcore
