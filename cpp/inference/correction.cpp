#include "inference/correction.hpp"

#include <Eigen/LU>
#include <algorithm>
#include <cmath>
#include <utility>

namespace windcore {
namespace {

constexpr double kReach = 0.3;             // of the differences, in sds
constexpr double kLongestReach = 0.1;      // in any one coordinate
constexpr double kSlopeError = 0.05;       // in sds: with a larger one, more probes are drawn
constexpr double kSlightCurvature = 0.01;  // of the posterior's own, along every axis
constexpr double kTrusted = 0.7;           // in any one coordinate
constexpr int kMostBatches = 3;

/// The standard error of the mean slope, along the axis where it is largest.
double slope_error(const Matrix& slopes) {
  const auto count = static_cast<double>(slopes.rows());
  if (count < 2) return 0;
  const Matrix centred = slopes.rowwise() - slopes.colwise().mean();
  return centred.colwise().norm().maxCoeff() / std::sqrt(count * (count - 1));
}

}  // namespace

Correction::Correction(const LatentModel& model, Evidence& evidence, const Control& control,
                       Completion theta)
    : model_(model),
      evidence_(evidence),
      control_(control),
      theta_(std::move(theta)),
      exactly_(model.costs().exact_correction_pays()) {}

Matrix Correction::estimates(const Matrix& points, int first_batch, int batches) {
  std::vector<std::vector<double>> found(points.cols());
  control_.parallel_for(points.cols(), [&](Index p, int worker) {
    const Theta theta = theta_(points.col(p));
    const double quick = evidence_.at(theta, model_.quick_solver(), worker);
    if (exactly_) {
      found[p] = {evidence_.at(theta, model_.exact_solver(), worker) - quick};
      return;
    }
    FieldSolver& solver = evidence_.posterior(model_.quick_solver(), worker).solver();
    for (int batch = first_batch; batch < first_batch + batches && std::isfinite(quick); ++batch) {
      for (const double log_det : solver.missing_log_det(batch)) found[p].push_back(-log_det / 2);
    }
  });
  evaluations_ += points.cols();
  Matrix table =
      Matrix::Constant(std::max<Index>(1, std::ssize(found[0])), points.cols(), kInfinity);
  for (Index p = 0; p < points.cols(); ++p) {
    if (std::ssize(found[p]) == table.rows()) std::ranges::copy(found[p], table.col(p).begin());
  }
  return table;
}

void Correction::measure(const Mode& mode) {
  level(mode.point);
  if (mode.point.size() == 0) return;
  // It changes by about its own size over a unit of theta.
  if (std::abs(value_) * mode.axes.cwiseAbs().maxCoeff() > kSlopeError / 2)
    fit_quadratic(mode, false);
}

void Correction::refine(const Mode& mode) {
  if (curved_) {
    fit_quadratic(mode, true);
  } else {
    level(mode.point);
  }
}

Matrix Correction::precise_estimates(const Matrix& points, const Vector& reaches) {
  const Index size = reaches.size();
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
                        (2 * reaches).cwiseInverse().asDiagonal());
    // Noisy probes are slow as well, since both come of modes that are strongly coupled.
    if (error > kSlopeError * std::sqrt(kMostBatches / (batches_ + 1.0)) &&
        model_.costs().exact_is_bearable()) {
      exactly_ = true;
      table = estimates(points, 0, 1);
      error = table.allFinite() ? 0 : kInfinity;
      break;
    }
  }
  precise_ = error < 2 * kSlopeError;
  return table;
}

void Correction::fit_quadratic(const Mode& mode, bool crossed) {
  const Index size = mode.point.size();
  Vector reaches(size);  // sds
  for (Index i = 0; i < size; ++i) {
    reaches(i) = std::min(kReach, kLongestReach / mode.axes.col(i).cwiseAbs().maxCoeff());
  }
  const Matrix steps = mode.axes * reaches.asDiagonal();
  Matrix points = mode.point.replicate(1, 2 * size + 1);
  points.leftCols(size) += steps;
  points.middleCols(size, size) -= steps;
  const Matrix table = precise_estimates(points, reaches);
  if (!table.allFinite()) return;
  const double value = table.col(2 * size).mean();
  const Vector gains = table.leftCols(2 * size).colwise().mean().array() - value;
  Matrix curvature = (gains.head(size) + gains.tail(size)).asDiagonal();
  const Eigen::ArrayXd shares = curvature.diagonal().array().abs() / reaches.array().square();
  curved_ = shares.maxCoeff() > kSlightCurvature;
  if (crossed && size > 1) {
    const Vector pairs =
        estimates(pair_sums(steps).colwise() + mode.point, 0, batches_).colwise().mean().array() -
        value;
    precise_ = precise_ && pairs.allFinite();
    if (pairs.allFinite()) fill_cross_terms(gains.head(size), pairs, curvature);
  }
  const Matrix inverse = steps.inverse();
  value_ = value;
  centre_ = mode.point;
  gradient_ = inverse.transpose() * (gains.head(size) - gains.tail(size)) / 2;
  hessian_ = inverse.transpose() * curvature * inverse;
}

void Correction::level(const Vector& point) {
  const double found = estimates(point, 0, std::max(batches_, 1)).mean();
  precise_ = precise_ && std::isfinite(found);
  if (std::isfinite(found)) value_ += found - at(point);
}

Vector Correction::errors_at(const Matrix& points) {
  Vector errors = Vector::Zero(points.cols());
  if (!curved_) return errors;
  const Vector found = estimates(points, 0, batches_).colwise().mean();
  for (Index p = 0; p < points.cols(); ++p) {
    if (std::isfinite(found(p))) errors(p) = found(p) - at(points.col(p));
  }
  return errors;
}

double Correction::at(const Vector& point) const {
  if (centre_.size() == 0) return value_;
  // Far out, a quadratic would outgrow the likelihood itself.
  Vector offset = point - centre_;
  offset *= kTrusted / std::max(kTrusted, offset.cwiseAbs().maxCoeff());
  return value_ + offset.dot(gradient_ + hessian_ * offset / 2);
}

}  // namespace windcore
