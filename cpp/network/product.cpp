// Computes out = a × b in single precision, for the neural networks and the other steps of
// windcore's default forecasting model. `a` is (rows, depth), and `b` is (depth, width).
//
// The method is register blocking. The output is computed in blocks of six rows by 16 columns.
// `Floats` is a SIMD vector of eight floats, so a block's sums take 12 of AVX2's 16 registers, and
// are written to memory only once. WINDCORE_KERNEL compiles a function both with and without AVX2.
#include "network/product.hpp"

#include "base/floats.hpp"

namespace windcore {
namespace {

/// Computes `Rows` rows by 16 columns of the product, which stay in registers until they are done.
template <int Rows>
WINDCORE_INLINE void multiply_block(const StridedMatrix& a, Index row, const float* b, Index column,
                                    Index depth, const ProductOptions& options, float* out) {
  const auto [accumulate, bias, rectify, factors, stride] = options;
  Floats sums[Rows][2] = {};  // NOLINT(modernize-avoid-c-arrays): stays in registers
  const Index row_stride = a.row_stride;
  const Index column_stride = a.column_stride;
  const float* left = a.data + row * row_stride;
  b += column;
#pragma GCC unroll 2
  for (Index k = 0; k < depth; ++k, b += stride, left += column_stride) {
    const Floats low = as_floats(b)[0];
    const Floats high = as_floats(b)[1];
#pragma GCC unroll 6
    for (int i = 0; i < Rows; ++i) {
      sums[i][0] += left[i * row_stride] * low;
      sums[i][1] += left[i * row_stride] * high;
    }
  }
#pragma GCC unroll 6
  for (int i = 0; i < Rows; ++i) {
    const Index at = (row + i) * stride + column;
#pragma GCC unroll 2
    for (int half = 0; half < 2; ++half) {
      Floats value = sums[i][half];
      if (accumulate) value += as_floats(out + at)[half];
      if (bias != nullptr) value += as_floats(bias + column)[half];
      if (rectify) value = value < 0 ? Floats{} : value;
      if (factors != nullptr) value *= as_floats(factors + at)[half];
      as_floats(out + at)[half] = value;
    }
  }
}

WINDCORE_KERNEL void multiply_all(const StridedMatrix& a, Index rows, const float* b, Index depth,
                                  Index width, const ProductOptions& options, float* out) {
  for (Index j = 0; j < width; j += 16) {
    // `size` is a compile-time constant: six, or fewer for the last block of rows.
    in_blocks<6>(0, rows, [&](auto size, Index i) WINDCORE_INLINED {
      multiply_block<size>(a, i, b, j, depth, options, out);
    });
  }
}

}  // namespace

void multiply(const StridedMatrix& a, Index rows, const float* b, Index depth, Index width,
              float* out, const ProductOptions& options) {
  ProductOptions complete = options;
  if (complete.stride == 0) complete.stride = width;
  multiply_all(a, rows, b, depth, width, complete, out);
}

}  // namespace windcore
