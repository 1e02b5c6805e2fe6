// The input of `fit` and `sample`: the wind farms' readings and places, and the choice of model and
// of numerical method.
//
// A site is a wind farm, a step is the time between two readings, and a lead is a future step.
// Model T gives each site its own time series. Model S-T instead has a "field" that the sites
// share: a random process on a mesh in space, and at equally spaced times, the "knots". Model ST+T
// has both. The fixed effects are the intercept and the coefficients of any weather covariates.
#pragma once

#include <memory>
#include <vector>

#include "latent/hyperparameters.hpp"
#include "latent/likelihood.hpp"
#include "linalg/sparse_cholesky.hpp"
#include "spde/mesh.hpp"

namespace windcore {

/// The method that computes the field's posterior at given hyperparameters. They differ in speed,
/// and all are exact but for the one case under `separable`. docs/models.md says when each is
/// fastest.
enum class SolverKind : std::uint8_t {
  /// Picks the solver with the lowest cost, as estimated from the shape of the problem.
  automatic,
  /// Splits the field into independent modes in time, with one sparse system for each. If sites
  /// differ in their gaps or have censored readings, it iterates by conjugate gradients. Its log
  /// determinant is then approximate, and `fit` corrects it.
  separable,
  /// Factorises one sparse system for all vertices and knots together.
  general,
  /// Works like `low_rank`, but with dense matrices over the sites. It suits few sites.
  dense,
  /// Solves for each site's intercept. Model T always uses it, and the other models cannot.
  independent,
  /// Uses the modes of `separable`, with an exact correction of low rank for the gaps.
  low_rank
};

/// The method that replaces a likelihood that is not Gaussian by a Gaussian one.
enum class Approximation : std::uint8_t {
  /// Matches the mean and variance of each reading's latent value (Minka, 2001).
  expectation_propagation,
  /// Matches the mode of the latent values and the curvature there (Tierney and Kadane, 1986).
  laplace
};

/// A model together with its readings. The functions that take it check it, and throw
/// std::invalid_argument if it is malformed.
struct Problem {
  /// Which of the models T, S-T and ST+T to use.
  ModelKind model = ModelKind::combined;
  /// (site, step): the power at equally spaced times, oldest first, as a share of capacity that has
  /// been transformed to the logit scale (see `Transform`). A missing reading is NaN, and none may
  /// be infinite. To forecast a site that has no readings, give it a row of NaN.
  Matrix readings;
  /// The regressors of the fixed effects, if any. Each is (site, step) and finite, and has one
  /// coefficient for all sites. To forecast, each needs a further column for every lead.
  std::vector<Matrix> covariates;
  /// The mesh of the field, which must contain every site. Model T ignores it.
  Mesh mesh;
  /// (site, 2): the sites' coordinates in km, in the same plane as the mesh. Model T ignores them.
  Matrix places;
  /// The time between the field's knots, in steps. It is at least 1, and need not be a whole
  /// number.
  double knot_spacing = 12;
  /// The precision (1 / variance) of each intercept's normal prior, whose mean is 0. It is
  /// positive.
  double intercept_precision = 1e-3;
  /// The same for the coefficient of each covariate.
  double covariate_precision = 1e-3;
  /// The likelihood of the readings, such as `Censored`. If it is null, the readings are Gaussian.
  std::shared_ptr<const Likelihood> likelihood;
  /// How `likelihood` is approximated. It has no effect on Gaussian readings.
  Approximation approximation = Approximation::expectation_propagation;
  /// How the field's posterior is computed. Model T ignores it.
  SolverKind solver = SolverKind::automatic;
  /// The library for sparse matrices.
  Backend backend = default_backend();
};

}  // namespace windcore
