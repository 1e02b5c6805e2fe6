#pragma once

#include "base/types.hpp"

namespace windcore {

// Dense kernels of our own, because Eigen cannot pick its vector instructions at run time.

/// With columns of zeros added, up to `count`.
Matrix padded(const Matrix& columns, Index count);

/// The dot product of each row of two (lanes, length) arrays, whose columns are whole packs.
void dot_by_lane(const double* a, const double* b, Index length, Index lanes, double* out);

/// a b.
Matrix product(const Eigen::Ref<const Matrix>& a, const Eigen::Ref<const Matrix>& b);

/// a a'.
Matrix outer_product(const Matrix& a);

/// Overwrites the lower triangle with its Cholesky factor, and spoils the rest. False if the matrix
/// is not positive definite.
bool factorise_in_place(Matrix& matrix);

/// S with S S' = a matrix that may be singular. It has a column for each pivot above `negligible`.
Matrix semidefinite_root(const Matrix& matrix, double negligible);

}  // namespace windcore
