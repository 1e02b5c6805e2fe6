#pragma once

#include "base/types.hpp"

namespace windcore {

/// From the logit scale to shares of capacity: (1 + 2 margin) expit(y + offset) − margin, clipped.
struct Transform {
  double margin = 0;
  double offset = 0;
  Vector ceilings;  // (site), shares; empty: 1

  /// Both arrays are (lead, site), row-major. In single precision, like the normal numbers.
  void to_shares(const float* logits, double* out, Index leads, Index sites) const;
};

}  // namespace windcore
