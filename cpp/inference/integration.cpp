#include "inference/integration.hpp"

#include <algorithm>
#include <cmath>

#include "base/random.hpp"

namespace windcore {
namespace {

constexpr double kShell = 1.1;  // the shell's radius over √dimension
constexpr double kSlightSkew = 0.15, kTightSd = 0.15;

/// The 2d axial points and perhaps a two-level factorial of resolution V, all at distance √d.
Matrix unit_shell(Index size, bool with_corners) {
  const Index free = size <= 4 ? size : size - 1;
  const Index corners = size > 1 && with_corners ? Index{1} << free : 0;
  Matrix shell = Matrix::Zero(size, 2 * size + corners);
  shell.leftCols(size).diagonal().setConstant(std::sqrt(size));
  shell.middleCols(size, size).diagonal().setConstant(-std::sqrt(size));
  for (Index c = 0; c < corners; ++c) {
    auto corner = shell.col(2 * size + c);
    for (Index i = 0; i < free; ++i) corner(i) = ((c >> i) & 1) != 0 ? 1 : -1;
    if (free < size) corner(free) = corner.head(free).prod();
  }
  return shell;
}

}  // namespace

SplitNormal SplitNormal::symmetric(const Mode& mode) {
  return {mode, Vector::Ones(mode.point.size()), Vector::Ones(mode.point.size())};
}

SplitNormal SplitNormal::probe(const Objective& objective, const Mode& mode) {
  constexpr double kReach = 2;
  const Index size = mode.point.size();
  Matrix offsets(size, 2 * size);
  offsets << kReach * mode.axes, -kReach * mode.axes;
  const Eigen::ArrayXd drops =
      mode.value - objective.evaluate(offsets.colwise() + mode.point).array();
  const Vector scales = (kReach / (2 * drops.max(1e-9)).sqrt()).max(0.25).min(2.0);
  return {mode, scales.head(size), scales.tail(size)};
}

bool SplitNormal::is_tight() const {
  const double skew = (above.array() - 1).abs().max((below.array() - 1).abs()).maxCoeff();
  return skew < kSlightSkew && mode.axes.rowwise().norm().maxCoeff() < kTightSd;
}

Matrix SplitNormal::draws(Index count) const {
  Matrix z(mode.point.size(), count);
  Random random(0, 0);
  random.normals(z.data(), z.size());
  for (Index i = 0; i < z.rows(); ++i) {
    const double upper_share = above(i) / (above(i) + below(i));
    for (double& value : z.row(i)) {
      value = std::abs(value) * (random.uniform() < upper_share ? above(i) : -below(i));
    }
  }
  return (mode.axes * z).colwise() + mode.point;
}

Design central_composite(const Objective& objective, const SplitNormal& shape) {
  const Mode& mode = shape.mode;
  const Index size = mode.point.size();
  Matrix z = kShell * unit_shell(size, !shape.is_tight());
  const Index count = z.cols();
  Vector volumes = Vector::Ones(count);  // of each point's cell, relative to the centre's
  for (Index p = 0; p < count; ++p) {
    for (Index i = 0; i < size; ++i) {
      if (z(i, p) == 0) continue;
      const double scale = z(i, p) > 0 ? shape.above(i) : shape.below(i);
      z(i, p) *= scale;
      volumes(p) *= 2 * scale / (shape.above(i) + shape.below(i));
    }
  }
  Design design{Matrix(size, count + 1), Vector(count + 1)};
  design.points << mode.point, (mode.axes * z).colwise() + mode.point;
  // For a Gaussian, a mass of 1/kShell² on the shell gives the right variance. Each point's share
  // is then scaled by the true density over that Gaussian's.
  const double square = kShell * kShell;
  Eigen::ArrayXd excess = Eigen::ArrayXd::Zero(count);
  if (!shape.is_tight()) {
    excess = objective.evaluate(design.points.rightCols(count)).array() - mode.value +
             square * static_cast<double>(size) / 2;
  }
  const double top = std::max(0.0, excess.maxCoeff());
  const Vector ratios = (excess - top).unaryExpr([](double x) { return std::exp(x); });
  design.weights << (square - 1) * std::exp(-top), volumes.cwiseProduct(ratios) / count;
  design.weights /= design.weights.sum();
  return design;
}

}  // namespace windcore
