// Finds the most probable hyperparameters of a wind power model, and the curvature that gives their
// uncertainty. It maximises a log density by BFGS, with finite-difference derivatives and a
// backtracking line search (Nocedal and Wright, 2006, chapters 3, 6 and 8). The Hessian is stored
// as the principal "axes" of the Gaussian approximation, each one sd long, and "sds" below are
// distances in units of those axes.
#include "inference/optimiser.hpp"

#include <Eigen/Eigenvalues>
#include <Eigen/LU>
#include <cmath>
#include <utility>

namespace windcore {
namespace {

constexpr int kMostIterations = 150;      // BFGS steps in one search
constexpr int kMostHessians = 8;          // restarts of BFGS from a newly measured Hessian
constexpr double kModeTolerance = 0.05;   // sds from the mode at which `find_mode` stops
constexpr double kLooseTolerance = 0.15;  // sds from the mode at which `approach_mode` stops
constexpr double kLongestStep = 1.5;      // the most that a step changes any coordinate
constexpr double kWidestSd = 4;  // the longest axis allowed, which is wider than the priors
constexpr double kDifferenceStep = 0.02;  // the length of a finite-difference step, in sds

/// The state of one search.
class BfgsSearch {
 public:
  /// Evaluates the objective and its gradient at `start`, and its Hessian unless `axes` are given.
  BfgsSearch(const Objective& objective, const Vector& start, const Matrix& axes)
      : objective_(objective), size_(start.size()) {
    mode_.point = start;
    mode_.axes = axes.size() > 0 ? axes : 0.05 * Matrix::Identity(size_, size_);
    if (objective.on_move) objective.on_move(start);
    move_to(evaluate_trial(start, true));
    if (!std::isfinite(mode_.value)) {
      throw NumericalError("the likelihood cannot be computed at the starting hyperparameters");
    }
    usable_ = size_ > 0 && (axes.size() > 0 ? measure_gradient() : measure_hessian());
  }

  /// Runs BFGS to the loose tolerance.
  PosteriorMode approach() {
    if (usable_) run_bfgs(kLooseTolerance);
    return mode_;
  }

  /// Alternates between BFGS and measuring the Hessian, until a measured Hessian confirms the mode.
  PosteriorMode finish() {
    mode_.converged = size_ == 0;
    for (int round = 0; usable_ && round < kMostHessians && !mode_.converged; ++round) {
      const bool stepped = run_bfgs(kModeTolerance);
      if (!stepped && round > 0) break;
      usable_ = measure_hessian();
      mode_.converged = usable_ && concave_ && distance() < 2 * kModeTolerance;
    }
    // One last Newton step brings the point nearer to the mode, for a single evaluation.
    if (usable_ && mode_.converged) try_step(newton_step(), false);
    return mode_;
  }

 private:
  /// A point at which the objective has been evaluated, perhaps with its forward differences.
  struct TrialPoint {
    Vector point;
    double value;
    Matrix steps;      // (dimension, step): the finite-difference steps, or no columns
    Vector increases;  // (step): how much the objective rises over each
  };

  /// Returns the finite-difference steps, one per column. Any rotation of the axes serves equally
  /// well, so a Householder reflection turns the first step into the objective's free direction.
  [[nodiscard]] Matrix difference_steps() const {
    if (objective_.scale_direction.size() == 0) return kDifferenceStep * mode_.axes;
    const Vector along = (mode_.axes.inverse() * objective_.scale_direction).normalized();
    Vector householder = along;
    householder(0) += std::copysign(1.0, along(0));
    householder.normalize();
    Matrix steps =
        kDifferenceStep * (mode_.axes - 2 * (mode_.axes * householder) * householder.transpose());
    // The first step is set again without the reflection's rounding errors, so that the objective
    // recognises its direction.
    steps.col(0) =
        objective_.scale_direction * (steps.col(0).norm() / objective_.scale_direction.norm());
    return steps;
  }

  /// Evaluates the objective at `point` and, if `with_steps`, at the finite-difference steps from
  /// it. They form one batch, so that no thread is idle while the point itself is evaluated.
  [[nodiscard]] TrialPoint evaluate_trial(const Vector& point, bool with_steps) const {
    const Matrix steps = difference_steps().leftCols(with_steps ? size_ : 0);
    Matrix points = point.replicate(1, 1 + steps.cols());
    points.rightCols(steps.cols()) += steps;
    const Vector values = objective_.evaluate(points);
    return {point, values(0), steps, values.tail(steps.cols()).array() - values(0)};
  }

  /// Moves the search to an evaluated point.
  void move_to(TrialPoint trial) {
    mode_.point = std::move(trial.point);
    mode_.value = trial.value;
    steps_ = std::move(trial.steps);
    forward_ = std::move(trial.increases);
  }

  /// Evaluates the forward differences at the current point, unless they are known already.
  void measure_forward_differences() {
    if (forward_.size() > 0) return;
    steps_ = difference_steps();
    forward_ = increases(steps_);
  }

  /// Returns the length of the Newton step in sds, which estimates the distance to the mode.
  [[nodiscard]] double distance() const { return (mode_.axes.transpose() * gradient_).norm(); }
  [[nodiscard]] Vector newton_step() const {
    return mode_.axes * (mode_.axes.transpose() * gradient_);
  }

  /// Returns how much the objective rises from the current point, for each column of `offsets`.
  [[nodiscard]] Vector increases(const Matrix& offsets) const {
    return objective_.evaluate(offsets.colwise() + mode_.point).array() - mode_.value;
  }

  /// Sets the axes from `curvature`, which is minus a Hessian. Negative eigenvalues are replaced by
  /// their absolute values, so that the Newton step always leads uphill.
  void set_curvature(const Matrix& curvature) {
    const Eigen::SelfAdjointEigenSolver<Matrix> eigen(curvature);
    concave_ = eigen.eigenvalues()(0) > 0;
    const Vector values = eigen.eigenvalues().cwiseAbs().cwiseMax(1 / (kWidestSd * kWidestSd));
    mode_.axes = eigen.eigenvectors() * values.cwiseSqrt().cwiseInverse().asDiagonal();
    // An eigenvector's sign is arbitrary. Fixing it gives the same posterior the same integration
    // points and summary, whatever path the search took.
    const Vector reference = Vector::LinSpaced(size_, 1, 2);
    for (auto axis : mode_.axes.colwise()) axis *= std::copysign(1.0, axis.dot(reference));
  }

  /// Measures the gradient by forward differences, and returns false if one is not finite. The
  /// curvature along an axis is about 1, and that is used to remove their first-order bias.
  bool measure_gradient() {
    measure_forward_differences();
    if (!forward_.allFinite()) return false;
    gradient_ = steps_.inverse().transpose() *
                (forward_.array() + kDifferenceStep * kDifferenceStep / 2).matrix();
    return true;
  }

  /// Measures the Hessian, and the gradient by central differences. Returns false if a value is not
  /// finite. It reuses the forward differences, and then discards them because the axes have
  /// changed.
  bool measure_hessian() {
    measure_forward_differences();
    Matrix offsets(size_, size_ * (size_ + 1) / 2);
    offsets.leftCols(size_) = -steps_;
    offsets.rightCols(offsets.cols() - size_) = pair_sums(steps_);
    const Vector others = increases(offsets);
    if (!forward_.allFinite() || !others.allFinite()) return false;
    Matrix differences = (forward_ + others.head(size_)).asDiagonal();
    fill_cross_terms(forward_, others.tail(others.size() - size_), differences);
    const Matrix inverse = steps_.inverse();
    gradient_ = inverse.transpose() * (forward_ - others.head(size_)) / 2;
    set_curvature(-inverse.transpose() * differences * inverse);
    forward_.resize(0);
    return true;
  }

  /// Takes `step` and returns true if the objective rises enough (the Armijo condition). If the
  /// step is `likely_accepted`, the forward differences at its end are evaluated in the same batch.
  bool try_step(const Vector& step, bool likely_accepted) {
    // `on_move` may change the objective, so with it the differences must wait until after the
    // move.
    TrialPoint trial = evaluate_trial(mode_.point + step, likely_accepted && !objective_.on_move);
    if (!(trial.value > mode_.value + 0.05 * gradient_.dot(step))) return false;
    move_to(std::move(trial));
    if (objective_.on_move) objective_.on_move(mode_.point);
    return true;
  }

  /// Takes BFGS steps until the mode is estimated to be within `tolerance` sds, or no step
  /// succeeds. Returns false if it took none.
  bool run_bfgs(double tolerance) {
    const int first = mode_.iterations;
    while (mode_.iterations < kMostIterations && distance() > tolerance) {
      Vector step = newton_step();
      step *= std::min(1.0, kLongestStep / step.cwiseAbs().maxCoeff());
      int attempts = 0;
      for (; attempts < 10 && !try_step(step, attempts == 0); ++attempts) step *= 0.35;
      if (attempts == 10) break;
      ++mode_.iterations;
      const Vector before = gradient_;
      if (!measure_gradient()) break;
      const Vector change = before - gradient_;
      // The BFGS update stays positive definite only if the curvature along the step is positive.
      if (change.dot(step) <= 0) continue;
      const Matrix inverse = mode_.axes.inverse();
      const Matrix curvature = inverse.transpose() * inverse;
      const Vector predicted = curvature * step;
      set_curvature(curvature - predicted * predicted.transpose() / predicted.dot(step) +
                    change * change.transpose() / change.dot(step));
    }
    return mode_.iterations > first;
  }

  const Objective& objective_;
  Index size_;          // the number of dimensions
  PosteriorMode mode_;  // the current point and axes
  Matrix steps_;        // the finite-difference steps from the current point
  Vector forward_;      // the objective's rise over each step, or empty if not yet measured
  Vector gradient_;
  bool usable_ = false;   // whether there are finite derivatives to continue from
  bool concave_ = false;  // whether the last Hessian was negative definite
};

}  // namespace

PosteriorMode find_mode(const Objective& objective, const Vector& start, const Matrix& axes) {
  return BfgsSearch(objective, start, axes).finish();
}

PosteriorMode approach_mode(const Objective& objective, const Vector& start, const Matrix& axes) {
  return BfgsSearch(objective, start, axes).approach();
}

Matrix pair_sums(const Matrix& steps) {
  Matrix sums(steps.rows(), steps.cols() * (steps.cols() - 1) / 2);
  for (Index i = 0, pair = 0; i < steps.cols(); ++i) {
    for (Index j = 0; j < i; ++j) sums.col(pair++) = steps.col(i) + steps.col(j);
  }
  return sums;
}

void fill_cross_terms(const Vector& increases, const Vector& pair_increases, Matrix& differences) {
  for (Index i = 0, pair = 0; i < increases.size(); ++i) {
    for (Index j = 0; j < i; ++j)
      differences(i, j) = differences(j, i) = pair_increases(pair++) - increases(i) - increases(j);
  }
}

}  // namespace windcore
