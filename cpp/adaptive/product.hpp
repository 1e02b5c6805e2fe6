#pragma once

#include "base/types.hpp"

namespace windcore {

/// A matrix read with any strides, so that transposing is free.
struct View {
  const float* data;
  Index row_stride, column_stride;
};

/// out (rows, width) = a (rows, depth) × b (depth, width), where the width is a multiple of 16.
/// Eigen's product cannot pick its instructions at run time.
void multiply(const View& a, Index rows, const float* b, Index depth, Index width, float* out);

}  // namespace windcore
