// What handles gaps, against dense algebra or the general solver.
#include <gtest/gtest.h>

#include <Eigen/Eigenvalues>
#include <Eigen/LU>

#include "inference/likelihoods.hpp"
#include "linalg/dense.hpp"
#include "linalg/gradients.hpp"
#include "tests/fixtures.hpp"

namespace windcore {
namespace {

double relative_error(const Matrix& found, const Matrix& expected) {
  return (found - expected).norm() / expected.norm();
}

/// A few sites lose a stretch together, and two lose single readings.
Problem with_gaps(Index sites) {
  Problem problem = fixtures::simulated(sites, 40);
  problem.readings.block(1, 10, sites / 3, 20).setConstant(std::nan(""));
  problem.readings(0, 39) = problem.readings(sites - 1, 0) = std::nan("");
  return problem;
}

Hyper typical_hyper() { return Hyper::from(fixtures::typical_theta(), ModelKind::combined); }

TEST(Dense, KernelsMatchEigenAtEverySize) {
  for (const Index size : {1, 3, 4, 7, 13, 53}) {
    const Matrix a = fixtures::normals(size, size + 2, size);
    const Matrix square = a.lazyProduct(a.transpose());
    EXPECT_LT(relative_error(product(a, a.transpose()), square), 1e-14);
    EXPECT_LT(relative_error(outer_product(a), square), 1e-14);
    Matrix factor = square;
    ASSERT_TRUE(factorise_in_place(factor));
    EXPECT_LT(relative_error(outer_product(factor.triangularView<Eigen::Lower>()), square), 1e-13);
    EXPECT_FALSE(factorise_in_place(factor = -square));
    const Matrix singular = outer_product(a.leftCols((size + 1) / 2));
    const Matrix root = semidefinite_root(singular, 1e-10);
    EXPECT_EQ(root.cols(), (size + 1) / 2);
    EXPECT_LT(relative_error(outer_product(root), singular), 1e-12);
  }
}

TEST(Gradients, SolveAndIntegrateTheLogarithm) {
  const Matrix half = 0.04 * fixtures::normals(16, 16, 0);
  const Matrix coupling = half + half.transpose();
  const Matrix b = fixtures::normals(16, 3, 1);
  const auto couple = [&](const Matrix& x, Matrix& out) { out = product(coupling, x); };
  ConjugateGradients found(couple, b, {}, Eigen::Vector3d(1e-20, 1e-14, 1e-24));
  EXPECT_LT(relative_error(found.solutions() + product(coupling, found.solutions()), b), 1e-7);
  const Eigen::SelfAdjointEigenSolver<Matrix> eigen(coupling);
  const Matrix squares = product(eigen.eigenvectors().transpose(), b).cwiseAbs2();
  const Vector terms = eigen.eigenvalues().array().log1p() - eigen.eigenvalues().array();
  EXPECT_LT(relative_error(found.log_remainders(), product(squares.transpose(), terms)), 1e-9);
}

TEST(Information, IsTheDenseProduct) {
  Problem problem = with_gaps(6);
  problem.knot_spacing = 7.3;
  const LatentModel model(problem, 9);
  const Matrix basis = model.basis().topRows(model.steps());
  const Hyper hyper = typical_hyper();
  SiteInformation information(basis);
  information.filter(hyper, model.data(), {});
  for (Index site = 0; site < model.sites(); ++site) {
    Matrix covariance = outer_product(hyper.local_sd * ar1_root(model.steps(), hyper.local_rho));
    covariance.diagonal() += model.data().extra.row(site).cwiseMin(1e14).transpose();
    covariance.diagonal().array() += hyper.noise_sd * hyper.noise_sd;
    const Matrix expected = product(basis.transpose(), covariance.llt().solve(basis));
    EXPECT_LT(relative_error(information.at(site), expected), 1e-10);
    Matrix root(model.knots(), information.root_size());
    for (Index k = 0; k < root.cols(); ++k) {
      const Matrix unit = Vector::Unit(root.cols(), k).replicate(1, model.sites());
      root.col(k) = information.root_times(unit).col(site);
    }
    EXPECT_LT(relative_error(outer_product(root), expected), 1e-10);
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
    const auto found = covariances(kind);
    for (std::size_t i = 0; i < expected.size(); ++i) {
      EXPECT_LT(relative_error(found[i], expected[i]), kind == SolverKind::separable ? 0.15 : 1e-9);
    }
  }
}

TEST(Solvers, ProbesEstimateWhatIteratingLacks) {
  const Problem problem = with_gaps(18);
  const LatentModel model(problem, 0);
  Posterior exact(model, SolverKind::general);
  Posterior quick(model, SolverKind::separable);
  const double lacking = 2 * (quick.condition(typical_hyper(), model.data()) -
                              exact.condition(typical_hyper(), model.data()));
  double estimate = 0;
  for (int batch = 0; batch < 20; ++batch)
    estimate += quick.solver().missing_log_det(batch).mean() / 20;
  EXPECT_LT(lacking, -0.2);
  EXPECT_NEAR(estimate / lacking, 1, 0.15);
}

TEST(Likelihoods, RescaleWithoutFactorising) {
  const Problem problem = with_gaps(6);
  const LatentModel model(problem, 0);
  const Control control;
  Evidence evidence(model, control);
  Likelihoods likelihoods(model, evidence, control);
  Matrix thetas = fixtures::typical_theta().replicate(1, 3);
  thetas.col(1) += 0.3 * likelihoods.ray();
  thetas(0, 2) += 0.3;
  const Vector values = likelihoods.at(thetas);
  EXPECT_EQ(likelihoods.evaluations(), 2);
  for (Index p = 0; p < 3; ++p)
    EXPECT_NEAR(values(p), log_likelihood(problem, thetas.col(p)), 1e-8);
}

}  // namespace
}  // namespace windcore
