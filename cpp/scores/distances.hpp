// Computes the part of the energy score (Gneiting and Raftery, 2007) that is too slow in NumPy.
// That score judges a joint forecast of many wind farms or times from its samples. It is the mean
// distance from a sample to the outcome, less half the mean distance between two samples. The
// second term needs every pair of samples, and is summed here. python/windcore/scores.py does the
// rest.
#pragma once

#include "base/types.hpp"

namespace windcore {

/// Returns the sum of the Euclidean distances between the rows of `points`, with each pair counted
/// once. A row is one sample of the forecast, and a column is one farm at one time.
double summed_distances(const Matrix& points);

}  // namespace windcore
