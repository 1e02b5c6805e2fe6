// The network engine: its predictions against plain Eigen, and its training against known
// quantiles.
#include <gtest/gtest.h>

#include "network/prediction.hpp"
#include "network/training.hpp"
#include "tests/fixtures.hpp"

namespace windcore {
namespace {

using namespace fixtures;

FloatRows targets_without_bounds(const Eigen::VectorXf& outcomes) {
  FloatRows targets = Eigen::RowVector4f(0, -99, 99, 1).replicate(outcomes.size(), 1);
  targets.col(0) = outcomes;
  return targets;
}

TEST(Network, LearnsQuantilesThatDependOnItsInput) {
  const FloatRows inputs = normals(4000, 3, 0).cast<float>();
  const FloatRows targets =
      targets_without_bounds(inputs.col(0).cwiseAbs() + 0.5F * normals(4000, 1, 1).cast<float>());
  TrainingPlan plan;
  plan.steps = 500;
  plan.block_cases = 128;
  plan.rate = 0.02F;
  plan.level_spread = 4;
  plan.noise.setZero(3);
  const auto networks =
      train_ensemble({untrained_network({3, 16, 16}, 0)}, {view_of(inputs), view_of(targets), {}},
                     std::vector<Index>(4000, -1), plan, 0, Control());
  const FloatRows probe = Eigen::RowVector3f(-1.2F, 0, 0);
  const FloatRows quantiles = predict(networks, view_of(probe), {}, {}, Control());
  for (const Index k : {4, 8, 11}) EXPECT_NEAR(quantiles(k), 1.2 + 0.5 * score_of_level(k), 0.15);
}

TEST(Network, SitesLearnTheirOwnLevelsAndMembersLeaveOutTheirFold) {
  const FloatRows inputs = FloatRows::Ones(4, 1);
  const FloatRows targets = targets_without_bounds(Eigen::Vector4f(0.2F, 0.4F, 0.7F, 0.9F));
  const std::vector<Index> sites{0, 0, 1, 1};
  const std::vector<Index> folds{0, 1, 0, 1};
  const Network untrained =
      untrained_network({1, 16, 16, 2, 1, 0, Activation::smooth, OutputScale::shares}, 0);
  const TrainingPlan plan{
      150, 2, 16, 0.03F, 0, 0.03F, 0, 0, 0, 0.01F, 0, 3, Eigen::VectorXf::Zero(1)};
  const auto networks =
      train_ensemble({untrained, untrained}, {view_of(inputs), view_of(targets), sites}, folds,
                     plan, 0, Control(2));
  const FloatRows first =
      predict(std::span(networks).first(1), view_of(inputs), sites, {}, Control(2));
  EXPECT_NEAR(first(0, 8), 0.4, 0.04);
  EXPECT_NEAR(first(3, 8), 0.9, 0.04);
  const FloatRows both = predict(networks, view_of(inputs), sites, {}, Control(2));
  EXPECT_NEAR(both(0, 8), 0.3, 0.04);
  EXPECT_THROW(predict(networks, view_of(inputs), std::vector<Index>{0, 0, 1, 2}, {}, Control()),
               std::invalid_argument);
}

TEST(Network, CommonInputsPredictAsWholeRowsDo) {
  constexpr Index kCases = 700;
  Network network = untrained_network({5, 32, 16}, 1);
  network.first.row(5).setConstant(0.1F);
  const FloatRows common = normals(3, 2, 2).cast<float>();
  const FloatRows own = normals(kCases, 3, 3).cast<float>();
  std::vector<Index> rows(kCases);
  for (Index i = 0; i < kCases; ++i) rows[i] = i % 3;
  const FloatRows found = predict({&network, 1}, view_of(own), {},
                                  {view_of(common), std::vector<Index>{3, 0}, rows}, Control(2));
  const auto layer = [](const Matrix& in, const FloatRows& weights) {
    const Matrix all = weights.cast<double>();
    return Matrix((in * all.topRows(in.cols())).rowwise() + all.row(in.cols()));
  };
  for (const Index i : {Index{0}, Index{95}, Index{96}, kCases - 1}) {
    Matrix whole(1, 5);
    whole << common(i % 3, 1), own(i, 0), own(i, 1), common(i % 3, 0), own(i, 2);
    const Matrix hidden =
        layer(layer(whole, network.first).cwiseMax(0), network.second).cwiseMax(0);
    EXPECT_LT(
        Matrix(layer(hidden, network.last) - found.row(i).cast<double>()).cwiseAbs().maxCoeff(),
        1e-5);
  }
}

}  // namespace
}  // namespace windcore
