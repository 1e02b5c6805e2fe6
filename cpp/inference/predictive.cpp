#include "inference/predictive.hpp"

#include "base/simd.hpp"

namespace windcore {
namespace {

WINDCORE_INLINE double dot(const double* a, const double* b, Index size) {
  Pack sums = {};
  Index k = 0;
  for (; k + kLanes <= size; k += kLanes) sums += *as_packs(a + k) * *as_packs(b + k);
  double sum = (sums[0] + sums[2]) + (sums[1] + sums[3]);
  for (; k < size; ++k) sum += a[k] * b[k];
  return sum;
}

/// reduced: (target, future knot and then the local term).
WINDCORE_KERNEL void contract(const Matrix& field, const Matrix& future_modes,
                              const Matrix& state_modes, const std::vector<Index>& targets,
                              double* reduced) {
  const Index count = std::ssize(targets);
  const Index modes = field.rows();
  for (Index j = 0; j < count; ++j) {
    const double* own = field.data() + targets[j] * modes;
    Index k = 0;
    for (; k < future_modes.cols(); ++k) {
      reduced[k * count + j] = dot(own, future_modes.data() + k * modes, modes);
    }
    reduced[k * count + j] = -dot(own, state_modes.data() + targets[j] * modes, modes);
  }
}

WINDCORE_KERNEL void advance(Index count, double rho, const double* mean, const double* sd,
                             const double* gain, const double* normals, double* __restrict state,
                             double* __restrict out) {
  for (Index j = 0; j < count; ++j) {
    const double predicted = rho * state[j];
    out[j] = mean[j] + predicted + sd[j] * normals[j];
    state[j] = predicted + gain[j] * normals[j];
  }
}

WINDCORE_KERNEL void add_scaled(Index count, double scale, const double* x,
                                double* __restrict out) {
  for (Index j = 0; j < count; ++j) out[j] += scale * x[j];
}

}  // namespace

Predictive::Predictive(Posterior& posterior, const Hyper& hyper, const std::vector<Index>& targets)
    : posterior_(posterior), targets_(targets), rho_(hyper.local_rho) {
  const LatentModel& model = posterior.model();
  const Index leads = model.leads();
  while (model.basis()(model.steps(), first_knot_) == 0) ++first_knot_;
  const Matrix& modes = posterior.solver().modes();
  future_modes_ = modes.bottomRows(model.knots() - first_knot_).transpose();
  state_modes_ = modes.transpose() * posterior.knot_states();

  // A unit of a fixed effect adds its regressor, less what the field and the chains then give up.
  const auto explained = posterior.explained_fields();
  mean_ = extrapolate(explained[0], posterior.series_states().col(0));
  const Matrix root = posterior.effect_root();
  effect_paths_.assign(model.effects(), Matrix::Zero(mean_.rows(), leads));
  for (Index e = 0; e < model.effects(); ++e) {
    Matrix unit = -extrapolate(explained[1 + e], posterior.series_states().col(1 + e));
    if (e < model.intercepts()) {
      unit.array() += 1;
    } else {
      const Matrix& covariate = model.problem().covariates[e - model.intercepts()];
      unit += covariate(targets, Eigen::seqN(model.steps(), leads));
    }
    mean_ += posterior.effect_mean()(e) * unit;
    for (Index k = 0; k < model.effects(); ++k) effect_paths_[k] += root(e, k) * unit;
  }

  // Running the filter on into the future takes one normal number a value, not two.
  const Vector& ends = posterior.chains().end_variance();
  const double local = hyper.local_sd * hyper.local_sd;
  const double noise = hyper.noise_sd * hyper.noise_sd;
  Eigen::ArrayXd variance(mean_.rows());
  for (Index j = 0; j < variance.size(); ++j) {
    const bool active = model.data().active(targets[j]) > 0;
    variance(j) = active ? ends(ends.size() == 1 ? 0 : targets[j]) : local;
  }
  sd_.resizeLike(mean_);
  gain_.resizeLike(mean_);
  for (Index h = 0; h < leads; ++h) {
    variance = rho_ * rho_ * variance + local * (1 - rho_) * (1 + rho_);
    sd_.col(h) = (variance + noise).sqrt();
    gain_.col(h) = variance / sd_.col(h).array();
    variance *= noise / (variance + noise);
  }
}

Matrix Predictive::extrapolate(const Matrix& field, const Vector& state) const {
  const LatentModel& model = posterior_.model();
  const Index future = model.knots() - first_knot_;
  Vector local = state - posterior_.knot_states().cwiseProduct(field).colwise().sum().transpose();
  Matrix all = field.bottomRows(future).transpose() *
               model.basis().bottomRightCorner(model.leads(), future).transpose();
  for (Index h = 0; h < model.leads(); ++h) all.col(h) += local *= rho_;
  return all(targets_, Eigen::all);
}

Matrix Predictive::reduce(const Matrix& field) const {
  Matrix reduced(mean_.rows(), future_modes_.cols() + 1);
  contract(field, future_modes_, state_modes_, targets_, reduced.data());
  return reduced;
}

void Predictive::path(Matrix reduced, const double* normals, double* out) const {
  const LatentModel& model = posterior_.model();
  const Index count = mean_.rows();
  const Index future = future_modes_.cols();
  for (Index h = 0; h < mean_.cols(); ++h, out += count) {
    advance(count, rho_, &mean_(0, h), &sd_(0, h), &gain_(0, h), normals + h * count,
            &reduced(0, future), out);
    for (Index k = 0; k < future; ++k) {
      const double weight = model.basis()(model.steps() + h, first_knot_ + k);
      if (weight != 0) add_scaled(count, weight, &reduced(0, k), out);
    }
    for (Index e = 0; e < std::ssize(effect_paths_); ++e) {
      add_scaled(count, normals[mean_.size() + e], &effect_paths_[e](0, h), out);
    }
  }
}

}  // namespace windcore
