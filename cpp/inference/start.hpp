// The starting point of the search for the hyperparameters, by the method of moments.
#pragma once

#include "latent/problem.hpp"

namespace windcore {

/// Returns hyperparameters, on the internal scale, that roughly match the readings' variance and
/// their empirical variograms in time and in space. `extent_km` is the size of the region that the
/// sites cover, and sets the ranges that are tried.
Theta starting_point(const Problem& problem, double extent_km);

}  // namespace windcore
