// Prepares the wind farms' readings for the Kalman filters, and multiplies time series by R⁻¹,
// which the approximations for censored readings need. R is the covariance of a site's (farm's) own
// AR(1) process plus noise. The method is the Kalman filter followed by the disturbance smoother
// (Durbin and Koopman, 2012, chapter 4).
//
// A reading's "extra variance" is added to the noise's, and is infinite in a gap. A site is
// "active" if it has any reading. It is "irregular", and needs a filter of its own, if it is active
// and lacks a step that another site has, or if it has inexact (censored) readings.
#include "latent/local_covariance.hpp"

#include <algorithm>
#include <cmath>

#include "base/simd.hpp"

namespace windcore {
namespace {

/// The inputs of the smoother. All arrays are stored by column, with one column per step.
struct SmootherInput {
  Index rows;
  Index steps;
  Index stride;  // between the columns of `series`
  double rho;
  const double* precision;
  const double* gain;
  const double* series;
};

/// Sets `out` = series R⁻¹ by filtering forwards and then smoothing backwards. If `Shared`, all
/// rows use the same filter. `state` and `carry` are the filter's and the smoother's running
/// values, one per row, and must start at zero.
template <bool Shared>
WINDCORE_INLINE void filter_and_smooth(const SmootherInput& in, double* __restrict out,
                                       double* __restrict state, double* __restrict carry) {
  const auto [rows, steps, stride, rho, precision, gain, series] = in;
  for (Index t = 0; t < steps; ++t) {
    for (Index i = 0; i < rows; ++i) {
      const Index entry = Shared ? t : t * rows + i;
      const double innovation = series[t * stride + i] - rho * state[i];
      state[i] = rho * state[i] + gain[entry] * innovation;
      out[t * rows + i] = precision[entry] * innovation;
    }
  }
  for (Index t = steps - 1; t >= 0; --t) {
    for (Index i = 0; i < rows; ++i) {
      out[t * rows + i] -= gain[Shared ? t : t * rows + i] * carry[i];
      carry[i] = rho * (out[t * rows + i] + carry[i]);
    }
  }
}

/// Calls the version of `filter_and_smooth` that `shared` selects.
WINDCORE_KERNEL void run_smoother(const SmootherInput& in, bool shared, double* out, double* state,
                                  double* carry) {
  if (shared) {
    filter_and_smooth<true>(in, out, state, carry);
  } else {
    filter_and_smooth<false>(in, out, state, carry);
  }
}

}  // namespace

GaussianData GaussianData::from(const Matrix& readings, const std::vector<Index>& inexact) {
  GaussianData data{readings, {}, Vector(readings.cols()), Vector::Zero(readings.rows()), {}};
  double steps_with_readings = 0;
  for (Index t = 0; t < readings.cols(); ++t) {
    const auto missing = readings.col(t).array().isNaN().eval();
    data.common_extra_variance(t) = missing.all() ? kInfinity : 0;
    steps_with_readings += missing.all() ? 0 : 1;
    data.active.array() += (!missing).cast<double>();  // counts readings until it is clipped below
    if (missing.any()) data.values.col(t) = missing.select(0, readings.col(t));
  }
  for (Index site = 0; site < readings.rows(); ++site) {
    const bool has_own_gaps = data.active(site) > 0 && data.active(site) < steps_with_readings;
    if (has_own_gaps || std::ranges::binary_search(inexact, site))
      data.irregular_sites.push_back(site);
  }
  data.active = data.active.cwiseMin(1);
  if (!data.all_regular()) {
    data.extra_variance =
        readings.unaryExpr([](double x) { return std::isnan(x) ? kInfinity : 0; });
  }
  return data;
}

LocalCovariance::LocalCovariance(const Hyperparameters& hyper, const Matrix& extra_variance)
    : rho_(hyper.local_rho),
      precision_(extra_variance.rows(), extra_variance.cols()),
      gain_(extra_variance.rows(), extra_variance.cols()) {
  const double noise_variance = hyper.noise_sd * hyper.noise_sd;
  const double shock_variance = hyper.local_sd * hyper.local_sd * (1 - rho_) * (1 + rho_);
  Vector variance = Vector::Constant(extra_variance.rows(), hyper.local_sd * hyper.local_sd);
  for (Index t = 0; t < extra_variance.cols(); ++t) {
    for (Index i = 0; i < extra_variance.rows(); ++i) {
      const double predicted = rho_ * rho_ * variance(i) + shock_variance;
      const double error_variance = noise_variance + extra_variance(i, t);
      // In a gap the error variance is infinite, so the precision and the gain come out as zero.
      precision_(i, t) = 1 / (predicted + error_variance);
      gain_(i, t) = predicted * precision_(i, t);
      variance(i) =
          error_variance < kInfinity ? predicted * error_variance * precision_(i, t) : predicted;
    }
  }
}

void LocalCovariance::solve(const Eigen::Ref<const Matrix>& series, Matrix& out) const {
  out.resize(series.rows(), series.cols());
  Vector state = Vector::Zero(series.rows());
  Vector carry = state;
  const SmootherInput in{series.rows(),     series.cols(), series.outerStride(), rho_,
                         precision_.data(), gain_.data(),  series.data()};
  run_smoother(in, gain_.rows() == 1, out.data(), state.data(), carry.data());
}

// This is the smoother's backward recursion for variances.
Matrix LocalCovariance::inverse_diagonal() const {
  Matrix diagonal(gain_.rows(), gain_.cols());
  for (Index i = 0; i < gain_.rows(); ++i) {
    double carry = 0;
    for (Index t = gain_.cols() - 1; t >= 0; --t) {
      const double gain = gain_(i, t);
      diagonal(i, t) = precision_(i, t) + gain * gain * carry;
      carry = rho_ * rho_ * (precision_(i, t) + (1 - gain) * (1 - gain) * carry);
    }
  }
  return diagonal;
}

}  // namespace windcore
