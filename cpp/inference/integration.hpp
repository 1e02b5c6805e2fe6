#pragma once

#include "inference/optimiser.hpp"

namespace windcore {

/// The posterior about a mode: along each axis a normal with its own sd on either side.
struct SplitNormal {
  Mode mode;
  Vector above, below;  // (axis), as multiples of the axis

  /// The Gaussian at the mode, and that with each side stretched to match the objective.
  static SplitNormal symmetric(const Mode& mode);
  static SplitNormal probe(const Objective& objective, const Mode& mode);

  /// Nearly Gaussian, and narrow in every coordinate, as a large portfolio's posterior is.
  [[nodiscard]] bool is_tight() const;

  /// (dimension, count) draws, the same at every call.
  [[nodiscard]] Matrix draws(Index count) const;
};

struct Design {
  Matrix points;   // (dimension, point), the mode first
  Vector weights;  // sum to one
};

/// The central composite design of Rue, Martino and Chopin (2009), for up to six dimensions.
/// A tight shape needs only the axial points, which integrate a cubic exactly. It has been measured
/// along those axes, so it then gives the weights in the objective's place.
Design central_composite(const Objective& objective, const SplitNormal& shape);

}  // namespace windcore
