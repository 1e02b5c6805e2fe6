// Builds the structure in time of the field, the part of wind power's fluctuations that the farms
// share. The field is defined only at equally spaced times, the "knots", which keeps a fit small.
// This file builds the linear B-spline basis that interpolates from the knots to the readings'
// steps and the forecast's leads. It also multiplies by the lower Cholesky factor of the knots'
// AR(1) correlation matrix, in which `rho` is the correlation between neighbouring knots.
#include "latent/knots.hpp"

#include <algorithm>
#include <cmath>

namespace windcore {

Matrix knot_basis(Index steps, Index leads, double spacing) {
  require(std::isfinite(spacing) && spacing >= 1, "knots must be at least one step apart");
  // The tolerance keeps a rounding error from adding a knot.
  const auto knots_to_cover = [&](Index distance) {
    return static_cast<Index>(std::ceil(static_cast<double>(distance) / spacing - 1e-9));
  };
  const Index knots_before = knots_to_cover(steps - 1);
  Matrix basis(steps + leads, knots_before + 1 + knots_to_cover(leads));
  for (Index k = 0; k < basis.cols(); ++k) {
    for (Index t = 0; t < basis.rows(); ++t) {
      // The time from knot k to step t, in knot spacings. Knot `knots_before` is on the last
      // reading.
      const double offset =
          static_cast<double>(t - steps + 1) / spacing - static_cast<double>(k - knots_before);
      basis(t, k) = std::max(0.0, 1 - std::abs(offset));
    }
  }
  return basis;
}

Matrix ar1_root(Index size, double rho) {
  Matrix root = Matrix::Zero(size, size);
  for (Index j = 0; j < size; ++j) {
    double value = j == 0 ? 1 : std::sqrt((1 - rho) * (1 + rho));
    // Stops before the subnormal numbers, which are slow to compute with.
    for (Index i = j; i < size && std::abs(value) > 1e-30; ++i) {
      root(i, j) = value;
      value *= rho;
    }
  }
  return root;
}

Matrix ar1_root_times(Matrix x, double rho) {
  const double shock_sd = std::sqrt((1 - rho) * (1 + rho));
  for (Index i = 1; i < x.rows(); ++i) x.row(i) = rho * x.row(i - 1) + shock_sd * x.row(i);
  return x;
}

Matrix times_ar1_root(Matrix x, double rho) {
  for (Index j = x.cols() - 2; j >= 0; --j) x.col(j) += rho * x.col(j + 1);
  // The first knot has the full stationary variance, so its column is not scaled.
  x.rightCols(x.cols() - 1) *= std::sqrt((1 - rho) * (1 + rho));
  return x;
}

}  // namespace windcore
