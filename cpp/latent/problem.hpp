#pragma once

#include <memory>
#include <vector>

#include "latent/hyperparameters.hpp"
#include "latent/likelihood.hpp"
#include "linalg/sparse_cholesky.hpp"
#include "spde/mesh.hpp"

namespace windcore {

/// How the field's posterior is computed. Where sites have gaps of their own, `separable` iterates,
/// and the others are exact.
enum class SolverKind : std::uint8_t {
  automatic,
  separable,
  general,
  dense,
  independent,
  low_rank
};

/// How a likelihood that is not Gaussian is made so.
enum class Approximation : std::uint8_t { expectation_propagation, laplace };

/// A model and its readings. A site without readings is a row of NaN.
struct Problem {
  ModelKind model = ModelKind::combined;
  Matrix readings;                 // (site, step), on the logit scale, NaN where missing
  std::vector<Matrix> covariates;  // each (site, step), continued over the leads to forecast
  Mesh mesh;                       // unused by Model T, as are `places`
  Matrix places;                   // (site, 2), km
  double knot_spacing = 12;        // steps
  double intercept_precision = 1e-3;
  double covariate_precision = 1e-3;
  std::shared_ptr<const Likelihood> likelihood;  // none: Gaussian
  Approximation approximation = Approximation::expectation_propagation;
  SolverKind solver = SolverKind::automatic;
  Backend backend = default_backend();
};

}  // namespace windcore
