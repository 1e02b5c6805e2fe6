// Each fast routine against a dense one or a closed form. tests/ holds the NumPy oracle.
#include <gtest/gtest.h>

#include <Eigen/Cholesky>
#include <algorithm>

#include "adaptive/paths.hpp"
#include "adaptive/prediction.hpp"
#include "adaptive/tracker.hpp"
#include "inference/integration.hpp"
#include "linalg/lane_cholesky.hpp"
#include "linalg/selected_inverse.hpp"
#include "spde/dissection.hpp"
#include "tests/fixtures.hpp"

namespace windcore {
namespace {

using fixtures::normals;

double largest(const Matrix& difference) { return difference.cwiseAbs().maxCoeff(); }

Matrix inverse(const Matrix& matrix) {
  return matrix.llt().solve(Matrix::Identity(matrix.rows(), matrix.cols()));
}

double log_det(const Matrix& matrix) {
  return 2 * matrix.llt().matrixLLT().diagonal().array().log().sum();
}

SpatialField square_field(int side, Backend backend) {
  return {fixtures::square_mesh(side, 10), Matrix::Constant(1, 2, 5.0 * (side - 1)), backend};
}

TEST(Fem, IntegratesConstantsAndPlanesExactly) {
  const Mesh mesh = fixtures::square_mesh(5, 2);
  const Fem fem = assemble_fem(mesh);
  const Vector plane = 3 * mesh.vertices.col(0) - mesh.vertices.col(1);
  EXPECT_NEAR(fem.mass.sum(), 64, 1e-12);
  EXPECT_NEAR(plane.dot(fem.stiffness * plane), 64 * 10, 1e-10);
  Matrix places(2, 2);
  places << 1.3, 7.9, 9, 1;
  const Projector found = locate(mesh, places);
  EXPECT_NEAR(found.weights.col(0).dot(plane(found.vertices.col(0))), 3 * 1.3 - 7.9, 1e-12);
  EXPECT_EQ(found.vertices(0, 1), -1);
}

TEST(Matern, HasItsNominalVarianceAwayFromTheBoundary) {
  const SpatialField field = square_field(41, Backend::eigen);
  const auto factor = make_cholesky(Backend::eigen);
  ASSERT_TRUE(factor->factorise(field.precision(Matern(2, 120))));
  Matrix weights(1, field.vertices());
  field.to_vertices(Matrix::Ones(1, 1), weights);
  EXPECT_NEAR(factor->solve_lower(weights.transpose()).norm(), 2, 0.06);
}

TEST(SparseCholesky, MatchesDenseAndRecoversFromAnIndefiniteMatrix) {
  for (const Backend backend : fixtures::backends()) {
    const SpatialField field = square_field(8, backend);
    const Sparse lower = field.precision(Matern(1, 30));
    const Matrix dense = Matrix(lower).selfadjointView<Eigen::Lower>();
    const auto factor = make_cholesky(backend);
    EXPECT_FALSE(factor->factorise(-lower));
    ASSERT_TRUE(factor->factorise(lower));
    EXPECT_NEAR(factor->log_det(), log_det(dense), 1e-10);
    const Matrix expected = inverse(dense);
    EXPECT_LT(
        largest(factor->solve_upper(factor->solve_lower(Matrix::Identity(64, 64))) - expected),
        1e-10);
    const SelectedInverse selected(field.supernodes(), factor->factor(), Control());
    for (Index column = 0; column < lower.cols(); ++column) {
      for (Sparse::InnerIterator it(lower, column); it; ++it) {
        EXPECT_NEAR(selected.block(it.row(), column)(0), expected(it.row(), column), 1e-10);
      }
    }
  }
}

TEST(LaneCholesky, EachLaneMatchesDense) {
  constexpr Index kCount = Index{2} * kLanes;
  constexpr Index kSides = 19;  // more than one pass takes
  const SpatialField field = square_field(9, default_backend());
  const Index size = field.vertices();
  const auto matrix = [&](Index lane) { return field.precision(Matern(1 + lane, 20 + 10 * lane)); };
  const Matrix b = normals(kCount, kSides * size, 0);
  using enum LaneCholesky::Keep;
  for (const auto keep : {nothing, rounded, everything}) {
    LaneCholesky factors(field.supernodes(), kCount, keep);
    Matrix white = b;
    Matrix x = b;
    for (Index pack = 0; pack < factors.packs(); ++pack) {
      Matrix entries(kLanes, field.supernodes().nonzeros());
      for (int lane = 0; lane < kLanes; ++lane) {
        entries.row(lane) = matrix(kLanes * pack + lane).coeffs().transpose();
      }
      ASSERT_TRUE(factors.factorise(pack, entries, white));
      x.middleRows(kLanes * pack, kLanes) = white.middleRows(kLanes * pack, kLanes);
      factors.solve_upper(pack, x);
    }
    for (Index lane = 0; lane < kCount; ++lane) {
      const Matrix dense = Matrix(matrix(lane)).selfadjointView<Eigen::Lower>();
      EXPECT_NEAR(factors.log_dets()(lane), log_det(dense), 1e-9);
      const Vector solved = x.row(lane);
      const Vector given = b.row(lane);
      EXPECT_LT(
          largest(dense * Matrix(solved.reshaped(size, kSides)) - given.reshaped(size, kSides)),
          1e-9);
    }
    if (keep == nothing) {
      EXPECT_THROW(factors.solve_upper(white), std::logic_error);
      continue;
    }
    if (keep == everything) factors.solve_lower(white = b);
    factors.solve_upper(white);
    EXPECT_LT(largest(white - x) / largest(x), keep == rounded ? 1e-5 : 1e-14);
    EXPECT_FALSE(factors.factorise(0, Matrix::Zero(kLanes, field.supernodes().nonzeros()), x));
  }
}

TEST(Dissection, OrdersEveryVertexAndIsUsedWhereItBeatsMinimumDegree) {
  const Mesh mesh = fixtures::square_mesh(40, 1);
  const Sparse pattern = assemble_fem(mesh).stiffness2;
  for (const double scale : {1, 0}) {  // also with no direction to cut along
    Eigen::VectorXi indices = dissection_order(pattern, scale * mesh.vertices).indices();
    std::sort(indices.data(), indices.data() + indices.size());
    EXPECT_EQ(indices, Eigen::VectorXi::LinSpaced(1600, 0, 1599));
  }
  const double by_cuts = cholesky_flops(pattern, dissection_order(pattern, mesh.vertices));
  const double by_degree = cholesky_flops(pattern, fill_reducing_order(pattern, default_backend()));
  EXPECT_LT(by_cuts, 0.6 * 1600 * 80 * 80);  // row by row, the factor is a band 80 wide
  const SpatialField field(mesh, Matrix::Ones(1, 2), default_backend());
  EXPECT_EQ(field.supernodes().flops(), std::min(by_cuts, by_degree));
}

TEST(Knots, TheRecursionsMultiplyByTheRoot) {
  const Matrix x = normals(7, 7, 0);
  const Matrix root = ar1_root(7, -0.6);
  EXPECT_LT(largest(ar1_root_times(x, -0.6) - root * x), 1e-14);
  EXPECT_LT(largest(times_ar1_root(x, -0.6) - x * root), 1e-14);
}

TEST(Random, NormalsPassKolmogorovSmirnovAndAreUncorrelated) {
  constexpr Index kCount = 400'000;
  Vector values = normals(kCount, 1, 7);
  for (const Index lag : {1, 16, 128}) {
    const Eigen::ArrayXd products =
        values.head(kCount - lag).array() * values.tail(kCount - lag).array();
    EXPECT_NEAR(products.mean(), 0, 0.006);
    EXPECT_NEAR(products.square().mean(), 1, 0.02);
  }
  std::sort(values.data(), values.data() + kCount);
  double distance = 0;
  for (Index i = 0; i < kCount; ++i) {
    const double share = static_cast<double>(i) / kCount;
    distance =
        std::max(distance, std::abs(std::erfc(-values(i) / std::numbers::sqrt2) / 2 - share));
  }
  EXPECT_LT(distance * std::sqrt(kCount), 1.63);
}

TEST(Transform, IsTheLogisticFunction) {
  const Vector logits = Vector::LinSpaced(2001, -1000, 1000).array().sinh().atan() * 25;
  for (const Vector& given : {logits, Vector(Vector::LinSpaced(2001, -12, 12))}) {
    Vector shares = given;
    const Eigen::VectorXf rounded = given.cast<float>();
    Transform{0.05, 0.3, {}}.to_shares(rounded.data(), shares.data(), shares.size(), 1);
    const Vector expected = (1.1 / (1 + (-given.array() - 0.3).exp()) - 0.05).max(0.0).min(1.0);
    EXPECT_LT(largest(shares - expected), 3e-7);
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

TEST(Optimiser, BacksAwayFromFailuresAndIntegratesAGaussian) {
  const Matrix root = normals(6, 6, 1) + 3 * Matrix::Identity(6, 6);
  const Matrix precision = 100 * root * root.transpose();
  int failures = 0;
  Objective objective;
  objective.evaluate = [&](const Matrix& points) {
    Vector values = -(points.transpose() * precision * points).diagonal() / 2;
    for (Index p = 0; p < points.cols(); ++p) {
      if (std::abs(points(0, p) - 1.5) > 0.3) continue;
      values(p) = -kInfinity;  // a wall across the first step
      ++failures;
    }
    return values;
  };
  const Mode mode = find_mode(objective, Vector::Constant(6, 3));
  ASSERT_TRUE(mode.converged);
  EXPECT_GT(failures, 0);
  const Design design = central_composite(objective, SplitNormal::probe(objective, mode));
  EXPECT_EQ(design.weights.size(), 13);
  const Matrix covariance = design.points * design.weights.asDiagonal() * design.points.transpose();
  EXPECT_LT(largest(covariance * precision - Matrix::Identity(6, 6)), 1e-3);
}

TEST(Optimiser, WeighsEveryPointOfAWidePosterior) {
  Objective objective;  // the last term is zero along the axes, so only the corners can see it
  objective.evaluate = [](const Matrix& points) {
    return Vector(-points.colwise().squaredNorm().array() / 2 +
                  0.05 * points.row(0).array() * points.row(1).array().square());
  };
  const Mode mode{Vector::Zero(6), 0, Matrix::Identity(6, 6)};
  const Design design = central_composite(objective, SplitNormal::probe(objective, mode));
  EXPECT_EQ(design.weights.size(), 45);
  EXPECT_NEAR(design.points.row(0).dot(design.weights), 0.05, 0.01);
}

TEST(Optimiser, SaysWhenThereIsNoMode) {
  Objective slope;
  slope.evaluate = [](const Matrix& points) { return Vector(points.row(0)); };
  EXPECT_FALSE(find_mode(slope, Vector::Zero(1)).converged);
}

TEST(Solvers, AgreeWithAndWithoutGaps) {
  Problem problem = fixtures::simulated(9, 30);
  for (const bool gaps : {false, true}) {
    if (gaps) problem.readings.block(2, 20, 2, 10).setConstant(std::nan(""));
    problem.solver = SolverKind::dense;
    const double expected = log_likelihood(problem, fixtures::typical_theta());
    const Moments dense = moments(problem, fixtures::typical_theta(), 3, {0, 2});
    for (const Backend backend : fixtures::backends()) {
      for (const SolverKind solver :
           {SolverKind::separable, SolverKind::low_rank, SolverKind::general}) {
        problem.backend = backend;
        problem.solver = solver;
        const Moments found = moments(problem, fixtures::typical_theta(), 3, {0, 2});
        EXPECT_LT(largest(found.mean - dense.mean), 1e-8);
        EXPECT_LT(largest(found.covariance - dense.covariance), 1e-8);
        if (gaps && solver == SolverKind::separable) continue;
        EXPECT_NEAR(log_likelihood(problem, fixtures::typical_theta()), expected, 1e-8);
      }
    }
  }
}

/// Fits and samples on one thread and on three, which must agree to the bit.
Estimate fit_on_any_threads(const Problem& problem, const FitOptions& settings = {}) {
  const ForecastOptions options = fixtures::every_site(problem, 4, 60);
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
  const Estimate estimate = fit_on_any_threads(fixtures::simulated(30, 96));
  const Theta error = estimate.mixture.points.col(0) - fixtures::typical_theta();
  EXPECT_LT(error.dot(inverse(estimate.covariance) * error), 22.5);  // χ² with 6 degrees, 99.9%
}

TEST(Fit, CensoredByEitherApproximation) {
  Problem problem = fixtures::simulated(6, 36);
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
  Problem problem = fixtures::simulated(4, 12);
  const Control stopping(2, [] { throw std::domain_error("stop"); });
  std::this_thread::sleep_for(std::chrono::milliseconds(60));
  EXPECT_THROW(fit(problem, {}, stopping), std::domain_error);
  EXPECT_THROW(moments(problem, fixtures::typical_theta(), 1, {4}), std::invalid_argument);
  problem.places(0, 0) = -1;
  EXPECT_THROW(fit(problem), std::invalid_argument);
  problem.mesh.triangles(0, 0) = 99;
  EXPECT_THROW(fit(problem), std::invalid_argument);
}

TEST(Network, LearnsQuantilesThatDependOnItsInput) {
  const FloatRows inputs = normals(4000, 3, 0).cast<float>();
  FloatRows outcomes(4000, 4);
  const Vector noise = normals(4000, 1, 1);
  for (Index i = 0; i < 4000; ++i) {
    outcomes.row(i) << std::abs(inputs(i, 0)) + 0.5F * static_cast<float>(noise(i)), -99, 99, 1;
  }
  const Network network =
      train(Network::random(3, 16, 16, 0), inputs, outcomes, {500, 0.02F}, Control());
  const std::array probe{-1.2F, 0.F, 0.F};
  const FloatRows quantiles = predict({network}, {{probe, 1, {0, 1, 2}, {0}}}, 1, Control());
  for (const Index k : {4, 8, 11}) EXPECT_NEAR(quantiles(k), 1.2 + 0.5 * score_of_level(k), 0.15);
}

TEST(Tracker, CarriesASilentSiteAlongWithItsNeighbour) {
  Tracker tracker{
      Eigen::VectorXf::Constant(1, 0.5F), Eigen::VectorXf::Constant(1, 0.5F), 0, 0.25F, {}};
  tracker.neighbours.resize(2, 1);
  tracker.neighbours << 1, 0;
  FloatRows shares(3, 2);
  shares << 0.2F, 0.5F, 0.4F, 0.5F, std::nanf(""), 0.6F;
  FloatRows state = FloatRows::Zero(tracker.traits(), 2);
  tracker.run(state, shares, {2}, {state.data(), static_cast<std::size_t>(state.size())},
              Control());
  EXPECT_NEAR(state(kLevel, 0), 0.4 + 0.7 * 0.1, 1e-6);
  EXPECT_EQ(state(kAge, 0), 1);
  EXPECT_NEAR(state(kFirstAverage, 0), 0.3, 1e-6);
}

TEST(Paths, InterpolateExtrapolateAndClipTheQuantiles) {
  FloatRows quantiles(1, kLevels);
  for (Index k = 0; k < kLevels; ++k) quantiles(k) = 0.5F + 0.1F * score_of_level(k);
  const std::vector<float> scores{-9, -4, 0.1F, 9};
  Vector shares(4);
  trace_paths(scores, 1, {{0, 0, 0, 1, 0, 0}}, quantiles, {shares.data(), 4}, Control());
  EXPECT_LT(largest(shares - Eigen::Vector4d(0, 0.1, 0.51, 1)), 1e-6);
}

}  // namespace
}  // namespace windcore
