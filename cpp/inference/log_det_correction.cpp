// Keeps a fit from being biased when many wind farms have gaps, and its solver iterates. That
// solver's log likelihood omits −½ log|I + E|, where I + E is its preconditioned precision matrix.
// This file measures the term with an exact solver or with batches of random "probe" vectors, and
// fits a quadratic to it by finite differences about the hyperparameters' posterior mode.
//
// `theta` holds the hyperparameters on their unbounded scale, and a "point" holds those that are
// being estimated. The mode's "axes" are the principal axes of the Gaussian approximation there,
// each one posterior sd long.
#include "inference/log_det_correction.hpp"

#include <Eigen/LU>
#include <algorithm>
#include <cmath>
#include <utility>

namespace windcore {
namespace {

constexpr double kCorrectionStep = 0.3;  // the length of a finite-difference step, in posterior sds
// The most that such a step changes any entry of theta.
constexpr double kLongestCorrectionStep = 0.1;
// The standard error of the gradient, per sd, above which more probes are drawn.
constexpr double kSlopeError = 0.05;
constexpr double kSlightCurvature = 0.01;  // negligible, as a fraction of the posterior's curvature
constexpr double kTrustRadius = 0.7;  // how far the quadratic is followed, in any entry of theta
constexpr int kMostBatches = 3;       // of random probes, per point

/// Returns the largest standard error of a column's mean, for (estimate, axis) `slopes`.
double slope_error(const Matrix& slopes) {
  const auto count = static_cast<double>(slopes.rows());
  // A single row comes from the exact solver, which has no sampling error.
  if (count < 2) return 0;
  const Matrix centred = slopes.rowwise() - slopes.colwise().mean();
  return centred.colwise().norm().maxCoeff() / std::sqrt(count * (count - 1));
}

}  // namespace

LogDetCorrection::LogDetCorrection(const LatentModel& model, MarginalLikelihood& likelihood,
                                   const Control& control, ToTheta to_theta)
    : model_(model),
      likelihood_(likelihood),
      control_(control),
      to_theta_(std::move(to_theta)),
      uses_exact_solver_(model.costs().exact_correction_pays()) {}

Matrix LogDetCorrection::estimates(const Matrix& points, int first_batch, int batches) {
  std::vector<std::vector<double>> by_point(points.cols());
  control_.parallel_for(points.cols(), [&](Index p, int worker) {
    const Theta theta = to_theta_(points.col(p));
    const double approximate = likelihood_.at(theta, model_.main_solver(), worker);
    if (uses_exact_solver_) {
      by_point[p] = {likelihood_.at(theta, model_.exact_solver(), worker) - approximate};
      return;
    }
    FieldSolver& solver = likelihood_.posterior(model_.main_solver(), worker).solver();
    for (int batch = first_batch; batch < first_batch + batches && std::isfinite(approximate);
         ++batch) {
      for (const double log_det : solver.missing_log_det(batch))
        by_point[p].push_back(-log_det / 2);
    }
  });
  evaluations_ += points.cols();
  Matrix table =
      Matrix::Constant(std::max<Index>(1, std::ssize(by_point[0])), points.cols(), kInfinity);
  for (Index p = 0; p < points.cols(); ++p) {
    // A point whose likelihood failed has no estimates from probes, and its column stays infinite.
    if (std::ssize(by_point[p]) == table.rows())
      std::ranges::copy(by_point[p], table.col(p).begin());
  }
  return table;
}

void LogDetCorrection::measure(const PosteriorMode& mode) {
  match_value_at(mode.point);
  if (mode.point.size() == 0) return;
  // The correction changes by about its own size per unit of theta, which bounds its gradient per
  // sd.
  if (std::abs(value_) * mode.axes.cwiseAbs().maxCoeff() > kSlopeError / 2)
    fit_quadratic(mode, false);
}

void LogDetCorrection::refine(const PosteriorMode& mode) {
  if (curved_) {
    fit_quadratic(mode, true);
  } else {
    match_value_at(mode.point);
  }
}

Matrix LogDetCorrection::precise_estimates(const Matrix& points, const Vector& step_sizes) {
  const Index size = step_sizes.size();
  Matrix table(0, points.cols());
  double error = kInfinity;
  for (batches_ = 0; batches_ < kMostBatches && error > kSlopeError; ++batches_) {
    const Matrix more = estimates(points, batches_, 1);
    if (!more.allFinite()) {
      precise_ = curved_ = false;
      return more;
    }
    table.conservativeResize(table.rows() + more.rows(), Eigen::NoChange);
    table.bottomRows(more.rows()) = more;
    error = slope_error((table.leftCols(size) - table.middleCols(size, size)) *
                        (2 * step_sizes).cwiseInverse().asDiagonal());
    // Switch to the exact solver if even all batches would leave too large an error. Little time is
    // lost, because the strong coupling between modes that makes probes noisy also makes them slow.
    if (error > kSlopeError * std::sqrt(kMostBatches / (batches_ + 1.0)) &&
        model_.costs().exact_is_affordable()) {
      uses_exact_solver_ = true;
      table = estimates(points, 0, 1);
      error = table.allFinite() ? 0 : kInfinity;
      break;
    }
  }
  precise_ = error < 2 * kSlopeError;
  return table;
}

void LogDetCorrection::fit_quadratic(const PosteriorMode& mode, bool with_cross_terms) {
  const Index size = mode.point.size();
  Vector step_sizes(size);  // sds
  for (Index i = 0; i < size; ++i) {
    step_sizes(i) =
        std::min(kCorrectionStep, kLongestCorrectionStep / mode.axes.col(i).cwiseAbs().maxCoeff());
  }
  const Matrix steps = mode.axes * step_sizes.asDiagonal();
  Matrix points = mode.point.replicate(1, 2 * size + 1);
  points.leftCols(size) += steps;
  points.middleCols(size, size) -= steps;
  const Matrix table = precise_estimates(points, step_sizes);
  if (!table.allFinite()) return;
  const double value = table.col(2 * size).mean();
  const Vector increases = table.leftCols(2 * size).colwise().mean().array() - value;
  Matrix curvature = (increases.head(size) + increases.tail(size)).asDiagonal();
  // Measured in sds, the posterior's own curvature is 1 along every axis.
  const Eigen::ArrayXd relative_curvatures =
      curvature.diagonal().array().abs() / step_sizes.array().square();
  curved_ = relative_curvatures.maxCoeff() > kSlightCurvature;
  if (with_cross_terms && size > 1) {
    const Vector pairs =
        estimates(pair_sums(steps).colwise() + mode.point, 0, batches_).colwise().mean().array() -
        value;
    precise_ = precise_ && pairs.allFinite();
    if (pairs.allFinite()) fill_cross_terms(increases.head(size), pairs, curvature);
  }
  // The differences are per step. The inverse converts them to the coordinates of a point.
  const Matrix inverse = steps.inverse();
  value_ = value;
  centre_ = mode.point;
  gradient_ = inverse.transpose() * (increases.head(size) - increases.tail(size)) / 2;
  hessian_ = inverse.transpose() * curvature * inverse;
}

void LogDetCorrection::match_value_at(const Vector& point) {
  const double measured = estimates(point, 0, std::max(batches_, 1)).mean();
  precise_ = precise_ && std::isfinite(measured);
  if (std::isfinite(measured)) value_ += measured - at(point);
}

Vector LogDetCorrection::errors_at(const Matrix& points) {
  Vector errors = Vector::Zero(points.cols());
  if (!curved_) return errors;
  const Vector measured = estimates(points, 0, batches_).colwise().mean();
  for (Index p = 0; p < points.cols(); ++p) {
    if (std::isfinite(measured(p))) errors(p) = measured(p) - at(points.col(p));
  }
  return errors;
}

double LogDetCorrection::at(const Vector& point) const {
  // Until a quadratic has been fitted, the correction is a constant.
  if (centre_.size() == 0) return value_;
  // Far from its centre the quadratic would outgrow the likelihood itself, so the offset is capped.
  Vector offset = point - centre_;
  offset *= kTrustRadius / std::max(kTrustRadius, offset.cwiseAbs().maxCoeff());
  return value_ + offset.dot(gradient_ + hessian_ * offset / 2);
}

}  // namespace windcore
