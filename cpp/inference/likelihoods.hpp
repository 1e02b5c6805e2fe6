#pragma once

#include <deque>

#include "inference/evidence.hpp"

namespace windcore {

/// log p(readings | theta) at many points, in parallel. A point that differs from a recent one only
/// in the overall scale takes no factorisation.
class Likelihoods {
 public:
  /// All must outlive the object.
  Likelihoods(const LatentModel& model, Evidence& evidence, const Control& control);

  /// The direction in theta that scales every sd, or zero if that is not free for this model.
  [[nodiscard]] const Theta& ray() const { return ray_; }
  /// From now on, in place of the quick solver.
  void use(SolverKind solver);
  /// For a (hyperparameter, point) matrix.
  Vector at(const Matrix& thetas);
  /// The fixed effects at a point where the likelihood is finite.
  Effects effects_at(const Theta& theta);
  [[nodiscard]] Index evaluations() const { return evaluations_; }

 private:
  struct Known {
    Theta theta;
    double value = -kInfinity;
    Remainder remainder;
  };

  [[nodiscard]] Index find(const Theta& theta) const;
  [[nodiscard]] Effects moved_to(const Theta& theta, const Known& from) const;

  const LatentModel& model_;
  Evidence& evidence_;
  const Control& control_;
  SolverKind solver_;
  Theta ray_ = Theta::Zero();
  double readings_;
  std::deque<Known> known_;
  Index evaluations_ = 0;
};

}  // namespace windcore
