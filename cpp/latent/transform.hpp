// The last stage of a forecast with the paper's models. They describe wind power on the logit
// scale, where it is nearer to Gaussian, and this inverse transform maps their sampled paths back
// to shares of each farm's capacity. A site is a farm, and a lead is a future time step.
#pragma once

#include "base/types.hpp"

namespace windcore {

/// Maps a value y on the logit scale to the share of capacity
///
///     x = (1 + 2 margin) / (1 + exp(−(y + offset))) − margin,
///
/// clipped to lie between 0 and the site's ceiling. It inverts y = logit((x + margin) / (1 + 2
/// margin)) − offset, which is how the caller should transform the readings.
struct Transform {
  /// The margin, as a share of capacity, that keeps the logits of 0 and 1 finite. With a margin of
  /// 0 the transform is the plain logit.
  double margin = 0;
  /// A constant on the logit scale that was subtracted from the readings, and is added back.
  double offset = 0;
  /// (target): the largest share of each site that is forecast, in the order of
  /// `ForecastOptions::targets`. If it is empty, every ceiling is 1.
  Vector ceilings;

  /// Transforms one path. It computes in single precision, which is that of the sampled paths.
  ///
  /// @param logits (lead, site), row-major: the values on the logit scale.
  /// @param[out] out (lead, site), row-major: receives the shares of capacity.
  /// @param leads The number of leads.
  /// @param sites The number of sites, which must be the size of `ceilings` unless that is empty.
  void to_shares(const float* logits, double* out, Index leads, Index sites) const;
};

}  // namespace windcore
