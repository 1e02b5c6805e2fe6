#pragma once

#include "linalg/sparse_cholesky.hpp"

namespace windcore {

/// Nested dissection along straight cuts. On a graded mesh it often leaves less fill than minimum
/// degree, and unlike METIS it is quick and keeps no global state. `points`: (vertex, 2).
Permutation dissection_order(const Sparse& symmetric, const Matrix& points);

}  // namespace windcore
