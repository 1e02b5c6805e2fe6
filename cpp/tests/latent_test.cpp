// Tests of cpp/latent: the knots, the Kalman filters, the transform and the censored likelihood,
// against dense linear algebra or closed forms.
#include <gtest/gtest.h>

#include <Eigen/Cholesky>

#include "latent/information.hpp"
#include "linalg/dense.hpp"
#include "solvers/latent_model.hpp"
#include "tests/fixtures.hpp"

namespace windcore {
namespace {

using namespace fixtures;

TEST(Knots, TheRecursionsMultiplyByTheRoot) {
  const Matrix x = normals(7, 7, 0);
  const Matrix root = ar1_root(7, -0.6);
  EXPECT_LT(largest_entry(ar1_root_times(x, -0.6) - root * x), 1e-14);
  EXPECT_LT(largest_entry(times_ar1_root(x, -0.6) - x * root), 1e-14);
}

TEST(SiteInformation, IsTheDenseProduct) {
  Problem problem = with_gaps(6);
  problem.knot_spacing = 7.3;
  const LatentModel model(problem, 9);
  const Matrix basis = model.basis().topRows(model.steps());
  const Hyperparameters hyper = typical_hyper();
  SiteInformation information(basis);
  information.filter(hyper, model.data(), {});
  for (Index site = 0; site < model.sites(); ++site) {
    Matrix covariance = outer_product(hyper.local_sd * ar1_root(model.steps(), hyper.local_rho));
    covariance.diagonal() += model.data().extra_variance.row(site).cwiseMin(1e14).transpose();
    covariance.diagonal().array() += hyper.noise_sd * hyper.noise_sd;
    const Matrix expected = product(basis.transpose(), covariance.llt().solve(basis));
    EXPECT_LT(relative_error(information.of_site(site), expected), 1e-10);
    Matrix root(model.knots(), information.root_size());
    for (Index k = 0; k < root.cols(); ++k) {
      const Matrix unit = Vector::Unit(root.cols(), k).replicate(1, model.sites());
      root.col(k) = information.root_times(unit).col(site);
    }
    EXPECT_LT(relative_error(outer_product(root), expected), 1e-10);
  }
}

TEST(Transform, IsTheLogisticFunction) {
  const Vector logits = Vector::LinSpaced(2001, -1000, 1000).array().sinh().atan() * 25;
  for (const Vector& given : {logits, Vector(Vector::LinSpaced(2001, -12, 12))}) {
    Vector shares = given;
    const Eigen::VectorXf rounded = given.cast<float>();
    Transform{0.05, 0.3, {}}.to_shares(rounded.data(), shares.data(), shares.size(), 1);
    const Vector expected = (1.1 / (1 + (-given.array() - 0.3).exp()) - 0.05).max(0.0).min(1.0);
    EXPECT_LT(largest_entry(shares - expected), 3e-7);
  }
}

TEST(Censored, LogCdfIsStableFarIntoTheTail) {
  EXPECT_NEAR(log_normal_cdf(-6.5).log_density, std::log(std::erfc(6.5 / std::numbers::sqrt2) / 2),
              1e-12);
  EXPECT_NEAR(log_normal_cdf(-1e4).log_density, -5e7 - std::log(1e4) - kLogTwoPi / 2, 1e-7);
  EXPECT_NEAR(log_normal_cdf(-1e6).curvature, 1, 1e-10);
  for (const double z : {-40.0, -6.0, 0.0, 5.0}) {
    const auto above = log_normal_cdf(z + 1e-5);
    const auto below = log_normal_cdf(z - 1e-5);
    EXPECT_NEAR(log_normal_cdf(z).slope, (above.log_density - below.log_density) / 2e-5, 1e-7);
    EXPECT_NEAR(log_normal_cdf(z).curvature, (below.slope - above.slope) / 2e-5, 1e-7);
  }
}

}  // namespace
}  // namespace windcore
