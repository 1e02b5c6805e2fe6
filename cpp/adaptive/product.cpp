#include "adaptive/product.hpp"

#include "base/floats.hpp"

namespace windcore {
namespace {

template <int Rows>
WINDCORE_INLINE void multiply_block(const View& a, Index row, const float* b, Index column,
                                    Index depth, Index width, const Finish& finish, float* out) {
  Floats sums[Rows][2] = {};  // NOLINT(modernize-avoid-c-arrays): stays in registers
  const Index row_stride = a.row_stride;
  const Index column_stride = a.column_stride;
  const float* left = a.data + row * row_stride;
  b += column;
#pragma GCC unroll 2
  for (Index k = 0; k < depth; ++k, b += width, left += column_stride) {
    const Floats low = as_floats(b)[0];
    const Floats high = as_floats(b)[1];
#pragma GCC unroll 6
    for (int i = 0; i < Rows; ++i) {
      sums[i][0] += left[i * row_stride] * low;
      sums[i][1] += left[i * row_stride] * high;
    }
  }
  const auto [bias, rectify, gate] = finish;
#pragma GCC unroll 6
  for (int i = 0; i < Rows; ++i) {
    const Index at = (row + i) * width + column;
#pragma GCC unroll 2
    for (int half = 0; half < 2; ++half) {
      Floats value = sums[i][half];
      if (bias != nullptr) value += as_floats(bias + column)[half];
      if (rectify) value = value < 0 ? Floats{} : value;
      if (gate != nullptr) value = as_floats(gate + at)[half] > 0 ? value : Floats{};
      as_floats(out + at)[half] = value;
    }
  }
}

WINDCORE_KERNEL void multiply_all(const View& a, Index rows, const float* b, Index depth,
                                  Index width, const Finish& finish, float* out) {
  for (Index j = 0; j < width; j += 16) {
    in_blocks<6>(0, rows, [&](auto size, Index i) WINDCORE_INLINED {
      multiply_block<size>(a, i, b, j, depth, width, finish, out);
    });
  }
}

}  // namespace

void multiply(const View& a, Index rows, const float* b, Index depth, Index width, float* out,
              const Finish& finish) {
  multiply_all(a, rows, b, depth, width, finish, out);
}

}  // namespace windcore
