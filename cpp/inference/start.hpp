#pragma once

#include "latent/problem.hpp"

namespace windcore {

/// Hyperparameters that roughly match the readings' variance and short-lag variogram.
Theta starting_point(const Problem& problem, double extent_km);

}  // namespace windcore
