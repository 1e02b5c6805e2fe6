#pragma once

#include "inference/evidence.hpp"
#include "inference/optimiser.hpp"

namespace windcore {

/// What the iterating solver's log likelihood lacks. It is small and smooth, so a quadratic about
/// the mode stands in for it.
class Correction {
 public:
  /// From the free hyperparameters to all six.
  using Completion = std::function<Theta(const Vector&)>;

  /// All must outlive the object. It is zero until it is measured.
  Correction(const LatentModel& model, Evidence& evidence, const Control& control,
             Completion theta);

  /// Its value, its slope, and its curvature along the axes: by an exact solver if that is
  /// affordable, and otherwise by random probes.
  void measure(const Mode& mode);
  /// Again, once the mode has moved: with all its curvature if it is `curved`, or else its value.
  void refine(const Mode& mode);
  /// Enough to change the posterior sds.
  [[nodiscard]] bool curved() const { return curved_; }

  [[nodiscard]] double at(const Vector& point) const;
  /// What `at` misses, which shows a few sds from the mode.
  Vector errors_at(const Matrix& points);
  /// False if it failed, or may be off by enough to move the mode a tenth of an sd.
  [[nodiscard]] bool precise() const { return precise_; }
  [[nodiscard]] Index evaluations() const { return evaluations_; }

 private:
  void level(const Vector& point);
  void fit_quadratic(const Mode& mode, bool crossed);
  /// As many as make the slope precise. The points lie `reaches` up each axis, then down, and then
  /// at the mode. Some are not finite if it failed.
  Matrix precise_estimates(const Matrix& points, const Vector& reaches);
  /// (estimate, point), from these batches of probes.
  Matrix estimates(const Matrix& points, int first_batch, int batches);

  const LatentModel& model_;
  Evidence& evidence_;
  const Control& control_;
  Completion theta_;
  bool exactly_;  // or else by probes
  int batches_ = 0;
  Index evaluations_ = 0;
  bool precise_ = true, curved_ = false;
  double value_ = 0;
  Vector centre_, gradient_;
  Matrix hessian_;
};

}  // namespace windcore
