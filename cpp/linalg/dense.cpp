// The dense matrix products and Cholesky factorisations that the wind power models' solvers use at
// every likelihood evaluation. They rest on `add_product`, a matrix multiplication in tiles that
// fit the SIMD registers. A "pack" is a SIMD vector of kLanes (four) doubles, its "lanes". The
// Cholesky factorisation is the blocked, left-looking one (Golub and Van Loan, 2013).
#include "linalg/dense.hpp"

#include <algorithm>
#include <cmath>

#include "base/simd.hpp"

namespace windcore {
namespace {

constexpr Index kPanel = 48;  // columns that the Cholesky factorisation updates in one pass

/// The arguments of out += sign × a b, where `a` is (rows, depth) and `b` is (depth, columns). `a`
/// and `out` are stored by column, and `b` may have any two strides.
struct ProductOperands {
  Index rows;
  Index depth;
  Index columns;
  double sign;
  const double* a;
  Index a_stride;
  const double* b;
  Index b_row_stride, b_column_stride;
  double* out;
  Index out_stride;
};

/// Adds the product to the tile of `out` that starts at (row, column) and has `Packs` packs of rows
/// and `Columns` columns. Its first `skipped` rows are left unchanged.
template <int Packs, int Columns>
WINDCORE_INLINE void add_tile(const ProductOperands& in, Index row, Index column, Index skipped) {
  Pack sums[Packs][Columns] = {};  // NOLINT(modernize-avoid-c-arrays): stays in registers
  const double* a = in.a + row;
  const double* b = in.b + column * in.b_column_stride;
  for (Index k = 0; k < in.depth; ++k, a += in.a_stride, b += in.b_row_stride) {
#pragma GCC unroll 4
    for (int j = 0; j < Columns; ++j) {
#pragma GCC unroll 3
      for (int i = 0; i < Packs; ++i) sums[i][j] += as_packs(a)[i] * b[j * in.b_column_stride];
    }
  }
  Pack signs = Pack{} + in.sign;
  for (int lane = 0; lane < skipped; ++lane) signs[lane] = 0;
#pragma GCC unroll 4
  for (int j = 0; j < Columns; ++j) {
    Pack* out = as_packs(in.out + (column + j) * in.out_stride + row);
#pragma GCC unroll 3
    for (int i = 0; i < Packs; ++i) out[i] += signs * sums[i][j];
  }
}

/// Computes out += sign × a b.
WINDCORE_KERNEL void add_product(const ProductOperands& in) {
  const auto add_strip = [&](auto packs, Index row, Index skipped) WINDCORE_INLINED {
    in_blocks<4>(0, in.columns, [&](auto columns, Index column) WINDCORE_INLINED {
      add_tile<decltype(packs)::value, columns>(in, row, column, skipped);
    });
  };
  // With fewer rows than one pack holds, a tile would reach outside the arrays.
  if (in.rows < kLanes) {
    for (Index j = 0; j < in.columns; ++j) {
      for (Index k = 0; k < in.depth; ++k) {
        const double factor = in.sign * in.b[k * in.b_row_stride + j * in.b_column_stride];
        for (Index i = 0; i < in.rows; ++i)
          in.out[j * in.out_stride + i] += factor * in.a[k * in.a_stride + i];
      }
    }
    return;
  }
  in_blocks<3>(0, in.rows / kLanes, [&](auto packs, Index pack) WINDCORE_INLINED {
    add_strip(packs, pack * kLanes, 0);
  });
  // The rows that do not fill a pack get one that overlaps the rows before, which it skips.
  if (const Index leftover = in.rows % kLanes; leftover > 0) {
    add_strip(std::integral_constant<int, 1>(), in.rows - kLanes, kLanes - leftover);
  }
}

/// Subtracts the contribution of the finished Cholesky columns [from, first) from the `count`
/// columns that start at `first`.
void update_columns(Matrix& matrix, Index from, Index first, Index count) {
  if (from == first) return;
  const Index size = matrix.rows();
  // The same entries serve as both factors. Swapping the strides transposes the second.
  const double* finished = &matrix(first, from);
  add_product({size - first, first - from, count, -1, finished, size, finished, size, 1,
               &matrix(first, first), size});
}

/// Computes the lane-wise dot products of two arrays of `length` entries, each `packs` packs wide.
WINDCORE_KERNEL void dot_packs(const Pack* a, const Pack* b, Index length, Index packs, Pack* out) {
  in_blocks<5>(0, packs, [&](auto size, Index first) WINDCORE_INLINED {
    constexpr int kSize = size;
    Pack sums[kSize] = {};  // NOLINT(modernize-avoid-c-arrays): stays in registers
    for (Index entry = first; entry < length * packs; entry += packs) {
#pragma GCC unroll 5
      for (int p = 0; p < kSize; ++p) sums[p] += a[entry + p] * b[entry + p];
    }
    for (int p = 0; p < kSize; ++p) out[first + p] = sums[p];
  });
}

}  // namespace

Matrix padded(const Matrix& columns, Index count) {
  Matrix result = Matrix::Zero(columns.rows(), count);
  result.leftCols(columns.cols()) = columns;
  return result;
}

void dot_by_lane(const double* a, const double* b, Index length, Index lanes, double* out) {
  dot_packs(as_packs(a), as_packs(b), length, lanes / kLanes, as_packs(out));
}

Matrix product(const Eigen::Ref<const Matrix>& a, const Eigen::Ref<const Matrix>& b) {
  Matrix result = Matrix::Zero(a.rows(), b.cols());
  add_product({a.rows(), a.cols(), b.cols(), 1, a.data(), a.outerStride(), b.data(), 1,
               b.outerStride(), result.data(), result.rows()});
  return result;
}

Matrix outer_product(const Matrix& a) {
  constexpr Index kColumns = 12;
  const Index size = a.rows();
  Matrix result = Matrix::Zero(size, size);
  for (Index j = 0; j < size && a.cols() > 0; j += kColumns) {
    add_product({size - j, a.cols(), std::min(kColumns, size - j), 1, &a(j, 0), size, &a(j, 0),
                 size, 1, &result(j, j), size});
  }
  return result.selfadjointView<Eigen::Lower>();
}

bool factorise_in_place(Matrix& matrix) {
  const Index size = matrix.rows();
  for (Index j = 0; j < size; ++j) {
    // Column j is updated in three stages: with its panel, with its group of four, and then alone.
    if (j % kPanel == 0) update_columns(matrix, 0, j, std::min(kPanel, size - j));
    if (j % 4 == 0) update_columns(matrix, j - j % kPanel, j, std::min<Index>(4, size - j));
    update_columns(matrix, j - j % 4, j, 1);
    // The negated test also rejects NaN.
    if (!(matrix(j, j) > 0)) return false;
    matrix.col(j).tail(size - j) *= 1 / std::sqrt(matrix(j, j));
  }
  return true;
}

// Taking the largest remaining pivot first makes it safe to stop at the numerical rank. Eigen's
// LDLT is no substitute: it pivots on the original diagonal, and can divide by a rounding error.
Matrix semidefinite_root(const Matrix& matrix, double negligible) {
  Matrix root(matrix.rows(), matrix.cols());
  Vector remaining = matrix.diagonal();
  Index rank = 0;
  for (Index pivot = 0; rank < root.cols() && remaining.maxCoeff(&pivot) > negligible; ++rank) {
    root.col(rank) = matrix.col(pivot);
    add_product({root.rows(), rank, 1, -1, root.data(), root.rows(), &root(pivot, 0), root.rows(),
                 0, &root(0, rank), root.rows()});
    root.col(rank) /= std::sqrt(remaining(pivot));
    remaining -= root.col(rank).cwiseAbs2();
    // Rounding may leave a remainder, which must not be chosen as a pivot again.
    remaining(pivot) = 0;
  }
  return root.leftCols(rank);
}

}  // namespace windcore
