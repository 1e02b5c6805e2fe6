#include "adaptive/product.hpp"

#include "base/simd.hpp"

namespace windcore {
namespace {

typedef float Floats  // NOLINT(modernize-use-using): clang drops the alignment from an alias
    __attribute__((vector_size(32), aligned(4), may_alias));

template <int Rows>
WINDCORE_INLINE void multiply_block(const View& a, Index row, const float* b, Index depth,
                                    Index width, float* out) {
  Floats sums[Rows][2] = {};  // NOLINT(modernize-avoid-c-arrays): stays in registers
  const float* left = a.data + row * a.row_stride;
  for (Index k = 0; k < depth; ++k, b += width, left += a.column_stride) {
    const auto* right = reinterpret_cast<const Floats*>(b);
#pragma GCC unroll 4
    for (int i = 0; i < Rows; ++i) {
      sums[i][0] += left[i * a.row_stride] * right[0];
      sums[i][1] += left[i * a.row_stride] * right[1];
    }
  }
#pragma GCC unroll 4
  for (int i = 0; i < Rows; ++i) {
    auto* target = reinterpret_cast<Floats*>(out + (row + i) * width);
    target[0] = sums[i][0];
    target[1] = sums[i][1];
  }
}

WINDCORE_KERNEL void multiply_all(const View& a, Index rows, const float* b, Index depth,
                                  Index width, float* out) {
  for (Index j = 0; j < width; j += 16) {
    Index i = 0;
    for (; i + 4 <= rows; i += 4) multiply_block<4>(a, i, b + j, depth, width, out + j);
    for (; i < rows; ++i) multiply_block<1>(a, i, b + j, depth, width, out + j);
  }
}

}  // namespace

void multiply(const View& a, Index rows, const float* b, Index depth, Index width, float* out) {
  multiply_all(a, rows, b, depth, width, out);
}

}  // namespace windcore
