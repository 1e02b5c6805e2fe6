// The matrix product in single precision, in which the networks spend most of their time. Eigen's
// product cannot choose its vector instructions at run time, and this one can.
#pragma once

#include "base/types.hpp"

namespace windcore {

/// A matrix that is read with any strides, so that transposing it is free.
struct StridedMatrix {
  const float* data;
  Index row_stride, column_stride;
};

/// What `multiply` does to the product before it stores it, in this order.
struct ProductOptions {
  bool accumulate = false;         // add what the output already holds
  const float* bias = nullptr;     // (width): added to every row
  bool rectify = false;            // replace negative values by zero
  const float* factors = nullptr;  // (rows, width): multiplied in, element by element
  Index stride = 0;                // from row to row of b and the output, if it is not the width
};

/// Computes out (rows, width) = a (rows, depth) × b (depth, width). The width must be a multiple of
/// 16. A row's result does not depend on the other rows, to the last bit.
void multiply(const StridedMatrix& a, Index rows, const float* b, Index depth, Index width,
              float* out, const ProductOptions& options = {});

}  // namespace windcore
