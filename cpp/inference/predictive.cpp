// Builds the paths of future wind power that make up a forecast, at one value of the
// hyperparameters. A path covers each "lead" (future step) at each "target" (farm to forecast), on
// the logit scale.
//
// The "field", the random process that the farms share, arrives as coefficients of basis vectors in
// time, the "modes". It is evaluated at its "knots" in time, and interpolated between them. Each
// farm's "local" AR(1) term and noise are simulated in the innovations form of the Kalman filter
// (Durbin and Koopman, 2012). Series 0 is the readings, and series 1 + e is the regressor of fixed
// effect e.
#include "inference/predictive.hpp"

#include <algorithm>
#include <array>

#include "base/simd.hpp"

namespace windcore {
namespace {

/// Sets out[j] to the dot product of `weights` with target j's column of the (mode, site) `field`.
/// `weights` is one vector over the modes, or a (mode, site) matrix if `by_site`. Four targets are
/// summed at once, because a single short sum would be limited by the latency of its additions.
WINDCORE_KERNEL void dot_at_targets(const Matrix& field, const double* weights, bool by_site,
                                    const std::vector<Index>& targets, double* __restrict out) {
  const Index count = std::ssize(targets);
  const Index modes = field.rows();
  const Index packed = modes - modes % kLanes;
  for (Index first = 0; first < count; first += 4) {
    std::array<const double*, 4> columns{};
    std::array<const double*, 4> factors{};
    for (int j = 0; j < 4; ++j) {
      // A last group of fewer than four repeats the last target, and its spare sums are discarded.
      const Index start = targets[std::min(first + j, count - 1)] * modes;
      columns[j] = field.data() + start;
      factors[j] = weights + (by_site ? start : 0);
    }
    Pack sums[4] = {};  // NOLINT(modernize-avoid-c-arrays): std::array would drop the attributes
    for (Index k = 0; k < packed; k += kLanes) {
      for (int j = 0; j < 4; ++j) sums[j] += *as_packs(columns[j] + k) * *as_packs(factors[j] + k);
    }
    Pack totals;
    for (int j = 0; j < 4; ++j) totals[j] = lane_sum(sums[j]);
    for (Index k = packed; k < modes; ++k) {
      for (int j = 0; j < 4; ++j) totals[j] += columns[j][k] * factors[j][k];
    }
    for (int j = 0; j < 4; ++j) {
      if (first + j < count) out[first + j] = totals[j];
    }
  }
}

/// The inputs for one lead. Each pointer is to an array over the targets.
template <class Real>
struct LeadArrays {
  const Real *mean, *sd, *gain, *normals;
  const Real *before, *after;  // the field at the knots on either side of the lead
  Real share;                  // the interpolation weight of the knot after
};

/// Writes one lead's values for `count` targets to `out`, and advances their local terms in
/// `state`.
template <class Real>
WINDCORE_KERNEL void advance_one_lead(Index count, Real rho, const LeadArrays<Real>& lead,
                                      Real* __restrict state, Real* __restrict out) {
  const auto [mean, sd, gain, normals, before, after, share] = lead;
  for (Index j = 0; j < count; ++j) {
    const Real predicted = rho * state[j];
    out[j] =
        (mean[j] + predicted + sd[j] * normals[j]) + (before[j] + share * (after[j] - before[j]));
    state[j] = predicted + gain[j] * normals[j];
  }
}

/// Adds scale × x to `out`.
template <class Real>
WINDCORE_KERNEL void add_scaled(Index count, Real scale, const Real* x, Real* __restrict out) {
  for (Index j = 0; j < count; ++j) out[j] += scale * x[j];
}

}  // namespace

template <class Real>
Predictive<Real>::Predictive(Posterior& posterior, const Hyperparameters& hyper,
                             const std::vector<Index>& targets)
    : posterior_(posterior), targets_(targets), rho_(hyper.local_rho) {
  const LatentModel& model = posterior.model();
  while (model.basis()(model.steps(), first_knot_) == 0) ++first_knot_;
  future_modes_ = posterior.solver().modes().bottomRows(model.knots() - first_knot_).transpose();
  // The sign is negative because what the field explains of the readings is taken from the local
  // term.
  state_modes_ = -posterior.solver().to_modes(posterior.information().knot_states());
  set_means(posterior);
  set_innovations(hyper);
}

// One unit of a fixed effect adds its future regressor to the forecast. It also takes its past
// regressor out of the readings, which lowers the forecast of the field and the local terms.
template <class Real>
void Predictive<Real>::set_means(Posterior& posterior) {
  const LatentModel& model = posterior.model();
  const auto fields = posterior.solver().solutions();
  const Matrix states = posterior.series_states();
  Matrix mean = extrapolate(fields[0], states.col(0));
  const Matrix root = posterior.effect_root();
  effect_paths_.assign(model.effects(), Table::Zero(mean.rows(), mean.cols()));
  for (Index e = 0; e < model.effects(); ++e) {
    Matrix per_unit = -extrapolate(fields[1 + e], states.col(1 + e));
    if (e < model.intercepts()) {
      per_unit.array() += 1;
    } else {
      const Matrix& covariate = model.problem().covariates[e - model.intercepts()];
      per_unit += covariate(targets_, Eigen::seqN(model.steps(), model.leads()));
    }
    mean += posterior.effect_mean()(e) * per_unit;
    for (Index k = 0; k < model.effects(); ++k)
      effect_paths_[k] += (root(e, k) * per_unit).cast<Real>();
  }
  mean_ = mean.cast<Real>();
}

// Running the Kalman filter on into the future needs one normal number per value. Drawing the local
// term and the noise separately would need two.
template <class Real>
void Predictive<Real>::set_innovations(const Hyperparameters& hyper) {
  const Vector& end_variances = posterior_.information().end_variance();
  const double local = hyper.local_sd * hyper.local_sd;
  const double noise = hyper.noise_sd * hyper.noise_sd;
  Eigen::ArrayXd variance(mean_.rows());
  for (Index j = 0; j < variance.size(); ++j) {
    // A farm without readings keeps the local term's prior variance.
    const bool active = posterior_.model().data().active(targets_[j]) > 0;
    variance(j) = active ? end_variances(targets_[j]) : local;
  }
  sd_.resizeLike(mean_);
  gain_.resizeLike(mean_);
  for (Index h = 0; h < mean_.cols(); ++h) {
    variance = rho_ * rho_ * variance + local * (1 - rho_) * (1 + rho_);
    const Eigen::ArrayXd sd = (variance + noise).sqrt();
    sd_.col(h) = sd.cast<Real>();
    gain_.col(h) = (variance / sd).cast<Real>();
    variance *= noise / (variance + noise);
  }
}

template <class Real>
Matrix Predictive<Real>::extrapolate(const Matrix& field, const Vector& state) const {
  const LatentModel& model = posterior_.model();
  const Index future = future_modes_.cols();
  const Matrix inputs = future_inputs(field);
  Vector local = state(targets_) + inputs.col(future);
  Matrix paths =
      inputs.leftCols(future) * model.basis().bottomRightCorner(model.leads(), future).transpose();
  // The local term's mean decays by ρ at each lead, before it is added.
  for (Index h = 0; h < model.leads(); ++h) paths.col(h) += local *= rho_;
  return paths;
}

template <class Real>
Matrix Predictive<Real>::future_inputs(const Matrix& field) const {
  Matrix inputs(std::ssize(targets_), future_modes_.cols() + 1);
  for (Index k = 0; k < future_modes_.cols(); ++k) {
    dot_at_targets(field, future_modes_.col(k).data(), false, targets_, &inputs(0, k));
  }
  dot_at_targets(field, state_modes_.data(), true, targets_, &inputs(0, future_modes_.cols()));
  return inputs;
}

template <class Real>
void Predictive<Real>::path(Table inputs, const Real* normals, Real* out) const {
  const LatentModel& model = posterior_.model();
  const Index count = mean_.rows();
  const Index future = future_modes_.cols();
  for (Index h = 0, k = 0; h < mean_.cols(); ++h, out += count) {
    const auto weights = model.basis().row(model.steps() + h).tail(future);
    while (weights(k) == 0) ++k;
    const LeadArrays<Real> lead{.mean = &mean_(0, h),
                                .sd = &sd_(0, h),
                                .gain = &gain_(0, h),
                                .normals = normals + h * count,
                                .before = &inputs(0, k),
                                .after = &inputs(0, std::min(k + 1, future - 1)),
                                .share = static_cast<Real>(1 - weights(k))};
    // The last column of `inputs`, which is a copy, serves as the local terms' running state.
    advance_one_lead(count, static_cast<Real>(rho_), lead, &inputs(0, future), out);
    for (Index e = 0; e < std::ssize(effect_paths_); ++e) {
      add_scaled(count, normals[mean_.size() + e], &effect_paths_[e](0, h), out);
    }
  }
}

template class Predictive<float>;
template class Predictive<double>;

}  // namespace windcore
