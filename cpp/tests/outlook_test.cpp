#include <gtest/gtest.h>

#include "outlook/scenarios.hpp"
#include "outlook/site_network.hpp"

namespace windcore {
namespace {

TEST(Outlook, SitesLearnTheirOwnLevels) {
  const FloatRows inputs = FloatRows::Ones(4, 1);
  const std::vector<Index> sites{0, 0, 1, 1};
  const std::vector<float> outcomes{0.2F, 0.2F, 0.7F, 0.7F};
  const std::vector<Index> chosen{0, 1, 2, 3};
  const SiteTraining training{2,     1, 1, 16,    150, 2, 0.03F,
                              0.03F, 0, 0, 0.01F, 0,   0, Eigen::VectorXf::Zero(1)};
  const SiteNetwork network = train({inputs, sites}, outcomes, chosen, training, Control());
  const FloatRows found = predict({network}, {inputs, sites}, Control(2));
  EXPECT_NEAR(found(0, 8), 0.2, 0.03);
  EXPECT_NEAR(found(3, 8), 0.7, 0.03);
}

TEST(Outlook, ScenariosForgetTheirStartAtTheirMemorysRate) {
  constexpr Index kSamples = 1001;
  const ScoreProcess process{Eigen::VectorXf::Constant(1, 0.8F), FloatRows::Constant(1, 1, 0.6F),
                             Eigen::VectorXf::Ones(1), FloatRows::Constant(1, 1, 0.64F)};
  Stretch stretch{1, 3, FloatRows(2, kLevels), FloatRows::Ones(2, 1),
                  FloatRows::Constant(kSamples, 1, 2)};
  for (Index k = 0; k < kLevels; ++k) stretch.quantiles.col(k).fill(0.5F + score_of_level(k) / 20);
  Matrix paths = Matrix::Zero(3, kSamples);
  draw_scenarios({process}, stretch, {paths.data(), 3 * kSamples}, Control(2));
  EXPECT_EQ(paths.row(0).sum(), 0);
  EXPECT_NEAR(20 * (paths.row(2).mean() - 0.5), 2 * 0.8 * 0.8, 0.08);
}

}  // namespace
}  // namespace windcore
