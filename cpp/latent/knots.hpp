// The structure in time of the field, the part of wind power's fluctuations that the farms share.
// To keep fits and forecasts small, the field is defined only at equally spaced times, the "knots".
// It is an AR(1) process from knot to knot, and is interpolated linearly between them. "Steps" are
// the times of the readings, and "leads" are the future steps to forecast.
#pragma once

#include "base/types.hpp"

namespace windcore {

/// Returns the matrix B that interpolates from the knots to the steps, as (steps + leads, knot).
///
/// The knots are `spacing` steps apart, and one lies on the last reading. There are just enough of
/// them to cover the first reading and the last lead. Each row of B sums to one. Throws
/// std::invalid_argument unless `spacing` is finite and at least 1.
Matrix knot_basis(Index steps, Index leads, double spacing);

/// Returns the lower Cholesky factor L of the (size, size) AR(1) correlation matrix rho^|i − j|.
Matrix ar1_root(Index size, double rho);

/// Returns L x for that factor L. It uses the AR(1) recursion, and does not form L.
Matrix ar1_root_times(Matrix x, double rho);

/// Returns x L in the same way.
Matrix times_ar1_root(Matrix x, double rho);

}  // namespace windcore
