#include "adaptive/sums.hpp"

#include <algorithm>
#include <cmath>

#include "base/floats.hpp"

namespace windcore {
namespace {

constexpr Index kStrip = 512;  // columns that are summed for all rows before the next, in cache

struct Terms {
  const Index* members;
  const float* weights;
  Index count;
};

/// Columns [begin, end), of which there are at least eight. The last eight may be summed twice.
WINDCORE_KERNEL void sum_strip(const Terms& terms, const float* values, Index stride, Index begin,
                               Index end, float* __restrict out) {
  const auto sum = [&](auto size, Index column) WINDCORE_INLINED {
    constexpr int kVectors = size;
    Floats sums[kVectors] = {};  // NOLINT(modernize-avoid-c-arrays): stays in registers
    for (Index m = 0; m < terms.count; ++m) {
      const Floats* row = as_floats(values + terms.members[m] * stride + column);
#pragma GCC unroll 8
      for (int v = 0; v < kVectors; ++v) sums[v] += terms.weights[m] * row[v];
    }
#pragma GCC unroll 8
    for (int v = 0; v < kVectors; ++v) as_floats(out + column)[v] = sums[v];
  };
  in_blocks<8>(0, (end - begin) / 8,
               [&](auto size, Index at) WINDCORE_INLINED { sum(size, begin + 8 * at); });
  if ((end - begin) % 8 != 0) sum(std::integral_constant<int, 1>(), end - 8);
}

WINDCORE_KERNEL void spread_anchor(float* scores, Index samples, Index stride, Index sites,
                                   const float* weights, float common, float spread,
                                   float* __restrict mean, float* __restrict scale) {
  for (Index s = 0; s < samples; ++s) {
    float* __restrict row = scores + s * stride;
    Floats sums = {};
    Index i = 0;
    for (; i + 8 <= sites; i += 8) sums += *as_floats(row + i) * *as_floats(weights + i);
    float shared = 0;
    for (; i < sites; ++i) shared += row[i] * weights[i];
    for (int lane = 0; lane < 8; ++lane) shared += sums[lane];
    for (i = 0; i < sites; ++i) mean[i] += row[i] += common * shared;
  }
  for (Index i = 0; i < sites; ++i) mean[i] /= static_cast<float>(samples);
  for (Index s = 0; s < samples; ++s) {
    const float* row = scores + s * stride;
    for (Index i = 0; i < sites; ++i) scale[i] += (row[i] - mean[i]) * (row[i] - mean[i]);
  }
  for (Index i = 0; i < sites; ++i)
    scale[i] = spread / (std::sqrt(scale[i] / static_cast<float>(samples - 1)) + 1e-6F);
  for (Index s = 0; s < samples; ++s) {
    float* __restrict row = scores + s * stride;
    for (Index i = 0; i < sites; ++i) row[i] = (row[i] - mean[i]) * scale[i];
  }
}

/// From row `to` to all the rows before it. `points` has spare rows after the last.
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
      Pack root = lanes < static_cast<double>(to - (first + p) * kLanes) ? squares[p] : Pack{};
      for (int lane = 0; lane < kLanes; ++lane) root[lane] = std::sqrt(root[lane]);
      total += root;
    }
  });
  return lane_sum(total);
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
      sum_strip({members.row(i).data(), weights.row(i).data(), members.cols()}, data, stride,
                std::min(begin, columns - 8), std::min(begin + kStrip, columns), &sums(i, 0));
    }
  }
  if (values.cols() < columns) return sums.leftCols(values.cols());
  return sums;
}

void spread_scores(Eigen::Ref<FloatRows> scores, const Eigen::VectorXf& weights,
                   const Eigen::VectorXf& common, const Eigen::VectorXf& spread) {
  const Index sites = weights.size();
  require(scores.rows() > 1 && sites > 0 && scores.cols() == common.size() * sites &&
              spread.size() == common.size(),
          "the scores must cover every anchor and site, with two samples or more");
  for (Index anchor = 0; anchor < common.size(); ++anchor) {
    FloatRows work = FloatRows::Zero(2, sites);
    spread_anchor(&scores(0, anchor * sites), scores.rows(), scores.outerStride(), sites,
                  weights.data(), common(anchor), spread(anchor), &work(0, 0), &work(1, 0));
  }
}

double summed_distances(const Matrix& points) {
  Matrix spared = Matrix::Zero((points.rows() / kLanes + 1) * kLanes, points.cols());
  spared.topRows(points.rows()) = points;
  double sum = 0;
  for (Index to = 1; to < points.rows(); ++to) sum += distances_before(spared, to);
  return sum;
}

}  // namespace windcore
