#pragma once

#include "latent/problem.hpp"

namespace windcore {

/// Hyperparameters that roughly match the readings' variance and their variograms in time and
/// space.
Theta starting_point(const Problem& problem, double extent_km);

}  // namespace windcore
