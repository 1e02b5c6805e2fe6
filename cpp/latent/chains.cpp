#include "latent/chains.hpp"

#include <algorithm>
#include <cmath>

#include "base/simd.hpp"

namespace windcore {
namespace {

struct Sweep {
  Index rows, steps, stride;
  double rho;
  const double *precision, *gain, *series;
};

/// The filter forwards, then the disturbance smoother backwards (Durbin and Koopman, 2012).
template <bool Shared>
WINDCORE_INLINE void sweep(const Sweep& in, double* __restrict out, double* __restrict state,
                           double* __restrict carry) {
  const auto [rows, steps, stride, rho, precision, gain, series] = in;
  for (Index t = 0; t < steps; ++t) {
    for (Index i = 0; i < rows; ++i) {
      const Index at = Shared ? t : t * rows + i;
      const double innovation = series[t * stride + i] - rho * state[i];
      state[i] = rho * state[i] + gain[at] * innovation;
      out[t * rows + i] = precision[at] * innovation;
    }
  }
  for (Index t = steps - 1; t >= 0; --t) {
    for (Index i = 0; i < rows; ++i) {
      out[t * rows + i] -= gain[Shared ? t : t * rows + i] * carry[i];
      carry[i] = rho * (out[t * rows + i] + carry[i]);
    }
  }
}

WINDCORE_KERNEL void run_sweep(const Sweep& in, bool shared, double* out, double* state,
                               double* carry) {
  if (shared) {
    sweep<true>(in, out, state, carry);
  } else {
    sweep<false>(in, out, state, carry);
  }
}

}  // namespace

GaussianData GaussianData::from(const Matrix& readings, const std::vector<Index>& inexact) {
  GaussianData data{readings, {}, Vector(readings.cols()), Vector::Zero(readings.rows()), {}};
  double read_steps = 0;
  for (Index t = 0; t < readings.cols(); ++t) {
    const auto missing = readings.col(t).array().isNaN().eval();
    data.common(t) = missing.all() ? kInfinity : 0;
    read_steps += missing.all() ? 0 : 1;
    data.active.array() += (!missing).cast<double>();  // a count, for now
    if (missing.any()) data.values.col(t) = missing.select(0, readings.col(t));
  }
  for (Index site = 0; site < readings.rows(); ++site) {
    const bool gaps = data.active(site) > 0 && data.active(site) < read_steps;
    if (gaps || std::ranges::binary_search(inexact, site)) data.own.push_back(site);
  }
  data.active = data.active.cwiseMin(1);
  if (!data.shared()) {
    data.extra = readings.unaryExpr([](double x) { return std::isnan(x) ? kInfinity : 0; });
  }
  return data;
}

Chains::Chains(const Hyper& hyper, const Matrix& extra)
    : rho_(hyper.local_rho),
      precision_(extra.rows(), extra.cols()),
      gain_(extra.rows(), extra.cols()) {
  const double noise = hyper.noise_sd * hyper.noise_sd;
  const double shock = hyper.local_sd * hyper.local_sd * (1 - rho_) * (1 + rho_);
  Vector variance = Vector::Constant(extra.rows(), hyper.local_sd * hyper.local_sd);
  for (Index t = 0; t < extra.cols(); ++t) {
    for (Index i = 0; i < extra.rows(); ++i) {
      const double predicted = rho_ * rho_ * variance(i) + shock;
      const double error = noise + extra(i, t);
      precision_(i, t) = 1 / (predicted + error);
      gain_(i, t) = predicted * precision_(i, t);
      variance(i) = error < kInfinity ? predicted * error * precision_(i, t) : predicted;
    }
  }
}

void Chains::solve(const Eigen::Ref<const Matrix>& series, Matrix& out) const {
  out.resize(series.rows(), series.cols());
  Vector state = Vector::Zero(series.rows());
  Vector carry = state;
  const Sweep in{series.rows(),     series.cols(), series.outerStride(), rho_,
                 precision_.data(), gain_.data(),  series.data()};
  run_sweep(in, gain_.rows() == 1, out.data(), state.data(), carry.data());
}

Matrix Chains::inverse_diagonal() const {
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
