#include "linalg/gradients.hpp"

#include <Eigen/Eigenvalues>
#include <cmath>
#include <utility>

#include "base/simd.hpp"

namespace windcore {
namespace {

constexpr int kMostGradientSteps = 2000;

struct Iterate {
  double *x, *residual, *direction;
  const double* coupled;  // E times the direction
};

/// One step, for vectors of whole packs. Returns its length, and updates the residual's square.
WINDCORE_KERNEL double take_step(const Iterate& in, Index packs, double& square) {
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
    : x_(std::move(x)), residuals_(b), steps_(b.cols()), squares_(b.cols()) {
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
  std::vector<Index> open(b.cols());  // the side that each column of `directions` belongs to
  for (Index a = 0; a < b.cols(); ++a) open[a] = a;
  for (int iteration = 0;; ++iteration) {
    for (Index at = std::ssize(open) - 1; at >= 0; --at) {
      if (squares(open[at]) > goals(open[at])) continue;
      directions.col(at) = directions.col(std::ssize(open) - 1);
      open[at] = open.back();
      open.pop_back();
    }
    if (open.empty()) return;
    if (iteration == kMostGradientSteps) {
      throw NumericalError("conjugate gradients did not converge");
    }
    directions.conservativeResize(Eigen::NoChange, std::ssize(open));
    coupled.resizeLike(directions);
    couple(directions, coupled);
    for (Index at = 0; at < std::ssize(open); ++at) {
      const Index a = open[at];
      squares_[a].push_back(squares(a));
      steps_[a].push_back(
          take_step({&x_(0, a), &residuals_(0, a), &directions(0, at), &coupled(0, at)},
                    b.rows() / kLanes, squares(a)));
    }
  }
}

// The steps give the tridiagonal matrix of Lanczos's method (Saad, 2003, section 6.7.3).
Vector ConjugateGradients::log_remainders() const {
  Vector remainders = Vector::Zero(x_.cols());
  for (Index a = 0; a < x_.cols(); ++a) {
    const auto& steps = steps_[a];
    const auto& squares = squares_[a];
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
    remainders(a) = squares[0] * (weights * (nodes.log() - nodes + 1)).sum();
  }
  return remainders;
}

}  // namespace windcore
