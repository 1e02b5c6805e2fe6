#pragma once

#include <functional>

#include "base/types.hpp"

namespace windcore {

/// A log density, −∞ where it cannot be computed.
struct Objective {
  /// Its value at each column of a (dimension, point) matrix. The points may run in parallel.
  std::function<Vector(const Matrix&)> evaluate;
  /// Told each point that the search moves to.
  std::function<void(const Vector&)> moved = [](const Vector&) {};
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

}  // namespace windcore
