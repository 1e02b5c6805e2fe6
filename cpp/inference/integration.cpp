// Chooses the weighted values of the hyperparameters over which a wind power forecast mixes, so
// that it allows for their uncertainty. It fits a split normal distribution to their posterior, and
// builds a central composite design on that (Rue, Martino and Chopin, 2009, section 6.5).
//
// The mode's "axes" are the principal axes of the Gaussian approximation at the posterior mode,
// each one sd long. `above` and `below` stretch each axis on its two sides. `theta` is the vector
// of hyperparameters on their unbounded scale, and `objective` is its log posterior.
#include "inference/integration.hpp"

#include <algorithm>
#include <cmath>

#include "base/random.hpp"

namespace windcore {
namespace {

// The outer points' distance from the mode in sds, over √dimension.
constexpr double kShellRadius = 1.1;
constexpr double kSlightSkew = 0.15;  // a side's sd within this fraction of the Gaussian's is close
constexpr double kNarrowSd = 0.15;    // a posterior with all sds of theta below this is narrow

/// Returns the design's outer points for a standard normal in `size` dimensions, one per column and
/// all at the distance √size. They are two points on each axis and, if `with_corners`, a two-level
/// factorial design. Above four dimensions that is a half fraction, of resolution V or more.
Matrix unit_shell(Index size, bool with_corners) {
  const Index factors = size <= 4 ? size : size - 1;
  const Index corners = size > 1 && with_corners ? Index{1} << factors : 0;
  Matrix shell = Matrix::Zero(size, 2 * size + corners);
  shell.leftCols(size).diagonal().setConstant(std::sqrt(size));
  shell.middleCols(size, size).diagonal().setConstant(-std::sqrt(size));
  for (Index c = 0; c < corners; ++c) {
    auto corner = shell.col(2 * size + c);
    for (Index i = 0; i < factors; ++i) corner(i) = ((c >> i) & 1) != 0 ? 1 : -1;
    if (factors < size) corner(factors) = corner.head(factors).prod();
  }
  return shell;
}

}  // namespace

SplitNormal SplitNormal::symmetric(const PosteriorMode& mode) {
  return {mode, Vector::Ones(mode.point.size()), Vector::Ones(mode.point.size())};
}

SplitNormal SplitNormal::fit_to(const Objective& objective, const PosteriorMode& mode) {
  constexpr double kDistance = 2;  // sds from the mode at which the objective is measured
  const Index size = mode.point.size();
  Matrix offsets(size, 2 * size);
  offsets << kDistance * mode.axes, -kDistance * mode.axes;
  const Eigen::ArrayXd drops =
      mode.value - objective.evaluate(offsets.colwise() + mode.point).array();
  // A normal log density with the sd s drops by d² / (2 s²) at the distance d. This solves for s.
  const Vector scales = (kDistance / (2 * drops.max(1e-9)).sqrt()).max(0.25).min(2.0);
  return {mode, scales.head(size), scales.tail(size)};
}

bool SplitNormal::is_narrow_gaussian() const {
  const double skew = (above.array() - 1).abs().max((below.array() - 1).abs()).maxCoeff();
  return skew < kSlightSkew && mode.axes.rowwise().norm().maxCoeff() < kNarrowSd;
}

Matrix SplitNormal::draws(Index count) const {
  Matrix z(mode.point.size(), count);
  Random random(0, 0);
  random.normals(z.data(), z.size());
  for (Index i = 0; i < z.rows(); ++i) {
    // Each side of a split normal has a probability in proportion to its sd.
    const double upper_share = above(i) / (above(i) + below(i));
    for (double& value : z.row(i)) {
      value = std::abs(value) * (random.uniform() < upper_share ? above(i) : -below(i));
    }
  }
  return (mode.axes * z).colwise() + mode.point;
}

IntegrationDesign central_composite(const Objective& objective, const SplitNormal& shape) {
  const PosteriorMode& mode = shape.mode;
  const Index size = mode.point.size();
  Matrix z = kShellRadius * unit_shell(size, !shape.is_narrow_gaussian());
  const Index count = z.cols();
  Vector volumes = Vector::Ones(count);  // of each point's cell, relative to a symmetric design
  for (Index p = 0; p < count; ++p) {
    for (Index i = 0; i < size; ++i) {
      if (z(i, p) == 0) continue;
      const double scale = z(i, p) > 0 ? shape.above(i) : shape.below(i);
      z(i, p) *= scale;
      volumes(p) *= 2 * scale / (shape.above(i) + shape.below(i));
    }
  }
  IntegrationDesign design{Matrix(size, count + 1), Vector(count + 1)};
  design.points << mode.point, (mode.axes * z).colwise() + mode.point;
  // For a Gaussian, a total weight of 1 / kShellRadius² on the outer points gives the right
  // variance. Each point's weight is then multiplied by the ratio of the true density to that
  // Gaussian's.
  const double square = kShellRadius * kShellRadius;
  Eigen::ArrayXd log_ratios = Eigen::ArrayXd::Zero(count);
  if (!shape.is_narrow_gaussian()) {
    log_ratios = objective.evaluate(design.points.rightCols(count)).array() - mode.value +
                 square * static_cast<double>(size) / 2;
  }
  // Subtracting the largest log ratio, the mode's 0 included, keeps the exponentials finite.
  const double largest = std::max(0.0, log_ratios.maxCoeff());
  const Vector ratios = (log_ratios - largest).unaryExpr([](double x) { return std::exp(x); });
  design.weights << (square - 1) * std::exp(-largest), volumes.cwiseProduct(ratios) / count;
  design.weights /= design.weights.sum();
  return design;
}

}  // namespace windcore
