// Evaluates batches of marginal likelihoods in parallel, for the search that fits a wind power
// model. A "point" `theta` holds the hyperparameters. Its entries 0, 1 and 3 are the log sds of the
// noise, of each farm's own AR(1) term, and of the random field that the farms share. A point that
// differs from a cached one only by a common factor on all sds is computed by rescaling, which
// saves a factorisation. Entry 0 measures that factor.
#include "inference/likelihood_cache.hpp"

#include <cmath>

namespace windcore {
namespace {

constexpr Index kCacheSize = 16;  // enough for a point and its finite-difference steps

}  // namespace

LikelihoodCache::LikelihoodCache(const LatentModel& model, MarginalLikelihood& likelihood,
                                 const Control& control)
    : model_(model),
      likelihood_(likelihood),
      control_(control),
      solver_(model.main_solver()),
      readings_(static_cast<double>((!model.problem().readings.array().isNaN()).count())) {
  const ModelKind kind = model.problem().model;
  // Rescaling needs every variance to scale. Those of the pseudo-observations that replace censored
  // readings do not, and neither does the prior variance of the temporal model's intercepts.
  if (!model.gaussian() || kind == ModelKind::temporal) return;
  for (const int sd : {0, 1, 3}) scale_direction_(sd) = has_hyperparameter(kind, sd) ? 1 : 0;
}

void LikelihoodCache::set_solver(SolverKind solver) {
  solver_ = solver;
  cached_.clear();
}

Index LikelihoodCache::find(const Theta& theta) const {
  // If rescaling does not apply, nothing is ever found, and every point is computed afresh.
  for (Index k = 0; scale_direction_(0) > 0 && k < std::ssize(cached_); ++k) {
    const Theta offset = theta - cached_[k].theta;
    if ((offset - offset(0) * scale_direction_).cwiseAbs().maxCoeff() < 1e-13) return k;
  }
  return -1;
}

Vector LikelihoodCache::at(const Matrix& thetas) {
  // Old points are dropped only here, so that indices stay valid throughout the batch.
  while (std::ssize(cached_) > kCacheSize) cached_.pop_front();
  const Index first_new = std::ssize(cached_);
  std::vector<Index> sources;  // for each theta, the cached point that gives its value
  for (const auto& theta : thetas.colwise()) {
    const Index index = find(theta);
    sources.push_back(index >= 0 ? index : std::ssize(cached_));
    if (index < 0) cached_.emplace_back().theta = theta;
  }
  control_.parallel_for(std::ssize(cached_) - first_new, [&](Index p, int worker) {
    CachedPoint& point = cached_[first_new + p];
    point.value = likelihood_.at(point.theta, solver_, worker);
    point.statistics = likelihood_.posterior(solver_, worker).statistics();
  });
  evaluations_ += std::ssize(cached_) - first_new;
  Vector values(thetas.cols());
  for (Index p = 0; p < thetas.cols(); ++p) {
    const CachedPoint& source = cached_[sources[p]];
    const bool needs_rescaling = thetas(0, p) != source.theta(0) && std::isfinite(source.value);
    values(p) = needs_rescaling ? rescaled_to(thetas.col(p), source).log_likelihood : source.value;
  }
  return values;
}

FixedEffects LikelihoodCache::rescaled_to(const Theta& theta, const CachedPoint& from) const {
  return {from.statistics.rescaled(theta(0) - from.theta(0), readings_),
          model_.effect_precisions()};
}

FixedEffects LikelihoodCache::effects_at(const Theta& theta) {
  // This puts `theta` in the cache. If `find` then fails, as it does without rescaling, `theta` is
  // the newest entry.
  at(theta);
  const Index index = find(theta);
  return rescaled_to(theta, index >= 0 ? cached_[index] : cached_.back());
}

}  // namespace windcore
