// The part of the energy score (Gneiting and Raftery, 2007) that is too slow in NumPy.
#pragma once

#include "base/types.hpp"

namespace windcore {

/// Returns the sum of the Euclidean distances between all pairs of (sample, coordinate) points.
double summed_distances(const Matrix& points);

}  // namespace windcore
