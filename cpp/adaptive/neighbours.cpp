// Averages a quantity over each wind farm's neighbours, for windcore's default model. In general,
// it computes weighted sums of chosen rows of a table, and inner products between chosen rows.
//
// The "members" of an output row are the indices of the input rows that it sums. The columns are
// taken in "strips" that fit in the cache, and within a strip in SIMD vectors of eight floats
// (`Floats`). Every column goes through the same vector instructions, so its rounding does not
// depend on how many columns are summed at once.
#include "adaptive/neighbours.hpp"

#include <algorithm>

#include "base/floats.hpp"

namespace windcore {
namespace {

// So many columns are summed for every row before the next ones, so that they stay in the cache.
constexpr Index kStrip = 512;

/// The `count` members of one output row, and their weights.
struct WeightedRows {
  const Index* members;
  const float* weights;
  Index count;
};

/// Sums the columns from `begin` to `end`, which must be at least eight. Where their number is no
/// multiple of eight, the last vector overlaps the one before it.
WINDCORE_KERNEL void sum_strip(const WeightedRows& rows, const float* values, Index stride,
                               Index begin, Index end, float* __restrict out) {
  const auto sum = [&](auto size, Index column) WINDCORE_INLINED {
    constexpr int kVectors = size;
    Floats sums[kVectors] = {};  // NOLINT(modernize-avoid-c-arrays): stays in registers
    for (Index m = 0; m < rows.count; ++m) {
      const Floats* row = as_floats(values + rows.members[m] * stride + column);
#pragma GCC unroll 8
      for (int v = 0; v < kVectors; ++v) sums[v] += rows.weights[m] * row[v];
    }
#pragma GCC unroll 8
    for (int v = 0; v < kVectors; ++v) as_floats(out + column)[v] = sums[v];
  };
  in_blocks<8>(0, (end - begin) / 8,
               [&](auto size, Index at) WINDCORE_INLINED { sum(size, begin + 8 * at); });
  if ((end - begin) % 8 != 0) sum(std::integral_constant<int, 1>(), end - 8);
}

}  // namespace

FloatRows weighted_sums(const Eigen::Ref<const IndexRows>& members,
                        const Eigen::Ref<const FloatRows>& weights,
                        const Eigen::Ref<const FloatRows>& values) {
  require(members.rows() == weights.rows() && members.cols() == weights.cols() &&
              (members.array() >= 0).all() && (members.array() < values.rows()).all(),
          "each member needs a weight and a row of values");
  const Index columns = std::max<Index>(values.cols(), 8);
  FloatRows wide;  // a narrow table is padded, so that it takes the same instructions
  if (values.cols() < columns) {
    wide.setZero(values.rows(), columns);
    wide.leftCols(values.cols()) = values;
  }
  const float* data = wide.size() > 0 ? wide.data() : values.data();
  const Index stride = wide.size() > 0 ? columns : values.outerStride();
  FloatRows sums(members.rows(), columns);
  for (Index begin = 0; begin < columns; begin += kStrip) {
    for (Index i = 0; i < members.rows(); ++i) {
      // A last strip of under eight columns starts early, so that it fills one vector.
      sum_strip({members.row(i).data(), weights.row(i).data(), members.cols()}, data, stride,
                std::min(begin, columns - 8), std::min(begin + kStrip, columns), &sums(i, 0));
    }
  }
  if (values.cols() < columns) return sums.leftCols(values.cols());
  return sums;
}

FloatRows neighbour_products(const FloatView& series, const IndexRows& neighbours) {
  require(neighbours.rows() == series.rows() && (neighbours.array() >= 0).all() &&
              (neighbours.array() < series.rows()).all(),
          "each site and each neighbour needs a series");
  FloatRows products(neighbours.rows(), neighbours.cols());
  for (Index site = 0; site < products.rows(); ++site) {
    for (Index k = 0; k < products.cols(); ++k)
      products(site, k) = series.row(site).dot(series.row(neighbours(site, k)));
  }
  return products;
}

}  // namespace windcore
