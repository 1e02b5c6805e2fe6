// Maps forecast paths from the logit scale, on which the models work, to shares of each wind farm's
// capacity. The share is (1 + 2 margin) / (1 + exp(−(logit + offset))) − margin, clipped to lie
// between 0 and the farm's ceiling. This runs for every path, farm and future step, so the logistic
// function is written in a form that the compiler can vectorise.
#include "latent/transform.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <cstdint>

#include "base/simd.hpp"

namespace windcore {
namespace {

constexpr Index kChunk = 256;  // values that are transformed at a time

/// Transforms at most kChunk logits to shares in [0, 1].
///
/// It writes exp(−y) as 2^k exp(r) with a small r, and replaces exp(r) by its Padé approximant
/// (even + odd) / (even − odd). The logistic function then needs only one division. The work is
/// split into short loops because the processor overlaps their iterations better than those of a
/// long one.
WINDCORE_KERNEL void logistic(const float* logits, double* out, Index count, float offset,
                              float margin) {
  constexpr float kRound = 0x1.8p23F;  // adding it leaves the nearest integer in the low bits
  std::array<float, kChunk> x, power;  // NOLINT(*-member-init, *-isolate-declaration): filled next
  for (Index i = 0; i < count; ++i) {
    const float y = logits[i] + offset;
    // The logistic function is flat beyond ±40, and the limit keeps 2^k within a float's range.
    x[i] = -std::copysign(std::min(std::abs(y), 40.F), y);
  }
  for (Index i = 0; i < count; ++i) {
    const float shifted = x[i] * std::numbers::log2e_v<float> + kRound;
    x[i] -= (shifted - kRound) * std::numbers::ln2_v<float>;
    // This builds 2^k by moving k, plus the exponent's bias of 127, into a float's exponent bits.
    power[i] = std::bit_cast<float>((std::bit_cast<std::uint32_t>(shifted) + 127U) << 23U);
  }
  for (Index i = 0; i < count; ++i) {
    const float even = 120 + 12 * x[i] * x[i];
    const float odd = x[i] * (60 + x[i] * x[i]);
    x[i] = (1 + 2 * margin) * (even - odd) / (even - odd + power[i] * (even + odd));
  }
  for (Index i = 0; i < count; ++i) x[i] = std::min(std::max(x[i] - margin, 0.F), 1.F);
  std::copy_n(x.begin(), count, out);
}

}  // namespace

void Transform::to_shares(const float* logits, double* out, Index leads, Index sites) const {
  for (Index start = 0; start < leads * sites; start += kChunk) {
    logistic(logits + start, out + start, std::min(kChunk, leads * sites - start),
             static_cast<float>(offset), static_cast<float>(margin));
  }
  if (ceilings.size() == 0) return;
  Eigen::Map<Matrix> shares(out, sites, leads);
  for (Index h = 0; h < leads; ++h) shares.col(h) = shares.col(h).cwiseMin(ceilings);
}

}  // namespace windcore
