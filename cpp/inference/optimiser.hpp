#pragma once

#include <functional>

#include "base/types.hpp"

namespace windcore {

/// A log density, −∞ where it cannot be computed.
struct Objective {
  /// Its value at each column of a (dimension, point) matrix. The points may run in parallel.
  std::function<Vector(const Matrix&)> evaluate;
  /// If set, it is told each point that the search moves to, before any point near that is tried.
  std::function<void(const Vector&)> moved;
  /// If not empty, a direction in which a step from a known point costs nothing.
  Vector ray;
};

struct Mode {
  Vector point;
  double value = 0;
  Matrix axes;  // S with S S' the inverse of minus the Hessian: each column is one sd long
  int iterations = 0;
  bool converged = false;
};

/// BFGS from a finite-difference Hessian, to within a twentieth of a posterior sd. Differences are
/// taken along the current axes, which suits them to a posterior of any shape. With `axes` from
/// a nearby mode, the first Hessian is skipped.
Mode find_mode(const Objective& objective, const Vector& start, const Matrix& axes = {});
/// The same without the last Hessian, so that the axes are rough and `converged` is false.
Mode approach_mode(const Objective& objective, const Vector& start, const Matrix& axes = {});

/// The sum of each two columns.
Matrix pair_sums(const Matrix& steps);
/// Completes a matrix of second differences, from the gains at each step and at the `pair_sums`.
void fill_cross_terms(const Vector& gains, const Vector& pair_gains, Matrix& differences);

}  // namespace windcore
