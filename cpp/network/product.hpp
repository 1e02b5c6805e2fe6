// Declares a matrix product in single precision. The neural networks of windcore's default
// forecasting model spend most of their time in it, and the model's other steps use it too. Eigen's
// product cannot choose its vector instructions at run time, and this one can. It can also add a
// layer's biases and apply its ReLU before it stores the result.
#pragma once

#include "base/types.hpp"

namespace windcore {

/// A matrix whose entry (i, j) is data[i × row_stride + j × column_stride]. Swapping the two
/// strides transposes it without a copy.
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

/// Computes out (rows, width) = a (rows, depth) × b (depth, width). `b` and `out` are stored row by
/// row, and the width must be a multiple of 16. A row's result does not depend on the other rows,
/// to the last bit, so a forecast does not depend on how its inputs were split into batches.
void multiply(const StridedMatrix& a, Index rows, const float* b, Index depth, Index width,
              float* out, const ProductOptions& options = {});

}  // namespace windcore
