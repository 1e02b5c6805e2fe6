// Evaluates a wind power model's marginal likelihood at the many values of the hyperparameters that
// a fit tries, in parallel and with a cache. Each value is a "point" `theta`, in which the sds
// appear as their logarithms.
//
// Multiplying every sd by one factor only rescales the readings' covariance. The likelihood at such
// a point follows in closed form from that at a cached point, without another factorisation.
#pragma once

#include <deque>

#include "inference/marginal_likelihood.hpp"

namespace windcore {

/// Evaluates log p(readings | theta) in batches, and remembers the most recent points.
class LikelihoodCache {
 public:
  /// Starts with an empty cache and the model's main solver. All arguments must outlive the object.
  LikelihoodCache(const LatentModel& model, MarginalLikelihood& likelihood, const Control& control);

  /// Returns the direction in theta that scales every sd alike. It is zero if the shortcut does not
  /// apply, which is in the temporal model (Model T) and with readings that are not Gaussian.
  [[nodiscard]] const Theta& scale_direction() const { return scale_direction_; }

  /// Switches to another solver, and empties the cache.
  void set_solver(SolverKind solver);

  /// Returns the log likelihood at each column of the (hyperparameter, point) matrix `thetas`. It
  /// is −∞ where it cannot be computed.
  Vector at(const Matrix& thetas);

  /// Returns the fixed effects' posterior at `theta`, where the likelihood must be finite.
  FixedEffects effects_at(const Theta& theta);

  /// Returns the number of points so far that needed a factorisation.
  [[nodiscard]] Index evaluations() const { return evaluations_; }

 private:
  /// A point at which the likelihood has been computed.
  struct CachedPoint {
    Theta theta;
    double value = -kInfinity;
    SufficientStatistics statistics;
  };

  /// Returns the index of a cached point that differs from `theta` only in scale, or −1.
  [[nodiscard]] Index find(const Theta& theta) const;

  /// Returns the fixed effects and the likelihood at `theta`, by rescaling the cached point `from`.
  [[nodiscard]] FixedEffects rescaled_to(const Theta& theta, const CachedPoint& from) const;

  const LatentModel& model_;
  MarginalLikelihood& likelihood_;
  const Control& control_;
  SolverKind solver_;
  Theta scale_direction_ = Theta::Zero();
  double readings_;                 // the number of readings that are not missing
  std::deque<CachedPoint> cached_;  // oldest first
  Index evaluations_ = 0;
};

}  // namespace windcore
