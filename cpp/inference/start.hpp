// A first guess at a wind power model's hyperparameters, by the method of moments. A fit starts its
// search there unless the caller gives a start, and a close guess saves costly likelihood
// evaluations. A site is a wind farm. The "internal" scale is the unbounded one of the search: the
// logs of the sds and of the range, and log((1 + ρ) / (1 − ρ)) for each correlation ρ.
#pragma once

#include "latent/problem.hpp"

namespace windcore {

/// Returns hyperparameters, on the internal scale, that roughly match the readings' variance and
/// their empirical variograms in time and in space. `extent_km` is the size of the region that the
/// sites cover, and sets the ranges that are tried.
Theta starting_point(const Problem& problem, double extent_km);

}  // namespace windcore
