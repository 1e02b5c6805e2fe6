// Forecasts new sites (wind farms) from known ones by kriging (Cressie, 1993), since windcore's
// default model cannot learn from a site without a history. There are two methods.
//
// A site with no forecast of its own is a "target". It gets the "paths" (sampled scenarios) of
// nearby "donors", interpolated by ordinary kriging, plus a random error. Paths hold "shares", or
// power divided by capacity, at each "lead" (step ahead), and are kriged as logits. A new site that
// has a forecast from the weather is instead moved towards its "analogues", the known sites whose
// forecast wind is most like its own.
#pragma once

#include <cstdint>
#include <span>

#include "base/control.hpp"
#include "network/levels.hpp"

namespace windcore {

/// The covariance between the sites' logits at one moment: a Matérn field of smoothness 1, and a
/// nugget, which is each site's independent part. The kriging weights follow from it.
struct KrigingCovariance {
  Matrix places;           // (site, 2), km
  double range_km = 0;     // the distance at which the field's correlation is about 0.14
  double field_share = 0;  // of the variance; below one, so that two sites at one spot can differ
  // These two describe the kriging error only if the readings are too few to measure it.
  double sd = 0;               // logits
  double autocorrelation = 0;  // over one step
};

struct KrigingOptions {
  Index nearest_donors = 0;  // that each new site is kriged from
  /// The error's size and persistence are measured by leave-one-out cross-validation, at up to
  /// `most_validated` donors. That needs `fewest_donors` donors, and `fewest_errors` errors in all.
  Index most_validated = 0, fewest_donors = 0, fewest_errors = 0;
  /// The error's size depends on the kriged logit, and is smoothed over that with a Gaussian kernel
  /// whose sd is `bandwidth`, in logits. The overall size counts as `prior_share` of all the
  /// errors, and so decides at logits that were hardly seen.
  double bandwidth = 0, prior_share = 0;
  double logit_margin = 0;  // m in the logit log((share + m) / (1 + m − share))
};

struct KrigingTargets {
  std::span<const Index> sites;
  Vector widths;  // (target): the factor on the measured error
};

/// Overwrites the targets' paths in the (sample, lead, site) shares `paths`.
///
/// `recent` holds the latest (step, site) shares, NaN where missing. Each target's error is an
/// AR(1) process in time that starts from its last known value, and is correlated between the
/// targets.
void krige_paths(std::span<double> paths, Index leads, const Matrix& recent,
                 std::span<const Index> donors, const KrigingTargets& targets,
                 const KrigingCovariance& covariance, const KrigingOptions& options,
                 std::uint64_t seed, const Control& control);

struct AnalogueOptions {
  Index analogues = 0;  // the known sites with the most similar wind, which a new site leans on
  double scale = 0;   // 1 − two sites' correlation in wind, at which they share 1/e of their errors
  double nugget = 0;  // the variance of a farm's own error, over that of the error that is shared
};

/// Moves each new site's quantiles towards those of its analogue sites, in place. `quantiles` is
/// (time × site, level), with a column for each of 16 probabilities.
///
/// A weather model misjudges a place in much the same way for every farm there. The weights are
/// those of simple kriging, with the difference between two sites' forecast winds as their
/// distance. `winds` is (site, time), standardised. `familiarity` runs from 0 for a site without
/// history to 1 for a known one, and a site moves less as it grows.
void lean_on_analogues(FloatOutput quantiles, const FloatView& winds,
                       std::span<const float> familiarity, const AnalogueOptions& options);

}  // namespace windcore
