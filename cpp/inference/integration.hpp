// Numerical integration over a wind power model's hyperparameters, so that forecasts allow for
// their uncertainty. A fit represents their posterior by a few weighted points, on the central
// composite design of INLA (Rue, Martino and Chopin, 2009, section 6.5). The mode's "axes" are the
// principal axes of the Gaussian approximation at the posterior mode, each one sd long.
#pragma once

#include "inference/optimiser.hpp"

namespace windcore {

/// An approximation to a skewed posterior. Along each of the mode's axes it is an independent split
/// normal distribution, which has a different sd on each side of the mode (Geweke, 1989).
struct SplitNormal {
  /// The centre and the axes.
  PosteriorMode mode;
  /// (axis): the sd in the direction of each axis, as a multiple of that axis.
  Vector above;
  /// (axis): the same in the opposite direction.
  Vector below;

  /// Returns the plain Gaussian approximation at `mode`, in which all those multiples are 1.
  static SplitNormal symmetric(const PosteriorMode& mode);

  /// Returns the split normal whose log density falls as much as `objective` does, two sds from the
  /// mode on each side of each axis. The multiples are limited to between 0.25 and 2.
  static SplitNormal fit_to(const Objective& objective, const PosteriorMode& mode);

  /// Returns true if the distribution is nearly Gaussian and narrow in every coordinate, as the
  /// posterior of a large portfolio is.
  [[nodiscard]] bool is_narrow_gaussian() const;

  /// Returns `count` draws as (dimension, count). The seed is fixed, so every call gives the same.
  [[nodiscard]] Matrix draws(Index count) const;
};

/// The points and weights of an integration rule.
struct IntegrationDesign {
  /// (dimension, point): the points, with the mode first.
  Matrix points;
  /// (point): the weights, which sum to one.
  Vector weights;
};

/// Returns a central composite design for the log density `objective`, in up to six dimensions. It
/// consists of the mode, two points on each axis, and the corners of a two-level factorial design,
/// all stretched to fit `shape`.
///
/// If `shape.is_narrow_gaussian()`, the corners are left out, since the other points integrate a
/// cubic exactly. `shape` was measured along the axes, so it then gives the weights, and
/// `objective` is not evaluated.
IntegrationDesign central_composite(const Objective& objective, const SplitNormal& shape);

}  // namespace windcore
