// Dense matrix products and Cholesky factorisations. The solvers of the wind power models use them
// at every likelihood evaluation, to change the basis in time and to correct for missing readings.
// Eigen has these too, but it fixes its vector instructions at compile time. These functions use
// AVX2 whenever the processor has it. A "lane" is one of the kLanes (four) positions of a SIMD
// vector.
#pragma once

#include "base/types.hpp"

namespace windcore {

/// Returns `columns` with columns of zeros appended, so that it has `count` columns in all.
Matrix padded(const Matrix& columns, Index count);

/// Writes to out[i] the dot product of row i of `a` with row i of `b`. Both are (lanes, length)
/// arrays stored by column, and `lanes` is a multiple of kLanes.
void dot_by_lane(const double* a, const double* b, Index length, Index lanes, double* out);

/// Returns the matrix product a b.
Matrix product(const Eigen::Ref<const Matrix>& a, const Eigen::Ref<const Matrix>& b);

/// Returns the symmetric matrix a a'.
Matrix outer_product(const Matrix& a);

/// Overwrites the lower triangle of a symmetric matrix with its Cholesky factor, and leaves
/// arbitrary values above the diagonal. Returns false if the matrix is not positive definite.
bool factorise_in_place(Matrix& matrix);

/// Returns S with S S' = `matrix`, which is positive semidefinite and may be singular. The method
/// is Cholesky with diagonal pivoting (Higham, 1990). It stops when no pivot exceeds `negligible`,
/// so the number of columns of S is the numerical rank.
Matrix semidefinite_root(const Matrix& matrix, double negligible);

}  // namespace windcore
