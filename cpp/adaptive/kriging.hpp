// Kriging (Cressie, 1993) for new sites. A site that has no forecast of its own gets its
// neighbours' paths, by ordinary kriging on the logit scale; the sites that lend their paths are
// called donors. A new site that has a forecast from the weather leans on the sites with similar
// weather.
#pragma once

#include <cstdint>
#include <span>

#include "base/control.hpp"
#include "network/levels.hpp"

namespace windcore {

/// The covariance between the sites' logits at one moment: a Matérn field of smoothness 1, and a
/// nugget. The kriging weights follow from it.
struct KrigingCovariance {
  Matrix places;  // (site, 2), km
  double range_km = 0;
  double field_share = 0;  // of the variance; below one, so that two sites at one spot can differ
  // These two describe the kriging error only if the readings are too few to measure it.
  double sd = 0;               // logits
  double autocorrelation = 0;  // over one step
};

struct KrigingOptions {
  Index nearest_donors = 0;  // that each new site is kriged from
  /// The error's size and persistence are measured by leave-one-out cross-validation, at up to so
  /// many donors. That needs so many donors, and so many errors in all.
  Index most_validated = 0, fewest_donors = 0, fewest_errors = 0;
  /// The size is smoothed over the neighbours' level, with a Gaussian kernel of this sd in logits.
  /// Each level also gets `prior_share` of all the errors, which decides where it was hardly seen.
  double bandwidth = 0, prior_share = 0;
  double logit_margin = 0;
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
  double nugget = 0;  // the variance of what is a farm's own, beside that of what is its place's
};

/// Moves each new site's (time × site, level) quantiles towards those of its analogue sites, in
/// place.
///
/// A weather model misjudges a place in much the same way for every farm there. The weights are
/// those of simple kriging, with the difference between two sites' forecast winds as their
/// distance. `winds` is (site, time), standardised. `familiarity` is 0 for a new site and 1 for a
/// known one.
void lean_on_analogues(FloatOutput quantiles, const FloatView& winds,
                       std::span<const float> familiarity, const AnalogueOptions& options);

}  // namespace windcore
