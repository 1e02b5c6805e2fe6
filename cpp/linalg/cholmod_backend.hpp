// The CHOLMOD back end of linalg/sparse_cholesky.hpp (Chen, Davis, Hager and Rajamanickam, 2008).
// These functions are defined only in builds with CHOLMOD.
#pragma once

#include "linalg/sparse_cholesky.hpp"

namespace windcore {

/// Returns CHOLMOD's approximate minimum degree ordering of a symmetric matrix.
Permutation cholmod_order(const Sparse& symmetric);

/// Returns a `SparseCholesky` that uses CHOLMOD's supernodal factorisation.
std::unique_ptr<SparseCholesky> make_cholmod_cholesky();

}  // namespace windcore
