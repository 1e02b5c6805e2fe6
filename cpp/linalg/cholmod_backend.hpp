// Sparse Cholesky factorisation by the CHOLMOD library (Chen, Davis, Hager and Rajamanickam, 2008).
// The spatial wind power models use it to order their mesh, and in the general solver, whose one
// large matrix it factorises much faster than Eigen does. These functions are defined only in
// builds with CHOLMOD.
#pragma once

#include "linalg/sparse_cholesky.hpp"

namespace windcore {

/// Returns CHOLMOD's approximate minimum degree ordering of a symmetric matrix.
Permutation cholmod_order(const Sparse& symmetric);

/// Returns a `SparseCholesky` that uses CHOLMOD's supernodal factorisation.
std::unique_ptr<SparseCholesky> make_cholmod_cholesky();

}  // namespace windcore
