#include "latent/transform.hpp"

#include <bit>
#include <cstdint>

#include "base/simd.hpp"

namespace windcore {
namespace {

// exp(−y) = 2^k (even + odd) / (even − odd), a Padé approximant on the remainder, so that the
// logistic function takes one division and the loop vectorises.
WINDCORE_KERNEL void logistic(double* values, Index count, float offset, float margin) {
  constexpr float kRound = 0x1.8p23F;  // adding it leaves the nearest integer in the low bits
  for (Index i = 0; i < count; ++i) {
    float x = -(static_cast<float>(values[i]) + offset);
    x = x < -40 ? -40 : x;
    x = x > 40 ? 40 : x;
    const float shifted = x * std::numbers::log2e_v<float> + kRound;
    const float r = x - (shifted - kRound) * std::numbers::ln2_v<float>;
    const auto power = std::bit_cast<float>((std::bit_cast<std::uint32_t>(shifted) + 127U) << 23U);
    const float even = 120 + 12 * r * r;
    const float odd = r * (60 + r * r);
    float share = (1 + 2 * margin) * (even - odd) / (even - odd + power * (even + odd)) - margin;
    share = share < 0 ? 0 : share;
    values[i] = share > 1 ? 1 : share;
  }
}

}  // namespace

void Transform::to_shares(double* values, Index leads, Index sites) const {
  logistic(values, leads * sites, static_cast<float>(offset), static_cast<float>(margin));
  if (ceilings.size() == 0) return;
  Eigen::Map<Matrix> shares(values, sites, leads);
  for (Index h = 0; h < leads; ++h) shares.col(h) = shares.col(h).cwiseMin(ceilings);
}

}  // namespace windcore
