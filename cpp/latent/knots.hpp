#pragma once

#include "base/types.hpp"

namespace windcore {

/// B, (step, knot): linear interpolation between knots `spacing` steps apart. One knot sits on the
/// last reading, and the others reach the first reading and the last lead. Each row sums to one.
Matrix knot_basis(Index steps, Index leads, double spacing);

/// The lower Cholesky factor of an AR(1) correlation matrix.
Matrix ar1_root(Index size, double rho);

}  // namespace windcore
