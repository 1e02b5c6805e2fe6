// The public C++ interface of windcore. It fits and forecasts with the latent Gaussian models T,
// S-T and ST+T of Lenzi, Steinsland and Pinson, "Benefits of spatio-temporal modelling for short
// term wind power forecasting at both individual and aggregated levels".
//
// To make a forecast:
//   1. Fill in a `Problem` with the model and the readings (latent/problem.hpp).
//   2. Call `fit`, which returns an `Estimate` of the hyperparameters (inference/fit.hpp).
//   3. Pass the estimate's `mixture` to `sample`, which draws future paths
//   (inference/forecast.hpp).
//
// examples/cpp/main.cpp does all three, and docs/models.md gives the mathematics.
//
// In all comments, a "site" is a wind farm, a "step" is one interval of the readings' time grid,
// and a "lead" is a step after the last reading. "(site, step)" is the shape of a matrix with one
// row per site and one column per step. X' is the transpose of X, and "sd" is a standard deviation.
#pragma once

#include "inference/fit.hpp"       // IWYU pragma: export
#include "inference/forecast.hpp"  // IWYU pragma: export
#include "latent/censored.hpp"     // IWYU pragma: export
