#pragma once

#include "base/types.hpp"

namespace windcore {

/// B, (step, knot): linear interpolation between knots `spacing` steps apart. One knot sits on the
/// last reading, and the others reach the first reading and the last lead. Each row sums to one.
Matrix knot_basis(Index steps, Index leads, double spacing);

/// L, the lower Cholesky factor of an AR(1) correlation matrix.
Matrix ar1_root(Index size, double rho);
/// L x and x L, by the AR(1)'s recursion.
Matrix ar1_root_times(Matrix x, double rho);
Matrix times_ar1_root(Matrix x, double rho);

}  // namespace windcore
