// Sums the Euclidean distances between all pairs of a forecast's samples. The energy score, which
// judges a joint forecast of many wind farms or times, needs that sum as its measure of spread.
//
// `points` is (sample, coordinate) and is stored by column, so successive samples lie side by side.
// A `Pack` is a SIMD vector of four doubles, or "lanes", and holds one coordinate of four samples.
// Up to four packs are compared with one sample at a time.
#include "scores/distances.hpp"

#include <cmath>

#include "base/simd.hpp"

namespace windcore {
namespace {

/// Returns the sum of the distances from row `to` to every row before it. `points` must have rows
/// of padding after the last, because the rows are read four at a time.
WINDCORE_KERNEL double distances_before(const Matrix& points, Index to) {
  const Pack lanes = {0, 1, 2, 3};
  Pack total = {};
  in_blocks<4>(0, (to + kLanes - 1) / kLanes, [&](auto size, Index first) WINDCORE_INLINED {
    constexpr int kPacks = size;
    Pack squares[kPacks] = {};  // NOLINT(modernize-avoid-c-arrays): stays in registers
    for (Index k = 0; k < points.cols(); ++k) {
      const double* column = points.data() + k * points.rows();
#pragma GCC unroll 4
      for (int p = 0; p < kPacks; ++p) {
        const Pack gap = as_packs(column)[first + p] - column[to];
        squares[p] += gap * gap;
      }
    }
#pragma GCC unroll 4
    for (int p = 0; p < kPacks; ++p) {
      // Lanes at or beyond row `to` count as zero, so each pair counts once and padding never does.
      Pack root = lanes < static_cast<double>(to - (first + p) * kLanes) ? squares[p] : Pack{};
      for (int lane = 0; lane < kLanes; ++lane) root[lane] = std::sqrt(root[lane]);
      total += root;
    }
  });
  return lane_sum(total);
}

}  // namespace

double summed_distances(const Matrix& points) {
  Matrix padded = Matrix::Zero((points.rows() / kLanes + 1) * kLanes, points.cols());
  padded.topRows(points.rows()) = points;
  double sum = 0;
  for (Index to = 1; to < points.rows(); ++to) sum += distances_before(padded, to);
  return sum;
}

}  // namespace windcore
