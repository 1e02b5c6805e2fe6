#include "inference/optimiser.hpp"

#include <Eigen/Eigenvalues>
#include <Eigen/LU>
#include <cmath>

namespace windcore {
namespace {

constexpr int kMostIterations = 150;
constexpr int kMostHessians = 8;
constexpr double kTolerance = 0.05;     // sds from the mode
constexpr double kLongestStep = 1.5;    // in any one coordinate
constexpr double kWidestSd = 4;         // no flatter than this, which is wider than the priors
constexpr double kGradientStep = 0.01;  // sds
constexpr double kHessianStep = 0.03;

class Search {
 public:
  Search(const Objective& objective, const Vector& start) : objective_(objective) {
    mode_.point = start;
    objective.moved(start);
    mode_.value = objective.evaluate(start)(0);
    if (!std::isfinite(mode_.value)) {
      throw NumericalError("the likelihood cannot be computed at the starting hyperparameters");
    }
  }

  Mode run(const Matrix& axes) {
    const Index size = mode_.point.size();
    mode_.converged = size == 0;
    if (size == 0) return mode_;
    mode_.axes = axes.size() > 0 ? axes : 0.02 * Matrix::Identity(size, size);
    bool usable = axes.size() > 0 ? measure_gradient() : measure_hessian();
    for (int round = 0; usable && round < kMostHessians && !mode_.converged; ++round) {
      const bool moved = climb();
      if (!moved && round > 0) break;
      usable = measure_hessian();
      mode_.converged = usable && concave_ && distance() < 2 * kTolerance;
    }
    if (mode_.converged) try_step(newton_step());
    return mode_;
  }

 private:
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
  }

  // Forward differences. The curvature along an axis is about one, which removes their bias.
  bool measure_gradient() {
    const Vector slopes =
        gains(kGradientStep * mode_.axes).array() / kGradientStep + kGradientStep / 2;
    if (!slopes.allFinite()) return false;
    gradient_ = mode_.axes.inverse().transpose() * slopes;
    return true;
  }

  bool measure_hessian() {
    const Index size = mode_.point.size();
    const Matrix steps = kHessianStep * mode_.axes;
    Matrix offsets(size, size * (size + 3) / 2);
    offsets.leftCols(2 * size) << steps, -steps;
    for (Index i = 0, at = 2 * size; i < size; ++i) {
      for (Index j = 0; j < i; ++j) offsets.col(at++) = steps.col(i) + steps.col(j);
    }
    const Vector gain = gains(offsets);
    if (!gain.allFinite()) return false;
    Matrix curvature(size, size);
    for (Index i = 0, at = 2 * size; i < size; ++i) {
      curvature(i, i) = -gain(i) - gain(size + i);
      for (Index j = 0; j < i; ++j)
        curvature(i, j) = curvature(j, i) = gain(i) + gain(j) - gain(at++);
    }
    const Matrix inverse = steps.inverse();
    gradient_ = inverse.transpose() * (gain.head(size) - gain.segment(size, size)) / 2;
    set_curvature(inverse.transpose() * curvature * inverse);
    return true;
  }

  bool try_step(const Vector& step) {
    const double value = objective_.evaluate(mode_.point + step)(0);
    if (!(value > mode_.value + 0.05 * gradient_.dot(step))) return false;
    mode_.point += step;
    mode_.value = value;
    objective_.moved(mode_.point);
    return true;
  }

  /// BFGS steps until the mode seems near. False if none gained anything.
  bool climb() {
    const int first = mode_.iterations;
    while (mode_.iterations < kMostIterations && distance() > kTolerance) {
      Vector step = newton_step();
      step *= std::min(1.0, kLongestStep / step.cwiseAbs().maxCoeff());
      int attempts = 0;
      for (; attempts < 10 && !try_step(step); ++attempts) step *= 0.35;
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
  Mode mode_;
  Vector gradient_;
  bool concave_ = false;
};

}  // namespace

Mode find_mode(const Objective& objective, const Vector& start, const Matrix& axes) {
  return Search(objective, start).run(axes);
}

}  // namespace windcore
