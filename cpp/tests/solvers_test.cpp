// Tests of cpp/solvers: the solvers of the field's posterior against each other, with and without
// gaps. The Python tests also compare them with a dense NumPy implementation.
#include <gtest/gtest.h>

#include "solvers/posterior.hpp"
#include "tests/fixtures.hpp"

namespace windcore {
namespace {

using namespace fixtures;

TEST(Solvers, AgreeWithAndWithoutGaps) {
  Problem problem = simulated(9, 30);
  for (const bool gaps : {false, true}) {
    if (gaps) problem.readings.block(2, 20, 2, 10).setConstant(std::nan(""));
    problem.solver = SolverKind::dense;
    const double expected = log_likelihood(problem, typical_theta());
    const Moments dense = moments(problem, typical_theta(), 3, {0, 2});
    for (const Backend backend : backends()) {
      for (const SolverKind solver :
           {SolverKind::separable, SolverKind::low_rank, SolverKind::general}) {
        problem.backend = backend;
        problem.solver = solver;
        const Moments actual = moments(problem, typical_theta(), 3, {0, 2});
        EXPECT_LT(largest_entry(actual.mean - dense.mean), 1e-8);
        EXPECT_LT(largest_entry(actual.covariance - dense.covariance), 1e-8);
        if (gaps && solver == SolverKind::separable) continue;
        EXPECT_NEAR(log_likelihood(problem, typical_theta()), expected, 1e-8);
      }
    }
  }
}

TEST(Solvers, GiveTheSitesCovariances) {
  const Problem problem = with_gaps(18);
  const LatentModel model(problem, 0);
  const auto covariances = [&](SolverKind kind) {
    Posterior posterior(model, kind);
    posterior.condition(typical_hyper(), model.data());
    return posterior.solver().site_covariances(Control(2));
  };
  const auto expected = covariances(SolverKind::general);
  ASSERT_EQ(expected.size(), 8);
  for (const SolverKind kind : {SolverKind::low_rank, SolverKind::dense, SolverKind::separable}) {
    const auto actual = covariances(kind);
    for (std::size_t i = 0; i < expected.size(); ++i) {
      EXPECT_LT(relative_error(actual[i], expected[i]),
                kind == SolverKind::separable ? 0.15 : 1e-9);
    }
  }
}

TEST(Solvers, ProbesEstimateTheOmittedLogDeterminant) {
  const Problem problem = with_gaps(18);
  const LatentModel model(problem, 0);
  Posterior exact(model, SolverKind::general);
  Posterior iterating(model, SolverKind::separable);
  const double omitted = 2 * (iterating.condition(typical_hyper(), model.data()) -
                              exact.condition(typical_hyper(), model.data()));
  double estimate = 0;
  for (int batch = 0; batch < 20; ++batch)
    estimate += iterating.solver().missing_log_det(batch).mean() / 20;
  EXPECT_LT(omitted, -0.2);
  EXPECT_NEAR(estimate / omitted, 1, 0.15);
}

}  // namespace
}  // namespace windcore
