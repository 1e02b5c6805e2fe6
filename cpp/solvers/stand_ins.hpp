#pragma once

#include "solvers/posterior.hpp"

namespace windcore {

/// Gaussian readings that stand in for those that are not exact.
struct StandIns {
  GaussianData data;
  double correction = 0;  // log p(readings | hyper) − log p(data | hyper)
  bool converged = true;
};

/// One stand-in: a Gaussian with the likelihood's slope and curvature at a given mean.
struct Match {
  Match(const Likelihood::Evidence& evidence, double mean);
  double value, variance, correction;
};

/// Where both approximations begin: each inexact reading at its face value, loosely.
StandIns first_stand_ins(const LatentModel& model);

/// Newton's method, with a line search, to the conditional mode. The stand-ins there give the
/// Laplace approximation.
StandIns laplace(Posterior& posterior, const Hyper& hyper, StandIns start, const Control& control);

/// Expectation propagation, until the marginal means settle, or for
/// `rounds` factorisations. `posterior` needs a solver that gives covariances.
StandIns propagate(Posterior& posterior, const Hyper& hyper, StandIns start, int rounds,
                   const Control& control);

}  // namespace windcore
