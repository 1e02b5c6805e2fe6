// Factorises four sparse matrices with the same pattern at once, as L L', and solves with the
// factors. A fit of a spatial wind power model needs many such matrices, one for each independent
// component in time. The method is left-looking supernodal Cholesky (Ng and Peyton, 1993). Every
// entry is a SIMD vector (a "pack") with one matrix in each of its four positions ("lanes").
//
// A supernode is a run of columns of L that share their rows. It is stored as a dense, row-major
// "panel" with `width` columns, whose first `width` rows are its triangular diagonal block.
// Diagonal entries are stored as reciprocals, so the solves multiply where one would expect a
// division.
#include "linalg/lane_cholesky.hpp"

#include <algorithm>
#include <cmath>

namespace windcore {
namespace {

using Node = Supernodes::Node;

constexpr Index kPrefetchDistance = 512;  // how many entries ahead back substitution prefetches
constexpr Index kMostSides = 12;          // right-hand sides that share one pass over the factor

// Plain arrays of packs stay in registers; std::array would drop their attributes.
// NOLINTBEGIN(modernize-avoid-c-arrays)

/// Subtracts from sums[i][j] the dot product of row i of `rows` and row j of `others`, over their
/// first `length` entries. The rows of both are `width` entries apart.
template <int Rows, int Columns>
WINDCORE_INLINE void subtract_products(Pack (&sums)[Rows][Columns], const Pack* rows,
                                       const Pack* others, Index width, Index length) {
  for (Index k = 0; k < length; ++k) {
    for (int i = 0; i < Rows; ++i) {
      for (int j = 0; j < Columns; ++j) sums[i][j] -= rows[i * width + k] * others[j * width + k];
    }
  }
}

/// Applies forward substitution to `Rows` rows in place, with the first `columns` columns of a
/// panel's diagonal block.
template <int Rows>
WINDCORE_INLINE void solve_rows(const Pack* panel, Index width, Index columns, Pack* rows) {
  in_blocks<3>(0, columns, [&](auto size, Index first) WINDCORE_INLINED {
    constexpr int kColumns = size;
    const Pack* pivot_rows = panel + first * width;
    Pack sums[Rows][kColumns];
    for (int i = 0; i < Rows; ++i) {
      for (int j = 0; j < kColumns; ++j) sums[i][j] = rows[i * width + first + j];
    }
    subtract_products(sums, rows, pivot_rows, width, first);
#pragma GCC unroll 3
    for (int j = 0; j < kColumns; ++j) {
      const Pack* corner = pivot_rows + j * width + first;
#pragma GCC unroll 4
      for (int i = 0; i < Rows; ++i) {
        for (int k = 0; k < j; ++k) sums[i][j] -= sums[i][k] * corner[k];
        rows[i * width + first + j] = sums[i][j] *= corner[j];
      }
    }
  });
}

/// Factorises a (height, width) panel that has received all updates from earlier supernodes.
WINDCORE_INLINE void factorise_panel(Index width, Index height, Pack* panel) {
  for (Index i = 0; i < width; ++i) {
    Pack* row = panel + i * width;
    solve_rows<1>(panel, width, i, row);
    Pack pivot = row[i];
    for (Index k = 0; k < i; ++k) pivot -= row[k] * row[k];
    for (int lane = 0; lane < kLanes; ++lane) pivot[lane] = std::sqrt(pivot[lane]);
    row[i] = 1 / pivot;
  }
  in_blocks<3>(width, height, [&](auto size, Index i) WINDCORE_INLINED {
    solve_rows<size>(panel, width, width, panel + i * width);
  });
}

/// Applies one supernode's update to `out`, the panel of a later supernode. It subtracts the
/// products of the `count` given rows with the first `columns` of them, at the `positions` that
/// those rows have in `out`. It may also write above that panel's diagonal, where nothing reads.
WINDCORE_KERNEL void update_target(const Pack* rows, Index width, Index count, Index columns,
                                   const int* positions, Pack* out, Index out_width) {
  in_blocks<3>(0, count, [&](auto height, Index row) WINDCORE_INLINED {
    constexpr int kRows = height;
    Pack* out_rows[kRows];
    for (int i = 0; i < kRows; ++i) out_rows[i] = out + positions[row + i] * out_width;
    in_blocks<3>(0, std::min(columns, row + kRows), [&](auto size, Index column) WINDCORE_INLINED {
      constexpr int kColumns = size;
      Pack sums[kRows][kColumns] = {};
      subtract_products(sums, rows + row * width, rows + column * width, width, width);
      for (int j = 0; j < kColumns; ++j) {
        const Index position = positions[column + j];
        // The sums started at zero and were subtracted from, so adding them subtracts the products.
        for (int i = 0; i < kRows; ++i) out_rows[i][position] += sums[i][j];
      }
    });
  });
}

/// Does one supernode's part of the forward substitution L⁻¹ x. There are `count` right-hand sides,
/// each of `size` entries that lie `stride` packs apart.
WINDCORE_KERNEL void forward(const Node& node, const Pack* panel, Pack* x, Index stride, Index size,
                             Index count) {
  const Index width = node.width;
  const int* rows = node.rows.data();
  for (Index r = 0; r < count; ++r, x += size * stride) {
    Pack solved[Supernodes::kWidest];
    for (Index k = 0; k < width; ++k) solved[k] = x[rows[k] * stride];
    solve_rows<1>(panel, width, width, solved);
    for (Index k = 0; k < width; ++k) x[rows[k] * stride] = solved[k];
    in_blocks<4>(width, std::ssize(node.rows), [&](auto height, Index row) WINDCORE_INLINED {
      constexpr int kRows = height;
      Pack sums[kRows][1] = {};
      subtract_products(sums, panel + row * width, solved, width, width);
      for (int i = 0; i < kRows; ++i) x[rows[row + i] * stride] += sums[i][0];
    });
  }
}

/// The types and conversions for back substitution in double precision.
///
/// `Weight` is an entry of the factor, and `Entry` an entry of the working copy of x. `broadcast`
/// makes a weight as wide as an entry. `join` converts the packs of kSides right-hand sides to one
/// entry, and `split` converts them back.
struct DoublePrecisionSolve {
  using Weight = Pack;
  using Entry = Pack;
  static constexpr int kSides = 1;  // right-hand sides in one entry
  static constexpr int kBlock = 4;  // entries that are solved together, in registers
  static WINDCORE_INLINE void broadcast(const Weight& weight, Entry& out) { out = weight; }
  static WINDCORE_INLINE void join(const Pack& first, const Pack& /*last*/, Entry& out) {
    out = first;
  }
  static WINDCORE_INLINE void split(const Entry& entry, Pack& first, Pack& /*last*/) {
    first = entry;
  }
};

/// The same in single precision, where one SIMD vector has room for two right-hand sides.
struct SinglePrecisionSolve {
  // NOLINTBEGIN(modernize-use-using): as for Pack
  typedef float Weight
      __attribute__((vector_size(sizeof(Pack) / 2), aligned(sizeof(float)), may_alias));
  typedef float Entry __attribute__((vector_size(sizeof(Pack)), aligned(sizeof(float)), may_alias));
  // NOLINTEND(modernize-use-using)
  static constexpr int kSides = 2;
  static constexpr int kBlock = 6;
  static WINDCORE_INLINE void broadcast(const Weight& weight, Entry& out) {
#if __has_builtin(__builtin_shufflevector)  // from GCC 12
    out = __builtin_shufflevector(weight, weight, 0, 1, 2, 3, 0, 1, 2, 3);
#else
    for (int i = 0; i < 2 * kLanes; ++i) out[i] = weight[i % kLanes];
#endif
  }
  static WINDCORE_INLINE void join(const Pack& first, const Pack& last, Entry& out) {
    auto* halves = reinterpret_cast<Weight*>(&out);
    halves[0] = __builtin_convertvector(first, Weight);
    halves[1] = __builtin_convertvector(last, Weight);
  }
  static WINDCORE_INLINE void split(const Entry& entry, Pack& first, Pack& last) {
    const auto* halves = reinterpret_cast<const Weight*>(&entry);
    last = __builtin_convertvector(halves[1], Pack);
    first = __builtin_convertvector(halves[0], Pack);  // last, since `last` may alias `first`
  }
};

/// Applies back substitution with columns [j, j + Columns) of a supernode to `Block` neighbouring
/// columns of `x`, which is a row-major (unknown, count) array.
template <class Precision, int Columns, int Block>
WINDCORE_INLINE void backward_block(const Node& node, const typename Precision::Weight* panel,
                                    Index j, typename Precision::Entry* x, Index count) {
  using Entry = Precision::Entry;
  const Index width = node.width;
  const int* rows = node.rows.data();
  auto* unknowns = x + (node.first + j) * count;
  Entry sums[Columns][Block];
  Entry weights[Columns] = {};
  for (int c = 0; c < Columns; ++c) {
    for (int r = 0; r < Block; ++r) sums[c][r] = unknowns[c * count + r];
  }
  for (Index i = std::ssize(node.rows) - 1; i >= j + Columns; --i) {
    const typename Precision::Entry* solved = x + rows[i] * count;
    const typename Precision::Weight* row = panel + i * width + j;
    // Hardware prefetching misses this access by column.
    __builtin_prefetch(row - kPrefetchDistance);
    for (int c = 0; c < Columns; ++c) Precision::broadcast(row[c], weights[c]);
    for (int r = 0; r < Block; ++r) {
      for (int c = 0; c < Columns; ++c) sums[c][r] -= weights[c] * solved[r];
    }
  }
#pragma GCC unroll 2
  for (int c = Columns - 1; c >= 0; --c) {
    const typename Precision::Weight* row = panel + (j + c) * width + j;
    for (int k = 0; k <= c; ++k) Precision::broadcast(row[k], weights[k]);
#pragma GCC unroll 6
    for (int r = 0; r < Block; ++r) {
      unknowns[c * count + r] = sums[c][r] *= weights[c];
      for (int k = 0; k < c; ++k) sums[k][r] -= weights[k] * sums[c][r];
    }
  }
}

// NOLINTEND(modernize-avoid-c-arrays)

/// Replaces `sides` right-hand sides by L⁻ᵀ x, in one pass over the factor. It works on a copy in
/// `workspace`, where the right-hand sides of each unknown are contiguous.
template <class Precision>
WINDCORE_KERNEL void backward(const Supernodes& pattern, const typename Precision::Weight* factor,
                              Pack* x, Index stride, Index sides, double* workspace) {
  // NOLINTNEXTLINE(*-use-auto)
  typename Precision::Entry* work = reinterpret_cast<Precision::Entry*>(workspace);
  const Index size = pattern.size();
  const Index count = (sides + Precision::kSides - 1) / Precision::kSides;
  const auto for_each_entry = [&](const auto& visit) WINDCORE_INLINED {
    for (Index r = 0; r < count; ++r) {
      Pack* first = x + r * Precision::kSides * size * stride;
      // If an entry has only one right-hand side to hold, `last` is the same as `first`.
      Pack* last = x + (std::min((r + 1) * Precision::kSides, sides) - 1) * size * stride;
      for (Index i = 0; i < size; ++i) visit(first + i * stride, last + i * stride, i * count + r);
    }
  };
  for_each_entry([&](Pack* first, Pack* last, Index entry)
                     WINDCORE_INLINED { Precision::join(*first, *last, work[entry]); });
  for (Index s = std::ssize(pattern.nodes()) - 1; s >= 0; --s) {
    const Node& node = pattern.nodes()[s];
    in_blocks<Precision::kBlock>(0, count, [&](auto block, Index r) WINDCORE_INLINED {
      in_blocks<2>(0, node.width, [&](auto columns, Index done) WINDCORE_INLINED {
        backward_block<Precision, columns, decltype(block)::value>(
            node, factor + node.offset, node.width - done - columns, work + r, count);
      });
    });
  }
  for_each_entry([&](Pack* first, Pack* last, Index entry)
                     WINDCORE_INLINED { Precision::split(work[entry], *first, *last); });
}

/// Replaces one pack's rows of `x` by L⁻ᵀ x, at most kMostSides right-hand sides at a time.
template <class Precision>
void backward_in_passes(const Supernodes& pattern, const void* factor, Index pack,
                        Eigen::Ref<Matrix>& x) {
  const Index size = pattern.size();
  const Index count = x.cols() / size;
  Vector work(size * kLanes * std::min(count, kMostSides));
  for (Index r = 0; r < count; r += kMostSides) {
    backward<Precision>(pattern, static_cast<const Precision::Weight*>(factor),
                        as_packs(&x(0, r * size)) + pack, x.rows() / kLanes,
                        std::min(count - r, kMostSides), work.data());
  }
}

WINDCORE_KERNEL void to_single(const double* values, Index count, float* out) {
  for (Index i = 0; i < count; ++i) out[i] = static_cast<float>(values[i]);
}

/// Factorises four matrices into `factor`, applies L⁻¹ to `count` right-hand sides on the way, and
/// writes the four log determinants. A pivot that is not positive makes its lane's log determinant
/// NaN or infinite.
WINDCORE_KERNEL void factorise_pack(const Supernodes& pattern, const Pack* entries, Pack* factor,
                                    Pack* x, Index stride, Index count, double* log_dets) {
  // The reciprocal pivots are multiplied up, and a logarithm is taken only when the product nears
  // overflow or underflow.
  Pack product = Pack{} + 1;
  Pack sum = {};
  for (const Node& node : pattern.nodes()) {
    Pack* panel = factor + node.offset;
    const Index width = node.width;
    const Index height = std::ssize(node.rows);
    std::fill_n(reinterpret_cast<double*>(panel), kLanes * width * height, 0.0);
    const Pack* entry = entries + node.first_nonzero;
    for (const int position : node.nonzeros) panel[position] = *entry++;
    for (const auto& [source_index, update_index] : node.sources) {
      const Node& source = pattern.nodes()[source_index];
      const auto& update = source.updates[update_index];
      update_target(factor + source.offset + Index{update.begin} * source.width, source.width,
                    std::ssize(source.rows) - update.begin, update.end - update.begin,
                    update.positions.data(), panel, width);
    }
    factorise_panel(width, height, panel);
    for (Index j = 0; j < width; ++j) product *= panel[j * width + j];
    for (int lane = 0; lane < kLanes; ++lane) {
      if (product[lane] > 1e-60 && product[lane] < 1e60) continue;
      sum[lane] += std::log(product[lane]);
      product[lane] = 1;
    }
    forward(node, panel, x, stride, pattern.size(), count);
  }
  for (int lane = 0; lane < kLanes; ++lane) {
    // The sign is negative because the product is of the reciprocals of L's diagonal.
    log_dets[lane] = -2 * (sum[lane] + std::log(product[lane]));
  }
}

}  // namespace

LaneCholesky::LaneCholesky(const Supernodes& pattern, Index lanes, Keep keep)
    : pattern_(pattern), keep_(keep), log_dets_(lanes) {
  // The offset just past the last pack is the size of the array.
  factors_.resize(start(keep == Keep::double_precision ? packs() : 1, true));
  if (keep == Keep::single_precision) single_factors_.resize(start(packs(), true));
}

Index LaneCholesky::start(Index pack, bool all) const {
  return kLanes * (kPrefetchDistance + (all ? pack * pattern_.entries() : 0));
}

bool LaneCholesky::factorise(Index pack, const Matrix& entries, Matrix& x) {
  double* factor = &factors_(start(pack));
  factorise_pack(pattern_, as_packs(entries.data()), as_packs(factor),
                 x.size() > 0 ? as_packs(x.data()) + pack : nullptr, packs(),
                 x.cols() / pattern_.size(), &log_dets_(kLanes * pack));
  if (keep_ == Keep::single_precision)
    to_single(factor, kLanes * pattern_.entries(), &single_factors_(start(pack, true)));
  return log_dets_.segment<kLanes>(kLanes * pack).allFinite();
}

void LaneCholesky::solve_upper(Index pack, Eigen::Ref<Matrix> x) const {
  backward_in_passes<DoublePrecisionSolve>(pattern_, factors_.data() + start(pack), pack, x);
}

void LaneCholesky::solve_upper(Eigen::Ref<Matrix> x) const {
  if (keep_ == Keep::nothing) throw std::logic_error("the factors were not kept");
  for (Index pack = 0; pack < packs(); ++pack) {
    if (keep_ == Keep::single_precision) {
      backward_in_passes<SinglePrecisionSolve>(pattern_, single_factors_.data() + start(pack, true),
                                               pack, x);
    } else {
      solve_upper(pack, x);
    }
  }
}

void LaneCholesky::solve_along_path(Index pack, Index column, Pack* x) const {
  const Pack* factor = as_packs(factors_.data() + start(pack));
  // There is one contiguous right-hand side, so `forward` needs no size to reach the next.
  pattern_.visit_path_to_root(
      column, [&](const Node& node) { forward(node, factor + node.offset, x, 1, 0, 1); });
}

void LaneCholesky::solve_lower(Eigen::Ref<Matrix> x) const {
  if (keep_ != Keep::double_precision) throw std::logic_error("the factors were not kept");
  const Index size = pattern_.size();
  for (Index pack = 0; pack < packs(); ++pack) {
    const Pack* factor = as_packs(factors_.data() + start(pack));
    for (const Node& node : pattern_.nodes()) {
      forward(node, factor + node.offset, as_packs(x.data()) + pack, packs(), size,
              x.cols() / size);
    }
  }
}

}  // namespace windcore
