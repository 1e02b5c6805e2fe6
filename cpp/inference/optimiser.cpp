#include "inference/optimiser.hpp"

#include <Eigen/Eigenvalues>
#include <Eigen/LU>
#include <cmath>
#include <utility>

namespace windcore {
namespace {

constexpr int kMostIterations = 150;
constexpr int kMostHessians = 8;
constexpr double kTolerance = 0.05;  // sds from the mode
constexpr double kNear = 0.15;
constexpr double kLongestStep = 1.5;  // in any one coordinate
constexpr double kWidestSd = 4;       // no flatter than this, which is wider than the priors
constexpr double kDifference = 0.02;  // sds

class Search {
 public:
  Search(const Objective& objective, const Vector& start, const Matrix& axes)
      : objective_(objective), size_(start.size()) {
    mode_.point = start;
    mode_.axes = axes.size() > 0 ? axes : 0.05 * Matrix::Identity(size_, size_);
    if (objective.moved) objective.moved(start);
    take(probe(start, true));
    if (!std::isfinite(mode_.value)) {
      throw NumericalError("the likelihood cannot be computed at the starting hyperparameters");
    }
    usable_ = size_ > 0 && (axes.size() > 0 ? measure_gradient() : measure_hessian());
  }

  Mode approach() {
    if (usable_) climb(kNear);
    return mode_;
  }

  Mode finish() {
    mode_.converged = size_ == 0;
    for (int round = 0; usable_ && round < kMostHessians && !mode_.converged; ++round) {
      const bool moved = climb(kTolerance);
      if (!moved && round > 0) break;
      usable_ = measure_hessian();
      mode_.converged = usable_ && concave_ && distance() < 2 * kTolerance;
    }
    if (usable_ && mode_.converged) try_step(newton_step(), false);
    return mode_;
  }

 private:
  /// A point's value, and perhaps the gains from there by a short step along each axis.
  struct Probe {
    Vector point;
    double value;
    Matrix steps;
    Vector gains;
  };

  /// Any rotation of the axes is as good for differences, so the first is turned along the ray.
  [[nodiscard]] Matrix short_steps() const {
    if (objective_.ray.size() == 0) return kDifference * mode_.axes;
    const Vector along = (mode_.axes.inverse() * objective_.ray).normalized();
    Vector mirror = along;
    mirror(0) += std::copysign(1.0, along(0));
    mirror.normalize();
    Matrix steps = kDifference * (mode_.axes - 2 * (mode_.axes * mirror) * mirror.transpose());
    steps.col(0) = objective_.ray * (steps.col(0).norm() / objective_.ray.norm());
    return steps;
  }

  // The steps go in one batch with the point itself, so that no thread waits for it alone.
  [[nodiscard]] Probe probe(const Vector& point, bool with_steps) const {
    const Matrix steps = short_steps().leftCols(with_steps ? size_ : 0);
    Matrix points = point.replicate(1, 1 + steps.cols());
    points.rightCols(steps.cols()) += steps;
    const Vector values = objective_.evaluate(points);
    return {point, values(0), steps, values.tail(steps.cols()).array() - values(0)};
  }

  void take(Probe found) {
    mode_.point = std::move(found.point);
    mode_.value = found.value;
    steps_ = std::move(found.steps);
    forward_ = std::move(found.gains);
  }

  void step_forward() {
    if (forward_.size() > 0) return;
    steps_ = short_steps();
    forward_ = gains(steps_);
  }

  [[nodiscard]] double distance() const { return (mode_.axes.transpose() * gradient_).norm(); }
  [[nodiscard]] Vector newton_step() const {
    return mode_.axes * (mode_.axes.transpose() * gradient_);
  }

  [[nodiscard]] Vector gains(const Matrix& offsets) const {
    return objective_.evaluate(offsets.colwise() + mode_.point).array() - mode_.value;
  }

  /// Takes minus a Hessian, in any coordinates; what is not concave is mirrored.
  void set_curvature(const Matrix& curvature) {
    const Eigen::SelfAdjointEigenSolver<Matrix> eigen(curvature);
    concave_ = eigen.eigenvalues()(0) > 0;
    const Vector values = eigen.eigenvalues().cwiseAbs().cwiseMax(1 / (kWidestSd * kWidestSd));
    mode_.axes = eigen.eigenvectors() * values.cwiseSqrt().cwiseInverse().asDiagonal();
    // With its signs settled, the same posterior gets the same design and summary from any search.
    const Vector slant = Vector::LinSpaced(size_, 1, 2);
    for (auto axis : mode_.axes.colwise()) axis *= std::copysign(1.0, axis.dot(slant));
  }

  // Forward differences. The curvature along an axis is about one, which removes their bias.
  bool measure_gradient() {
    step_forward();
    if (!forward_.allFinite()) return false;
    gradient_ =
        steps_.inverse().transpose() * (forward_.array() + kDifference * kDifference / 2).matrix();
    return true;
  }

  // The gradient's steps serve again. Afterwards there are better axes to take them along.
  bool measure_hessian() {
    step_forward();
    Matrix offsets(size_, size_ * (size_ + 1) / 2);
    offsets.leftCols(size_) = -steps_;
    offsets.rightCols(offsets.cols() - size_) = pair_sums(steps_);
    const Vector others = gains(offsets);
    if (!forward_.allFinite() || !others.allFinite()) return false;
    Matrix differences = (forward_ + others.head(size_)).asDiagonal();
    fill_cross_terms(forward_, others.tail(others.size() - size_), differences);
    const Matrix inverse = steps_.inverse();
    gradient_ = inverse.transpose() * (forward_ - others.head(size_)) / 2;
    set_curvature(-inverse.transpose() * differences * inverse);
    forward_.resize(0);
    return true;
  }

  /// `hopeful`: it will be taken, most likely, and the gradient there needed.
  bool try_step(const Vector& step, bool hopeful) {
    Probe found = probe(mode_.point + step, hopeful && !objective_.moved);
    if (!(found.value > mode_.value + 0.05 * gradient_.dot(step))) return false;
    take(std::move(found));
    if (objective_.moved) objective_.moved(mode_.point);
    return true;
  }

  /// BFGS steps until the mode seems near. False if none gained anything.
  bool climb(double tolerance) {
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
  Index size_;
  Mode mode_;
  Matrix steps_;
  Vector forward_;  // the gains at `steps_` from the point; empty until they are measured there
  Vector gradient_;
  bool usable_ = false, concave_ = false;
};

}  // namespace

Mode find_mode(const Objective& objective, const Vector& start, const Matrix& axes) {
  return Search(objective, start, axes).finish();
}

Mode approach_mode(const Objective& objective, const Vector& start, const Matrix& axes) {
  return Search(objective, start, axes).approach();
}

Matrix pair_sums(const Matrix& steps) {
  Matrix sums(steps.rows(), steps.cols() * (steps.cols() - 1) / 2);
  for (Index i = 0, at = 0; i < steps.cols(); ++i) {
    for (Index j = 0; j < i; ++j) sums.col(at++) = steps.col(i) + steps.col(j);
  }
  return sums;
}

void fill_cross_terms(const Vector& gains, const Vector& pair_gains, Matrix& differences) {
  for (Index i = 0, at = 0; i < gains.size(); ++i) {
    for (Index j = 0; j < i; ++j)
      differences(i, j) = differences(j, i) = pair_gains(at++) - gains(i) - gains(j);
  }
}

}  // namespace windcore
