// Solves (I + E) x = b by conjugate gradients (Hestenes and Stiefel, 1952), for several right-hand
// sides b at once, and estimates log|I + E| by Lanczos quadrature. Fits and forecasts use this when
// too many wind farms have gaps for an exact solver to be quick. I + E is then the preconditioned
// posterior precision, and `couple` multiplies by E. A "pack" is a SIMD vector of four doubles.
#include "linalg/conjugate_gradients.hpp"

#include <Eigen/Eigenvalues>
#include <cmath>
#include <utility>

#include "base/simd.hpp"

namespace windcore {
namespace {

constexpr int kMostGradientSteps = 2000;  // iterations before the solver gives up

/// The vectors of one right-hand side.
struct GradientIterate {
  double* x;
  double* residual;
  double* direction;
  const double* coupled;  // E times the direction
};

/// Takes one conjugate gradient step on vectors of `packs` packs, and returns the step length.
/// `square` is the squared norm of the residual, which it updates.
WINDCORE_KERNEL double take_step(const GradientIterate& in, Index packs, double& square) {
  Pack* x = as_packs(in.x);
  Pack* residual = as_packs(in.residual);
  Pack* direction = as_packs(in.direction);
  const Pack* coupled = as_packs(in.coupled);
  Pack sum = {};
  for (Index i = 0; i < packs; ++i) sum += direction[i] * (direction[i] + coupled[i]);
  const double step = square / lane_sum(sum);
  sum = Pack{};
  for (Index i = 0; i < packs; ++i) {
    x[i] += step * direction[i];
    residual[i] -= step * (direction[i] + coupled[i]);
    sum += residual[i] * residual[i];
  }
  const double ratio = lane_sum(sum) / square;
  for (Index i = 0; i < packs; ++i) direction[i] = residual[i] + ratio * direction[i];
  square = lane_sum(sum);
  return step;
}

}  // namespace

ConjugateGradients::ConjugateGradients(const Coupling& couple, const Matrix& b, Matrix x,
                                       const Vector& goals)
    : x_(std::move(x)), residuals_(b), step_lengths_(b.cols()), squared_residuals_(b.cols()) {
  require(b.rows() % kLanes == 0, "conjugate gradients need vectors of whole packs");
  Matrix coupled(b.rows(), b.cols());
  if (x_.size() == 0) {
    x_.setZero(b.rows(), b.cols());
  } else {
    couple(x_, coupled);
    residuals_ -= x_ + coupled;
  }
  Vector squares = residuals_.colwise().squaredNorm();
  Matrix directions = residuals_;
  std::vector<Index> unsolved(b.cols());  // the right-hand side of each column of `directions`
  for (Index side = 0; side < b.cols(); ++side) unsolved[side] = side;
  for (int iteration = 0;; ++iteration) {
    // Drop the systems that have converged.
    for (Index column = std::ssize(unsolved) - 1; column >= 0; --column) {
      if (squares(unsolved[column]) > goals(unsolved[column])) continue;
      directions.col(column) = directions.col(std::ssize(unsolved) - 1);
      unsolved[column] = unsolved.back();
      unsolved.pop_back();
    }
    if (unsolved.empty()) return;
    if (iteration == kMostGradientSteps) {
      throw NumericalError("conjugate gradients did not converge");
    }
    directions.conservativeResize(Eigen::NoChange, std::ssize(unsolved));
    coupled.resizeLike(directions);
    couple(directions, coupled);
    for (Index column = 0; column < std::ssize(unsolved); ++column) {
      const Index side = unsolved[column];
      squared_residuals_[side].push_back(squares(side));
      step_lengths_[side].push_back(take_step(
          {&x_(0, side), &residuals_(0, side), &directions(0, column), &coupled(0, column)},
          b.rows() / kLanes, squares(side)));
    }
  }
}

// The step lengths and residual norms give the tridiagonal matrix of the Lanczos method (Saad,
// 2003, section 6.7.3). Its eigenvalues are the nodes of a Gauss quadrature, and the squared first
// components of its eigenvectors are the weights.
Vector ConjugateGradients::log_quadratic_forms() const {
  Vector forms = Vector::Zero(x_.cols());
  for (Index side = 0; side < x_.cols(); ++side) {
    const auto& steps = step_lengths_[side];
    const auto& squares = squared_residuals_[side];
    if (steps.empty()) continue;
    Matrix lanczos = Matrix::Zero(std::ssize(steps), std::ssize(steps));
    for (Index i = 0; i < lanczos.rows(); ++i) {
      lanczos(i, i) = 1 / steps[i];
      if (i == 0) continue;
      const double ratio = squares[i] / squares[i - 1];
      lanczos(i, i) += ratio / steps[i - 1];
      lanczos(i, i - 1) = std::sqrt(ratio) / steps[i - 1];
    }
    const Eigen::SelfAdjointEigenSolver<Matrix> eigen(lanczos);
    const Eigen::ArrayXd nodes = eigen.eigenvalues();
    const Eigen::ArrayXd weights = eigen.eigenvectors().row(0).array().square();
    // The nodes belong to I + E, so the function log(I + E) − E is log(node) − (node − 1).
    forms(side) = squares[0] * (weights * (nodes.log() - nodes + 1)).sum();
  }
  return forms;
}

}  // namespace windcore
