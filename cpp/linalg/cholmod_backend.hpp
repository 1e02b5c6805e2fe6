#pragma once

#include "linalg/sparse_cholesky.hpp"

namespace windcore {

// Defined only in builds with CHOLMOD.
Permutation cholmod_order(const Sparse& symmetric);
std::unique_ptr<SparseCholesky> make_cholmod_cholesky();

}  // namespace windcore
