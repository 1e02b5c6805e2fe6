// The C++ interface: fill a Problem, `fit` it, and `sample` from the Estimate's mixture.
#pragma once

#include "inference/fit.hpp"       // IWYU pragma: export
#include "inference/forecast.hpp"  // IWYU pragma: export
#include "latent/censored.hpp"     // IWYU pragma: export
