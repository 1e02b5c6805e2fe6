#pragma once

#include "base/types.hpp"

namespace windcore {

/// A matrix read with any strides, so that transposing is free.
struct View {
  const float* data;
  Index row_stride, column_stride;
};

/// What is done to a product on its way out, in this order.
struct Finish {
  const float* bias = nullptr;  // (width), added to every row
  bool rectify = false;
  const float* gate = nullptr;  // (rows, width): the result is zero where this is not above zero
};

/// out (rows, width) = a (rows, depth) × b (depth, width), where the width is a multiple of 16.
/// Eigen's product cannot pick its instructions at run time.
void multiply(const View& a, Index rows, const float* b, Index depth, Index width, float* out,
              const Finish& finish = {});

}  // namespace windcore
