// Tests of cpp/base: the random numbers against the normal distribution.
#include <gtest/gtest.h>

#include <algorithm>

#include "tests/fixtures.hpp"

namespace windcore {
namespace {

using namespace fixtures;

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

}  // namespace
}  // namespace windcore
