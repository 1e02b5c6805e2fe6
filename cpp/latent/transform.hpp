#pragma once

#include "base/types.hpp"

namespace windcore {

/// From the logit scale to shares of capacity: (1 + 2 margin) expit(y + offset) − margin, clipped.
struct Transform {
  double margin = 0;
  double offset = 0;
  Vector ceilings;  // (site), shares; empty: 1

  /// In place, on a row-major (lead, site) array. In single precision, like the normal numbers.
  void to_shares(double* values, Index leads, Index sites) const;
};

}  // namespace windcore
