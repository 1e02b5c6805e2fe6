// Tests of cpp/inference: the optimiser and the integration on known densities, and whole fits on
// simulated readings.
#include <gtest/gtest.h>

#include <chrono>
#include <thread>

#include "inference/integration.hpp"
#include "inference/likelihood_cache.hpp"
#include "tests/fixtures.hpp"

namespace windcore {
namespace {

using namespace fixtures;

TEST(Optimiser, BacksAwayFromFailuresAndIntegratesAGaussian) {
  const Matrix root = normals(6, 6, 1) + 3 * Matrix::Identity(6, 6);
  const Matrix precision = 100 * root * root.transpose();
  int failures = 0;
  Objective objective;
  objective.evaluate = [&](const Matrix& points) {
    Vector values = -(points.transpose() * precision * points).diagonal() / 2;
    for (Index p = 0; p < points.cols(); ++p) {
      if (std::abs(points(0, p) - 1.5) > 0.3) continue;
      values(p) = -kInfinity;  // the objective fails where the first step lands
      ++failures;
    }
    return values;
  };
  const PosteriorMode mode = find_mode(objective, Vector::Constant(6, 3));
  ASSERT_TRUE(mode.converged);
  EXPECT_GT(failures, 0);
  const IntegrationDesign design =
      central_composite(objective, SplitNormal::fit_to(objective, mode));
  EXPECT_EQ(design.weights.size(), 13);
  const Matrix covariance = design.points * design.weights.asDiagonal() * design.points.transpose();
  EXPECT_LT(largest_entry(covariance * precision - Matrix::Identity(6, 6)), 1e-3);
}

TEST(Optimiser, WeighsEveryPointOfAWidePosterior) {
  Objective objective;  // the last term is zero along the axes, so only the corners can see it
  objective.evaluate = [](const Matrix& points) {
    return Vector(-points.colwise().squaredNorm().array() / 2 +
                  0.05 * points.row(0).array() * points.row(1).array().square());
  };
  const PosteriorMode mode{Vector::Zero(6), 0, Matrix::Identity(6, 6)};
  const IntegrationDesign design =
      central_composite(objective, SplitNormal::fit_to(objective, mode));
  EXPECT_EQ(design.weights.size(), 45);
  EXPECT_NEAR(design.points.row(0).dot(design.weights), 0.05, 0.01);
}

TEST(Optimiser, SaysWhenThereIsNoMode) {
  Objective slope;
  slope.evaluate = [](const Matrix& points) { return Vector(points.row(0)); };
  EXPECT_FALSE(find_mode(slope, Vector::Zero(1)).converged);
}

TEST(LikelihoodCache, RescaleWithoutFactorising) {
  const Problem problem = with_gaps(6);
  const LatentModel model(problem, 0);
  const Control control;
  MarginalLikelihood likelihood(model, control);
  LikelihoodCache cache(model, likelihood, control);
  Matrix thetas = typical_theta().replicate(1, 3);
  thetas.col(1) += 0.3 * cache.scale_direction();
  thetas(0, 2) += 0.3;
  const Vector values = cache.at(thetas);
  EXPECT_EQ(cache.evaluations(), 2);
  for (Index p = 0; p < 3; ++p)
    EXPECT_NEAR(values(p), log_likelihood(problem, thetas.col(p)), 1e-8);
}

/// Fits and samples on one thread and on three, checks that the paths are identical, and returns
/// the estimate.
Estimate fit_on_any_threads(const Problem& problem, const FitOptions& settings = {}) {
  const ForecastOptions options = every_site(problem, 4, 60);
  std::vector<double> serial(options.leads * options.samples * problem.readings.rows());
  std::vector<double> threaded = serial;
  const Estimate estimate = fit(problem, settings);
  sample(problem, estimate.mixture, options, serial);
  sample(problem, fit(problem, settings, Control(3)).mixture, options, threaded, Control(3));
  EXPECT_EQ(serial, threaded);
  EXPECT_TRUE(estimate.converged);
  return estimate;
}

TEST(Fit, RecoversTheTruth) {
  const Estimate estimate = fit_on_any_threads(simulated(30, 96));
  const Theta error = estimate.mixture.points.col(0) - typical_theta();
  // The bound is the 99.9% quantile of χ² with 6 degrees of freedom.
  EXPECT_LT(error.dot(dense_inverse(estimate.covariance) * error), 22.5);
}

TEST(Fit, CensoredByEitherApproximation) {
  Problem problem = simulated(6, 36);
  const double bound = problem.readings.mean() - 0.7;
  problem.readings = problem.readings.cwiseMax(bound);
  problem.likelihood =
      std::make_shared<Censored>(Vector::Constant(6, bound), Vector::Constant(6, kInfinity));
  FitOptions settings;  // with three hyperparameters free, which is quicker under the sanitizers
  settings.fixed = {0.1, std::nullopt, std::nullopt, std::nullopt, 62.1, 0.8};
  problem.solver = SolverKind::separable;
  const double propagated = fit_on_any_threads(problem, settings).log_likelihood;
  problem.solver = SolverKind::general;
  problem.approximation = Approximation::laplace;
  EXPECT_NEAR(fit_on_any_threads(problem, settings).log_likelihood, propagated, 5);
}

TEST(Fit, RefusesMalformedProblemsAndStopsWhenAsked) {
  Problem problem = simulated(4, 12);
  const Control stopping(2, [] { throw std::domain_error("stop"); });
  std::this_thread::sleep_for(std::chrono::milliseconds(60));
  EXPECT_THROW(fit(problem, {}, stopping), std::domain_error);
  EXPECT_THROW(moments(problem, typical_theta(), 1, {4}), std::invalid_argument);
  problem.places(0, 0) = -1;
  EXPECT_THROW(fit(problem), std::invalid_argument);
  problem.mesh.triangles(0, 0) = 99;
  EXPECT_THROW(fit(problem), std::invalid_argument);
}

}  // namespace
}  // namespace windcore
