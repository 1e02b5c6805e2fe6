// A fill-reducing ordering for matrices on a mesh, by geometric nested dissection (George, 1973).
// The spatial wind power models are defined on a mesh of triangles around the farms. A fit
// factorises sparse matrices on that mesh many times, and the order of the vertices sets how long
// that takes.
#pragma once

#include "linalg/sparse_cholesky.hpp"

namespace windcore {

/// Returns an ordering of the vertices that keeps the Cholesky factor of `symmetric` sparse.
/// `points` is (vertex, 2): the coordinates of each row of the matrix.
///
/// The mesh is cut in two along a straight line, the vertices that separate the halves are ordered
/// last, and each half is treated likewise. On a mesh with triangles of varied sizes, this often
/// gives a sparser factor than minimum degree. Unlike METIS, it is quick and has no global state.
Permutation dissection_order(const Sparse& symmetric, const Matrix& points);

}  // namespace windcore
