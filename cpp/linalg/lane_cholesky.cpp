#include "linalg/lane_cholesky.hpp"

#include <algorithm>
#include <cmath>

namespace windcore {
namespace {

using Node = Supernodes::Node;

constexpr Index kAhead = 512;     // entries that the backward pass fetches before it needs them
constexpr Index kMostSides = 12;  // right-hand sides that share one backward pass

// Plain arrays of packs stay in registers; std::array would drop their attributes.
// NOLINTBEGIN(modernize-avoid-c-arrays)

/// sums[i][j] −= the first `length` entries of rows[i] · others[j]. Rows are `width` long.
template <int Rows, int Columns>
WINDCORE_INLINE void subtract_products(Pack (&sums)[Rows][Columns], const Pack* rows,
                                       const Pack* others, Index width, Index length) {
  for (Index k = 0; k < length; ++k) {
    for (int i = 0; i < Rows; ++i) {
      for (int j = 0; j < Columns; ++j) sums[i][j] -= rows[i * width + k] * others[j * width + k];
    }
  }
}

/// Solves `Rows` rows against the first `columns` of a panel's diagonal block.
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

/// Subtracts the products of `count` rows with their first `columns` from a later node's panel.
/// What lands above that panel's diagonal is never read.
WINDCORE_KERNEL void update_target(const Pack* rows, Index width, Index count, Index columns,
                                   const int* places, Pack* out, Index out_width) {
  in_blocks<3>(0, count, [&](auto height, Index row) WINDCORE_INLINED {
    constexpr int kRows = height;
    Pack* lines[kRows];
    for (int i = 0; i < kRows; ++i) lines[i] = out + places[row + i] * out_width;
    in_blocks<3>(0, std::min(columns, row + kRows), [&](auto size, Index column) WINDCORE_INLINED {
      constexpr int kColumns = size;
      Pack sums[kRows][kColumns] = {};
      subtract_products(sums, rows + row * width, rows + column * width, width, width);
      for (int j = 0; j < kColumns; ++j) {
        const Index at = places[column + j];
        for (int i = 0; i < kRows; ++i) lines[i][at] += sums[i][j];
      }
    });
  });
}

/// One node's step of L⁻¹ x, for `count` right-hand sides of `size` entries `stride` apart.
WINDCORE_KERNEL void forward(const Node& node, const Pack* panel, Pack* x, Index stride, Index size,
                             Index count) {
  const Index width = node.width;
  const int* rows = node.rows.data();
  for (Index r = 0; r < count; ++r, x += size * stride) {
    Pack own[Supernodes::kWidest];
    for (Index k = 0; k < width; ++k) own[k] = x[rows[k] * stride];
    solve_rows<1>(panel, width, width, own);
    for (Index k = 0; k < width; ++k) x[rows[k] * stride] = own[k];
    in_blocks<4>(width, std::ssize(node.rows), [&](auto height, Index row) WINDCORE_INLINED {
      constexpr int kRows = height;
      Pack sums[kRows][1] = {};
      subtract_products(sums, panel + row * width, own, width, width);
      for (int i = 0; i < kRows; ++i) x[rows[row + i] * stride] += sums[i][0];
    });
  }
}

/// The backward pass reads `Weight`s from the factor, and works on a compact copy of x.
struct Exact {
  using Weight = Pack;
  using Entry = Pack;
  static constexpr int kSides = 1;  // right-hand sides in an entry
  static constexpr int kBlock = 4;  // entries of a row that stay in registers
  static WINDCORE_INLINE void spread(const Weight& weight, Entry& out) { out = weight; }
  static WINDCORE_INLINE void join(const Pack& first, const Pack& /*last*/, Entry& out) {
    out = first;
  }
  static WINDCORE_INLINE void split(const Entry& entry, Pack& first, Pack& /*last*/) {
    first = entry;
  }
};

struct Rounded {
  // NOLINTBEGIN(modernize-use-using): as for Pack
  typedef float Weight
      __attribute__((vector_size(sizeof(Pack) / 2), aligned(sizeof(float)), may_alias));
  typedef float Entry __attribute__((vector_size(sizeof(Pack)), aligned(sizeof(float)), may_alias));
  // NOLINTEND(modernize-use-using)
  static constexpr int kSides = 2;
  static constexpr int kBlock = 6;
  static WINDCORE_INLINE void spread(const Weight& weight, Entry& out) {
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
    first = __builtin_convertvector(halves[0], Pack);  // second, in case both are one
  }
};

/// Back-substitutes columns [j, j + Columns) of a node, for `Block` entries of x: (index, count).
template <class Form, int Columns, int Block>
WINDCORE_INLINE void backward_block(const Node& node, const typename Form::Weight* panel, Index j,
                                    typename Form::Entry* x, Index count) {
  using Entry = Form::Entry;
  const Index width = node.width;
  const int* rows = node.rows.data();
  auto* own = x + (node.first + j) * count;
  Entry sums[Columns][Block];
  Entry weights[Columns] = {};
  for (int c = 0; c < Columns; ++c) {
    for (int r = 0; r < Block; ++r) sums[c][r] = own[c * count + r];
  }
  for (Index i = std::ssize(node.rows) - 1; i >= j + Columns; --i) {
    const typename Form::Entry* known = x + rows[i] * count;
    const typename Form::Weight* row = panel + i * width + j;
    __builtin_prefetch(row - kAhead);  // the processor does not foresee reads by column
    for (int c = 0; c < Columns; ++c) Form::spread(row[c], weights[c]);
    for (int r = 0; r < Block; ++r) {
      for (int c = 0; c < Columns; ++c) sums[c][r] -= weights[c] * known[r];
    }
  }
#pragma GCC unroll 2
  for (int c = Columns - 1; c >= 0; --c) {
    const typename Form::Weight* row = panel + (j + c) * width + j;
    for (int k = 0; k <= c; ++k) Form::spread(row[k], weights[k]);
#pragma GCC unroll 6
    for (int r = 0; r < Block; ++r) {
      own[c * count + r] = sums[c][r] *= weights[c];
      for (int k = 0; k < c; ++k) sums[k][r] -= weights[k] * sums[c][r];
    }
  }
}

// NOLINTEND(modernize-avoid-c-arrays)

/// L⁻ᵀ x, in one pass over the factor.
template <class Form>
WINDCORE_KERNEL void backward(const Supernodes& pattern, const typename Form::Weight* factor,
                              Pack* x, Index stride, Index sides, double* space) {
  typename Form::Entry* work = reinterpret_cast<Form::Entry*>(space);  // NOLINT(*-use-auto)
  const Index size = pattern.size();
  const Index count = (sides + Form::kSides - 1) / Form::kSides;
  const auto for_each_entry = [&](const auto& visit) WINDCORE_INLINED {
    for (Index r = 0; r < count; ++r) {
      Pack* first = x + r * Form::kSides * size * stride;
      Pack* last = x + (std::min((r + 1) * Form::kSides, sides) - 1) * size * stride;
      for (Index i = 0; i < size; ++i) visit(first + i * stride, last + i * stride, i * count + r);
    }
  };
  for_each_entry([&](Pack* first, Pack* last, Index at)
                     WINDCORE_INLINED { Form::join(*first, *last, work[at]); });
  for (Index s = std::ssize(pattern.nodes()) - 1; s >= 0; --s) {
    const Node& node = pattern.nodes()[s];
    in_blocks<Form::kBlock>(0, count, [&](auto block, Index r) WINDCORE_INLINED {
      in_blocks<2>(0, node.width, [&](auto columns, Index done) WINDCORE_INLINED {
        backward_block<Form, columns, decltype(block)::value>(
            node, factor + node.offset, node.width - done - columns, work + r, count);
      });
    });
  }
  for_each_entry([&](Pack* first, Pack* last, Index at)
                     WINDCORE_INLINED { Form::split(work[at], *first, *last); });
}

template <class Form>
void backward_in_passes(const Supernodes& pattern, const void* factor, Index pack,
                        Eigen::Ref<Matrix>& x) {
  const Index size = pattern.size();
  const Index count = x.cols() / size;
  Vector work(size * kLanes * std::min(count, kMostSides));
  for (Index r = 0; r < count; r += kMostSides) {
    backward<Form>(pattern, static_cast<const Form::Weight*>(factor),
                   as_packs(&x(0, r * size)) + pack, x.rows() / kLanes,
                   std::min(count - r, kMostSides), work.data());
  }
}

WINDCORE_KERNEL void to_single(const double* values, Index count, float* out) {
  for (Index i = 0; i < count; ++i) out[i] = static_cast<float>(values[i]);
}

/// A pivot that is not positive turns its lane's log determinant into NaN or an infinity.
WINDCORE_KERNEL void factorise_pack(const Supernodes& pattern, const Pack* entries, Pack* factor,
                                    Pack* x, Index stride, Index count, double* log_dets) {
  Pack product = Pack{} + 1;  // of pivots, so that logarithms are rare
  Pack sum = {};
  for (const Node& node : pattern.nodes()) {
    Pack* panel = factor + node.offset;
    const Index width = node.width;
    const Index height = std::ssize(node.rows);
    std::fill_n(reinterpret_cast<double*>(panel), kLanes * width * height, 0.0);
    const Pack* entry = entries + node.first_nonzero;
    for (const int place : node.nonzeros) panel[place] = *entry++;
    for (const auto& [from, which] : node.sources) {
      const Node& source = pattern.nodes()[from];
      const auto& update = source.updates[which];
      update_target(factor + source.offset + Index{update.begin} * source.width, source.width,
                    std::ssize(source.rows) - update.begin, update.end - update.begin,
                    update.places.data(), panel, width);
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
    log_dets[lane] = -2 * (sum[lane] + std::log(product[lane]));
  }
}

}  // namespace

LaneCholesky::LaneCholesky(const Supernodes& pattern, Index lanes, Keep keep)
    : pattern_(pattern), keep_(keep), log_dets_(lanes) {
  factors_.resize(start(keep == Keep::everything ? packs() : 1, true));
  if (keep == Keep::rounded) rounded_.resize(start(packs(), true));
}

Index LaneCholesky::start(Index pack, bool all) const {
  return kLanes * (kAhead + (all ? pack * pattern_.entries() : 0));
}

bool LaneCholesky::factorise(Index pack, const Matrix& entries, Matrix& x) {
  double* factor = &factors_(start(pack));
  factorise_pack(pattern_, as_packs(entries.data()), as_packs(factor),
                 x.size() > 0 ? as_packs(x.data()) + pack : nullptr, packs(),
                 x.cols() / pattern_.size(), &log_dets_(kLanes * pack));
  if (keep_ == Keep::rounded)
    to_single(factor, kLanes * pattern_.entries(), &rounded_(start(pack, true)));
  return log_dets_.segment<kLanes>(kLanes * pack).allFinite();
}

void LaneCholesky::solve_upper(Index pack, Eigen::Ref<Matrix> x) const {
  backward_in_passes<Exact>(pattern_, factors_.data() + start(pack), pack, x);
}

void LaneCholesky::solve_upper(Eigen::Ref<Matrix> x) const {
  if (keep_ == Keep::nothing) throw std::logic_error("the factors were not kept");
  for (Index pack = 0; pack < packs(); ++pack) {
    if (keep_ == Keep::rounded) {
      backward_in_passes<Rounded>(pattern_, rounded_.data() + start(pack, true), pack, x);
    } else {
      solve_upper(pack, x);
    }
  }
}

void LaneCholesky::solve_along_path(Index pack, Index column, Pack* x) const {
  const Pack* factor = as_packs(factors_.data() + start(pack));
  pattern_.climb(column,
                 [&](const Node& node) { forward(node, factor + node.offset, x, 1, 0, 1); });
}

void LaneCholesky::solve_lower(Eigen::Ref<Matrix> x) const {
  if (keep_ != Keep::everything) throw std::logic_error("the factors were not kept");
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
