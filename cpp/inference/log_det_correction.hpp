// Corrects the log likelihood of the iterating solver, which fits wind farms that have many gaps in
// their readings. Without the correction, the estimated hyperparameters would be biased.
//
// The likelihood needs the log determinant of the posterior precision of the random field that the
// farms share. That solver writes the precision as L (I + E) L', where L L' is its preconditioner
// and E is the small remainder that the gaps cause. It computes only log|L L'|. The omitted term is
// log|I + E|, so the correction to the log likelihood is −½ log|I + E|.
//
// That term is smooth in the hyperparameters, but slow to compute. It is therefore measured at a
// few points about the posterior mode, and approximated by a quadratic. The measurements come from
// an exact solver, or from stochastic Lanczos quadrature with random probe vectors (Ubaru, Chen and
// Saad, 2017). The mode's "axes" are the principal axes of the Gaussian approximation to the
// hyperparameters' posterior, each one posterior sd long.
#pragma once

#include "inference/marginal_likelihood.hpp"
#include "inference/optimiser.hpp"

namespace windcore {

/// A quadratic approximation to the exact log likelihood minus that of the iterating solver. A
/// "point" is a vector of the hyperparameters that are being estimated, on the unbounded scale of
/// the search, such as the log of an sd.
class LogDetCorrection {
 public:
  /// A function that completes a point to a `Theta`, by adding the hyperparameters that are fixed.
  using ToTheta = std::function<Theta(const Vector&)>;

  /// Makes a correction that is zero until `measure` is called. The three references must outlive
  /// it.
  LogDetCorrection(const LatentModel& model, MarginalLikelihood& likelihood, const Control& control,
                   ToTheta to_theta);

  /// Measures the correction's value at `mode`. Unless that is negligible, it also measures the
  /// gradient, and the curvature along each of the mode's axes.
  void measure(const PosteriorMode& mode);

  /// Measures again after the mode has moved: the whole quadratic with its cross terms if it is
  /// `curved`, and otherwise only the value.
  void refine(const PosteriorMode& mode);

  /// Returns true if the curvature is large enough to change the posterior sds.
  [[nodiscard]] bool curved() const { return curved_; }

  /// Returns the approximate correction at `point`, to be added to the log likelihood.
  [[nodiscard]] double at(const Vector& point) const;

  /// Returns the measured correction minus `at`, for each column of `points`. The fit adds it where
  /// it measures the posterior's skew, two sds from the mode, because the quadratic is too rough
  /// there. Unless the correction is `curved`, it is taken to be zero.
  Vector errors_at(const Matrix& points);

  /// Returns false if a measurement failed, or is so noisy that the mode may be off by a tenth of
  /// an sd.
  [[nodiscard]] bool precise() const { return precise_; }

  /// Returns the number of points at which the correction has been measured.
  [[nodiscard]] Index evaluations() const { return evaluations_; }

 private:
  /// Shifts the quadratic by a constant, so that it equals a new measurement at `point`.
  void match_value_at(const Vector& point);

  /// Fits the quadratic by finite differences along the mode's axes, with or without cross terms.
  void fit_quadratic(const PosteriorMode& mode, bool with_cross_terms);

  /// Returns `estimates` from as many batches of probes as make the gradient precise. It may switch
  /// to the exact solver. The columns of `points` are a step forwards along each axis, a step
  /// backwards along each, and the mode. `step_sizes` gives the steps' lengths in sds.
  Matrix precise_estimates(const Matrix& points, const Vector& step_sizes);

  /// Returns independent estimates of the correction as (estimate, point), from the given batches
  /// of probes. The exact solver gives a single row. An estimate that failed is not finite.
  Matrix estimates(const Matrix& points, int first_batch, int batches);

  const LatentModel& model_;
  MarginalLikelihood& likelihood_;
  const Control& control_;
  ToTheta to_theta_;
  bool uses_exact_solver_;  // whether to measure with an exact solver rather than with probes
  int batches_ = 0;         // batches of probes that the gradient needed
  Index evaluations_ = 0;
  bool precise_ = true;
  bool curved_ = false;
  // The quadratic: its value, gradient and Hessian at `centre_`.
  double value_ = 0;
  Vector centre_;
  Vector gradient_;
  Matrix hessian_;
};

}  // namespace windcore
