#pragma once

#include "base/types.hpp"

namespace windcore {

// Dense kernels of our own, because Eigen cannot pick its vector instructions at run time.

/// a b.
Matrix product(const Eigen::Ref<const Matrix>& a, const Eigen::Ref<const Matrix>& b);

/// Overwrites the lower triangle with its Cholesky factor, and spoils the rest. False if the matrix
/// is not positive definite.
bool factorise_in_place(Matrix& matrix);

/// S with S S' = a matrix that may be singular. It has a column for each pivot above `negligible`.
Matrix semidefinite_root(const Matrix& matrix, double negligible);

}  // namespace windcore
