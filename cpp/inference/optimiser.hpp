// Finds the mode of a log density in a few dimensions, and the Hessian there. A fit uses it on the
// posterior of a wind power model's hyperparameters, of which there are at most six. Each
// evaluation is costly and gives no derivatives. The method is BFGS with finite-difference
// derivatives and a backtracking line search (Nocedal and Wright, 2006). An "sd" is a standard
// deviation of the Gaussian approximation at the mode.
#pragma once

#include <functional>

#include "base/types.hpp"

namespace windcore {

/// A log density to be maximised, which need not be normalised.
struct Objective {
  /// Returns the log density at each column of a (dimension, point) matrix, or −∞ where it cannot
  /// be computed. The points come in batches so that it can evaluate them in parallel.
  std::function<Vector(const Matrix&)> evaluate;

  /// If set, it is called with each point that the search moves to, before the derivatives there
  /// are measured. The objective can use that to update a warm start.
  std::function<void(const Vector&)> on_move;
  /// If not empty, a direction in which a step from an evaluated point is almost free to evaluate.
  /// The search takes one of its finite differences in that direction.
  Vector scale_direction;
};

/// The result of a search: the mode, and the Gaussian approximation there.
struct PosteriorMode {
  /// (dimension): the point at which the search ended.
  Vector point;
  /// The log density at that point.
  double value = 0;
  /// (dimension, axis): the principal axes of the Gaussian approximation, each one sd long. So axes
  /// × axes' is its covariance, the inverse of minus the Hessian.
  Matrix axes;
  /// The number of BFGS steps.
  int iterations = 0;
  /// True if the Hessian is negative definite, and puts the mode within a tenth of an sd.
  bool converged = false;
};

/// Maximises `objective` from `start`, aiming to end within a twentieth of an sd of the mode.
///
/// BFGS starts from a finite-difference Hessian, or from `axes` if those of a nearby mode are
/// given. The Hessian is measured again at the end. All differences are taken along the current
/// axes, so their steps suit the density's scale in every direction. Throws NumericalError if the
/// objective is not finite at `start`.
PosteriorMode find_mode(const Objective& objective, const Vector& start, const Matrix& axes = {});

/// Searches like `find_mode`, but stops at a looser tolerance and does not measure the final
/// Hessian. The result's axes are therefore rough, and its `converged` is false.
PosteriorMode approach_mode(const Objective& objective, const Vector& start,
                            const Matrix& axes = {});

/// Returns the sum of every pair of columns i > j of `steps`, in the order (1, 0), (2, 0), (2, 1),
/// ...
Matrix pair_sums(const Matrix& steps);

/// Fills in the off-diagonal entries of a matrix of second differences of a function f. For the
/// steps s_i from a point x, `increases` holds f(x + s_i) − f(x), and `pair_increases` holds the
/// same for the `pair_sums` of the steps.
void fill_cross_terms(const Vector& increases, const Vector& pair_increases, Matrix& differences);

}  // namespace windcore
