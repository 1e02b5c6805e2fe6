// The default model's numerics, against closed forms. tests/models/adaptive compares more of them
// with NumPy; the tests here also run under the sanitizers.
#include <gtest/gtest.h>

#include "adaptive/climatology.hpp"
#include "adaptive/dependence.hpp"
#include "adaptive/empirical_copula.hpp"
#include "adaptive/factor_copula.hpp"
#include "adaptive/kriging.hpp"
#include "adaptive/power_curve.hpp"
#include "adaptive/readings_forecast.hpp"
#include "adaptive/upwind.hpp"
#include "adaptive/weather_forecast.hpp"
#include "network/training.hpp"
#include "tests/fixtures.hpp"

namespace windcore {
namespace {

using namespace fixtures;

/// Returns quantiles under which a share is 0.5 + its normal score / 20.
FloatRows linear_quantiles(Index cases) {
  FloatRows quantiles(cases, kLevels);
  for (Index k = 0; k < kLevels; ++k) quantiles.col(k).fill(0.5F + score_of_level(k) / 20);
  return quantiles;
}

std::span<double> values_of(Matrix& matrix) {
  return {matrix.data(), static_cast<std::size_t>(matrix.size())};
}

IndexRows each_other() { return Eigen::Vector<Index, 2>(1, 0); }

TEST(Tracker, CarriesASilentSiteAlongWithItsNeighbour) {
  FloatRows readings(3, 2);
  readings << 0.2F, 0.5F, 0.4F, 0.5F, std::nanf(""), 0.6F;
  const FloatRows state = track_states(FloatRows::Zero(2, kStateVariables), view_of(readings),
                                       std::vector<Index>{2}, each_other(), 0.5, 0.25F, Control());
  EXPECT_NEAR(state(0, kLevel), 0.4 + 0.7 * 0.1, 1e-6);
  EXPECT_EQ(state(0, kAge), 1);
  EXPECT_NEAR(state(0, kAverages), 0.3, 1e-6);
}

TEST(ReadingsNetworks, HindcastsComeFromTheNetworkOfTheirFold) {
  constexpr Index kSteps = 60;
  const FloatRows readings = 0.5F + 0.1F * normals(kSteps, 2, 0).cast<float>().array();
  std::vector<Index> origins;
  std::vector<Index> folds;
  for (Index step = 0; step < kSteps; ++step) {
    origins.push_back(step);
    folds.push_back(step / 10 % 2);
  }
  const NeighbourGraph graph{each_other(), FloatRows::Ones(2, 1), FloatRows::Ones(2, 1)};
  const FloatRows states = track_states(FloatRows::Zero(2, kStateVariables), view_of(readings),
                                        origins, graph.neighbours, 1, 0.25F, Control());
  const FloatRows changes = normals(2 * kSteps, 2, 1).cast<float>();
  const UpwindFit upwind =
      fit_upwind(view_of(states), view_of(changes), folds, graph.neighbours, 1, 1, Control(2));
  const FloatRows codes = FloatRows::Identity(2, 2);
  const FloatRows features =
      origin_features(view_of(states), view_of(upwind.held_out), view_of(codes), graph, 1);
  const FloatRows cycles = FloatRows::Zero(4, kDailyCycles * kHarmonics);
  const FloatRows forecasts = FloatRows::Constant(2 * kSteps, 3, 0.4F);
  const FloatRows table = long_range_table(view_of(forecasts), graph);
  const OriginData data{origins,
                        3'600'000'000'000,
                        view_of(states),
                        view_of(features),
                        view_of(cycles),
                        folds,
                        {1, {0}, {99}, {0}, {0, kSteps}},
                        view_of(table)};
  const auto cases = training_cases(data, {{0, 1, false}, {119, 48, false}, {7, 2, true}},
                                    std::vector{0.F, 1.F, 0.5F}, 0.1F);
  const std::vector<std::string> names = data.feature_names();
  ASSERT_EQ(cases.features.cols(), std::ssize(names));
  EXPECT_TRUE(cases.features.allFinite() && cases.targets.allFinite());

  const InputScaling scaling{names, std::vector(names.size(), 0.F), std::vector(names.size(), 1.F),
                             9};
  const std::vector networks{untrained_network({std::ssize(names), 16, 16}, 0),
                             untrained_network({std::ssize(names), 16, 16}, 1)};
  const std::vector<Index> wanted{15, 5};
  const std::vector<Index> leads{3, 48};
  const FloatRows held_out =
      forecast_from_readings(networks, scaling, data, wanted, leads, true, Control(2));
  const FloatRows second =
      forecast_from_readings({networks[1]}, scaling, data, wanted, leads, false, Control());
  EXPECT_TRUE(held_out.topRows(2) == second.topRows(2));
  EXPECT_FALSE(held_out.bottomRows(2) == second.bottomRows(2));
}

TEST(WeatherNetworks, ForecastTheRowsThatHaveWeather) {
  SourceWeather source;
  source.driver = source.earlier = source.sine = source.cosine = normals(2, 20, 0).cast<float>();
  source.driver.col(7).fill(std::nanf(""));
  source.other_speeds = source.other_variables = {{"other", source.earlier}};
  source.age_hours.setOnes(20);
  SourceWeather plain;
  plain.prefix = "b:";
  plain.driver = plain.earlier = source.driver;
  const WeatherFeatures features({source, plain}, {std::vector<Index>(20), std::vector<Index>(20)},
                                 each_other());
  const Index inputs = std::ssize(features.names());
  const std::vector networks{untrained_network({inputs, 16, 16, 1, inputs}, 0)};
  const FloatRows quantiles = forecast_from_weather(networks, features.names(), features, {},
                                                    {std::vector{1.F, 0.F}, 1.2F}, Control(2));
  EXPECT_TRUE(quantiles.middleRows(14, 2).array().isNaN().all());
  EXPECT_TRUE(quantiles.topRows(14).allFinite() && quantiles.bottomRows(24).allFinite());
}

TEST(Vintages, ReadOnlyWhatWasKnownAtTheOrigin) {
  constexpr Index kStep = 1'800'000'000'000;  // half an hour
  const std::vector<Index> issued{0, 0, 10 * kStep, 10 * kStep};
  const std::vector<Index> times{0, 20 * kStep, 10 * kStep, 30 * kStep};
  const Vintages vintages =
      choose_vintages(issued, times, {0, 30 * kStep, kStep, 2 * kStep, 0, 99 * kStep}, 2, 99)
          .vintages;
  EXPECT_EQ(vintages.known_from, (std::vector<Index>{0, 2, 12}));
  const Index rows = vintages.bounds.back();
  const FloatRows row_numbers = Eigen::VectorXf::LinSpaced(rows, 0, static_cast<float>(rows - 1));
  const FloatRows found = vintages.read(view_of(row_numbers), std::vector<Index>{11, 12, 11, -1},
                                        std::vector<Index>{2, 1, 19, 1});
  EXPECT_EQ(found(0), static_cast<float>(vintages.bounds[1]) + 6.5F);
  EXPECT_EQ(found(1), static_cast<float>(vintages.bounds[2]) + 1.5F);
  EXPECT_TRUE(found.bottomRows(2).array().isNaN().all());
}

TEST(PowerCurve, FindsTheFactorOnTheWind) {
  const GenericCurve curve{{0, 20}, {0, 1}, 1, 0, 0.2, 0.1, 0.2, 0.1};
  const FloatRows speeds = Eigen::VectorXf::LinSpaced(50, 1, 12);
  const FloatRows shares = speeds * std::exp(0.3F) / 20;
  const FloatRows factors =
      fit_speed_factors(curve, view_of(speeds), view_of(shares), Vector::Constant(1, 1e6));
  EXPECT_NEAR(factors(0, 0), 0.3, 1e-4);
  const FloatRows quantiles = power_curve_quantiles(curve, view_of(speeds), view_of(factors));
  EXPECT_NEAR(quantiles.row(30).segment(7, 2).mean(), shares(30), 1e-4);
}

TEST(Climatology, IsTheReadingsOwnAfterALongHistory) {
  const FloatRows shares = Eigen::VectorXf::LinSpaced(2000, 0, 1);
  const FloatRows quantiles = fit_climatology(view_of(shares), 1e6, {{-1, 1}, {0, 1}, 10, 7});
  for (Index k = 0; k < kLevels; ++k)
    EXPECT_NEAR(quantiles(0, k), probability_below(score_of_level(k)), 2e-3);
}

TEST(EmpiricalCopula, KeepsTheResidualsCorrelationBetweenSites) {
  constexpr Index kSamples = 2000;
  FloatRows residuals = normals(600, 2, 0).cast<float>();
  residuals.col(1) = 0.6F * residuals.col(0) + 0.8F * residuals.col(1);
  residuals.bottomRows(9).fill(std::nanf(""));  // not verified yet at the second key lead
  const std::vector<Index> key_leads{1, 3};
  const PastResiduals past{view_of(residuals), key_leads, Eigen::Vector2f(0.5F, 0.5F),
                           Eigen::Vector2f::Ones()};
  Matrix paths(6, kSamples);  // (lead × site, sample)
  draw_empirical_paths(past, view_of(linear_quantiles(6)), 0, values_of(paths), Control(2));
  const Matrix scores = 20 * (paths.array() - 0.5);
  const Matrix covariance = scores * scores.transpose() / kSamples;
  for (const Index lead : {0, 2, 4}) {
    EXPECT_NEAR(covariance(lead, lead), 1, 0.08);
    EXPECT_NEAR(covariance(lead, lead + 1), 0.6, 0.12);
  }
}

TEST(FactorCopula, ForgetsItsStartAtItsMemorysRate) {
  constexpr Index kSamples = 1001;
  const ScoreProcess process{Eigen::VectorXf::Constant(1, 0.8F), FloatRows::Constant(1, 1, 0.6F),
                             Eigen::VectorXf::Ones(1), FloatRows::Constant(1, 1, 0.64F)};
  const LeadSpan span{1, 3, linear_quantiles(2), FloatRows::Ones(2, 1),
                      FloatRows::Constant(kSamples, 1, 2)};
  Matrix paths = Matrix::Zero(3, kSamples);
  draw_factor_paths({process}, span, values_of(paths), Control(2));
  EXPECT_EQ(paths.row(0).sum(), 0);
  EXPECT_NEAR(20 * (paths.row(2).mean() - 0.5), 2 * 0.8 * 0.8, 0.08);
}

TEST(Dependence, FindsOneFactorInEquallyCorrelatedSites) {
  constexpr Index kSites = 70;  // more than one strip
  const FloatRows scores =
      (0.6 * normals(200, 1, 0).replicate(1, kSites) + 0.8 * normals(200, kSites, 1)).cast<float>();
  const Dependence fitted = fit_dependence(
      {view_of(scores), view_of(scores)}, Eigen::Vector2d(0, 1), 1, normals(kSites, 2, 2),
      {Vector::Constant(7, 1. / 7), 50, 0.36, 0.36}, {20, 1, 0.96}, Control(2));
  EXPECT_NEAR(fitted.loadings.cwiseAbs().mean(), 0.6, 0.05);
  EXPECT_GT(fitted.factor_parts(6), 0.9);  // scores that never change have the slowest term
}

TEST(Kriging, ATargetMidwayGetsItsDonorsMean) {
  constexpr Index kSamples = 70;
  Matrix paths = Eigen::Vector3d(0.3, 0.7, 0).replicate(2, kSamples);  // (lead × site, sample)
  Matrix places(3, 2);
  places << -10, 0, 10, 0, 0, 0;
  krige_paths(values_of(paths), 2, Matrix::Constant(4, 3, 0.5), std::vector<Index>{0, 1},
              {std::vector<Index>{2}, Vector::Zero(1)}, {places, 50, 0.9, 1, 0.5},
              {30, 100, 2, 1, 0.5, 0.02, 0.05}, 0, Control(2));
  EXPECT_LT(Matrix(paths.row(5).array() - 0.5).cwiseAbs().maxCoeff(), 1e-5);
  EXPECT_EQ(paths(3, kSamples - 1), 0.3);
}

}  // namespace
}  // namespace windcore
