#include "linalg/lane_cholesky.hpp"

#include <cmath>

namespace windcore {
namespace {

using Node = Supernodes::Node;

// Plain arrays of packs stay in registers; std::array would drop their attributes.
// NOLINTBEGIN(modernize-avoid-c-arrays)

/// out[places[i], columns[j]] -= rows[i] · others[j], for a block held in registers.
template <int Rows, int Columns>
WINDCORE_INLINE void subtract_block(const Pack* rows, const Pack* others, Index width, Pack* out,
                                    Index out_width, const int* places, const int* columns) {
  Pack sums[Rows][Columns] = {};
  for (Index k = 0; k < width; ++k) {
#pragma GCC unroll 4
    for (int i = 0; i < Rows; ++i) {
#pragma GCC unroll 4
      for (int j = 0; j < Columns; ++j) sums[i][j] += rows[i * width + k] * others[j * width + k];
    }
  }
#pragma GCC unroll 4
  for (int i = 0; i < Rows; ++i) {
#pragma GCC unroll 4
    for (int j = 0; j < Columns; ++j) out[places[i] * out_width + columns[j]] -= sums[i][j];
  }
}

/// The first `Columns` of `count` rows against all of them. What lands above the target's
/// diagonal is never read.
template <int Columns>
WINDCORE_INLINE void subtract_columns(const Pack* rows, Index count, Index width, Pack* out,
                                      Index out_width, const int* places) {
  Index i = 0;
  for (; i + 3 <= count; i += 3) {
    subtract_block<3, Columns>(rows + i * width, rows, width, out, out_width, places + i, places);
  }
  for (; i < count; ++i) {
    subtract_block<1, Columns>(rows + i * width, rows, width, out, out_width, places + i, places);
  }
}

/// Solves `Rows` rows of a panel against the first `columns` of its diagonal block.
template <int Rows>
WINDCORE_INLINE void solve_rows(const Pack* panel, Index width, Index columns, Pack* rows) {
  for (Index j = 0; j < columns; ++j) {
    const Pack* pivot_row = panel + j * width;
    Pack sums[Rows];
    for (int i = 0; i < Rows; ++i) sums[i] = rows[i * width + j];
    for (Index k = 0; k < j; ++k) {
      for (int i = 0; i < Rows; ++i) sums[i] -= rows[i * width + k] * pivot_row[k];
    }
    for (int i = 0; i < Rows; ++i) rows[i * width + j] = sums[i] * pivot_row[j];
  }
}

WINDCORE_INLINE void factorise_panel(const Node& node, Pack* panel) {
  const Index width = node.width;
  const Index height = std::ssize(node.rows);
  Index i = 0;
  for (; i < width; ++i) {
    Pack* row = panel + i * width;
    solve_rows<1>(panel, width, i, row);
    Pack pivot = row[i];
    for (Index k = 0; k < i; ++k) pivot -= row[k] * row[k];
    for (int lane = 0; lane < kLanes; ++lane) pivot[lane] = std::sqrt(pivot[lane]);
    row[i] = 1 / pivot;
  }
  for (; i + 6 <= height; i += 6) solve_rows<6>(panel, width, width, panel + i * width);
  for (; i + 2 <= height; i += 2) solve_rows<2>(panel, width, width, panel + i * width);
  for (; i < height; ++i) solve_rows<1>(panel, width, width, panel + i * width);
}

/// A pivot that is not positive turns its lane's log determinant into NaN or an infinity.
WINDCORE_KERNEL void factorise_pack(const Supernodes& pattern, Pack* factor, double* log_dets) {
  Pack product = Pack{} + 1;  // of pivots, so that logarithms are rare
  Pack sum = {};
  for (const Node& node : pattern.nodes()) {
    Pack* panel = factor + node.offset;
    const Index width = node.width;
    factorise_panel(node, panel);
    for (Index j = 0; j < width; ++j) product *= panel[j * width + j];
    for (int lane = 0; lane < kLanes; ++lane) {
      if (product[lane] > 1e-60 && product[lane] < 1e60) continue;
      sum[lane] += std::log(product[lane]);
      product[lane] = 1;
    }
    for (const auto& update : node.updates) {
      const Node& target = pattern.nodes()[update.target];
      Pack* out = factor + target.offset;
      for (Index j = update.begin; j < update.end; j += 3) {
        const Pack* rows = panel + j * width;
        const Index count = std::ssize(node.rows) - j;
        const int* places = update.places.data() + (j - update.begin);
        if (update.end - j >= 3) {
          subtract_columns<3>(rows, count, width, out, target.width, places);
        } else if (update.end - j == 2) {
          subtract_columns<2>(rows, count, width, out, target.width, places);
        } else {
          subtract_columns<1>(rows, count, width, out, target.width, places);
        }
      }
    }
  }
  for (int lane = 0; lane < kLanes; ++lane) {
    log_dets[lane] = -2 * (sum[lane] + std::log(product[lane]));
  }
}

WINDCORE_KERNEL void forward(const Supernodes& pattern, const Pack* factor, Pack* x, Index stride) {
  for (const Node& node : pattern.nodes()) {
    const Index width = node.width;
    const Pack* own = x + node.first * stride;
    const Pack* row = factor + node.offset;
    for (Index i = 0; i < std::ssize(node.rows); ++i, row += width) {
      Pack sum = x[node.rows[i] * stride];
      for (Index k = 0; k < std::min(i, width); ++k) sum -= row[k] * own[k * stride];
      if (i < width) sum *= row[i];
      x[node.rows[i] * stride] = sum;
    }
  }
}

/// Back-substitutes columns [j, j + Columns) of a node. x: (index, Count), compact.
template <int Count, int Columns>
WINDCORE_INLINE void backward_columns(const Node& node, const Pack* panel, Index j, Pack* x) {
  const Index width = node.width;
  Pack* own = x + (node.first + j) * Count;
  Pack sums[Columns][Count];
  for (int c = 0; c < Columns; ++c) {
    for (int r = 0; r < Count; ++r) sums[c][r] = own[c * Count + r];
  }
  for (Index i = std::ssize(node.rows) - 1; i >= j + Columns; --i) {
    const Pack* known = x + Index{node.rows[i]} * Count;
    for (int c = 0; c < Columns; ++c) {
      for (int r = 0; r < Count; ++r) sums[c][r] -= panel[i * width + j + c] * known[r];
    }
  }
  for (int c = Columns - 1; c >= 0; --c) {
    const Pack* row = panel + (j + c) * width + j;
    for (int r = 0; r < Count; ++r) {
      own[c * Count + r] = sums[c][r] * row[c];
      for (int k = 0; k < c; ++k) sums[k][r] -= row[k] * own[c * Count + r];
    }
  }
}

// NOLINTEND(modernize-avoid-c-arrays)

template <int Count>
WINDCORE_INLINE void backward_group(const Supernodes& pattern, const Pack* factor, Pack* x,
                                    Index stride, Pack* work) {
  const Index size = pattern.size();
  for (Index i = 0; i < size; ++i) {
    for (int r = 0; r < Count; ++r) work[i * Count + r] = x[(r * size + i) * stride];
  }
  for (Index s = std::ssize(pattern.nodes()) - 1; s >= 0; --s) {
    const Node& node = pattern.nodes()[s];
    const Pack* panel = factor + node.offset;
    // The panels are read backwards and by column, which the processor does not foresee.
    const Index ahead = s > 0 ? pattern.nodes()[s - 1].offset : node.offset;
    for (Index at = ahead; at < node.offset; at += 2) __builtin_prefetch(factor + at);
    Index j = node.width;
    for (; j >= 2; j -= 2) backward_columns<Count, 2>(node, panel, j - 2, work);
    if (j == 1) backward_columns<Count, 1>(node, panel, 0, work);
  }
  for (Index i = 0; i < size; ++i) {
    for (int r = 0; r < Count; ++r) x[(r * size + i) * stride] = work[i * Count + r];
  }
}

constexpr int kGroup = 4;  // right-hand sides that share one pass over the factor

WINDCORE_KERNEL void backward(const Supernodes& pattern, const Pack* factor, Pack* x, Index stride,
                              Index count, Pack* work) {
  const Index next = pattern.size() * stride;
  Index r = 0;
  for (; r + kGroup <= count; r += kGroup) {
    backward_group<kGroup>(pattern, factor, x + r * next, stride, work);
  }
  if (count - r == 3) backward_group<3>(pattern, factor, x + r * next, stride, work);
  if (count - r == 2) backward_group<2>(pattern, factor, x + r * next, stride, work);
  if (count - r == 1) backward_group<1>(pattern, factor, x + r * next, stride, work);
}

}  // namespace

LaneCholesky::LaneCholesky(const Supernodes& pattern, Index lanes)
    : pattern_(pattern), factors_(kLanes * pattern.entries(), lanes / kLanes), log_dets_(lanes) {}

Pack* LaneCholesky::clear(Index pack) {
  factors_.col(pack).setZero();
  return as_packs(factors_.col(pack).data());
}

bool LaneCholesky::factorise(Index pack) {
  factorise_pack(pattern_, as_packs(factors_.col(pack).data()), &log_dets_(kLanes * pack));
  return log_dets_.segment<kLanes>(kLanes * pack).allFinite();
}

void LaneCholesky::solve_lower(Eigen::Ref<Matrix> x) const {
  for (Index pack = 0; pack < factors_.cols(); ++pack) {
    forward(pattern_, as_packs(factors_.col(pack).data()), as_packs(x.data()) + pack,
            factors_.cols());
  }
}

void LaneCholesky::solve_upper(Eigen::Ref<Matrix> x) const {
  Vector work(pattern_.size() * kLanes * kGroup);
  for (Index pack = 0; pack < factors_.cols(); ++pack) {
    backward(pattern_, as_packs(factors_.col(pack).data()), as_packs(x.data()) + pack,
             factors_.cols(), x.cols() / pattern_.size(), as_packs(work.data()));
  }
}

}  // namespace windcore
