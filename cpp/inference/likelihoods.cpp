#include "inference/likelihoods.hpp"

#include <cmath>

namespace windcore {
namespace {

constexpr Index kRemembered = 16;  // a point and the steps from it, with room to spare

}  // namespace

// Stand-ins have variances that do not scale, and so has the prior of Model T's intercepts.
Likelihoods::Likelihoods(const LatentModel& model, Evidence& evidence, const Control& control)
    : model_(model),
      evidence_(evidence),
      control_(control),
      solver_(model.quick_solver()),
      readings_(static_cast<double>((!model.problem().readings.array().isNaN()).count())) {
  const ModelKind kind = model.problem().model;
  if (!model.gaussian() || kind == ModelKind::temporal) return;
  for (const int sd : {0, 1, 3}) ray_(sd) = has_hyperparameter(kind, sd) ? 1 : 0;
}

void Likelihoods::use(SolverKind solver) {
  solver_ = solver;
  known_.clear();
}

Index Likelihoods::find(const Theta& theta) const {
  for (Index k = 0; ray_(0) > 0 && k < std::ssize(known_); ++k) {
    const Theta offset = theta - known_[k].theta;
    if ((offset - offset(0) * ray_).cwiseAbs().maxCoeff() < 1e-13) return k;
  }
  return -1;
}

Vector Likelihoods::at(const Matrix& thetas) {
  while (std::ssize(known_) > kRemembered) known_.pop_front();
  const Index old = std::ssize(known_);
  std::vector<Index> sources;
  for (const auto& theta : thetas.colwise()) {
    const Index found = find(theta);
    sources.push_back(found >= 0 ? found : std::ssize(known_));
    if (found < 0) known_.emplace_back().theta = theta;
  }
  control_.parallel_for(std::ssize(known_) - old, [&](Index p, int worker) {
    Known& point = known_[old + p];
    point.value = evidence_.at(point.theta, solver_, worker);
    point.remainder = evidence_.posterior(solver_, worker).remainder();
  });
  evaluations_ += std::ssize(known_) - old;
  Vector values(thetas.cols());
  for (Index p = 0; p < thetas.cols(); ++p) {
    const Known& source = known_[sources[p]];
    const bool moves = thetas(0, p) != source.theta(0) && std::isfinite(source.value);
    values(p) = moves ? moved_to(thetas.col(p), source).log_likelihood : source.value;
  }
  return values;
}

Effects Likelihoods::moved_to(const Theta& theta, const Known& from) const {
  return {from.remainder.rescaled(theta(0) - from.theta(0), readings_), model_.effect_precisions()};
}

Effects Likelihoods::effects_at(const Theta& theta) {
  at(theta);
  const Index found = find(theta);
  return moved_to(theta, found >= 0 ? known_[found] : known_.back());
}

}  // namespace windcore
