#include "latent/transform.hpp"

#include <bit>
#include <cstdint>

#include "base/simd.hpp"

namespace windcore {
namespace {

// exp(−y) = 2^k (even + odd) / (even − odd), a Padé approximant on the remainder, so that the
// logistic function takes one division and the loop vectorises.
WINDCORE_KERNEL void logistic(double* values, Index count, double offset, double margin) {
  constexpr double kRound = 0x1.8p52;  // adding it leaves the nearest integer in the low bits
  for (Index i = 0; i < count; ++i) {
    double x = -(values[i] + offset);
    x = x < -40 ? -40 : x;
    x = x > 40 ? 40 : x;
    const double shifted = x * std::numbers::log2e + kRound;
    const double r = x - (shifted - kRound) * std::numbers::ln2;
    const auto power =
        std::bit_cast<double>((std::bit_cast<std::uint64_t>(shifted) + 1023U) << 52U);
    const double q = r * r;
    const double even = 1680 + q * (180 + q);
    const double odd = r * (840 + 20 * q);
    double share = (1 + 2 * margin) * (even - odd) / (even - odd + power * (even + odd)) - margin;
    share = share < 0 ? 0 : share;
    values[i] = share > 1 ? 1 : share;
  }
}

}  // namespace

void Transform::to_shares(double* values, Index leads, Index sites) const {
  logistic(values, leads * sites, offset, margin);
  if (ceilings.size() == 0) return;
  Eigen::Map<Matrix> shares(values, sites, leads);
  for (Index h = 0; h < leads; ++h) shares.col(h) = shares.col(h).cwiseMin(ceilings);
}

}  // namespace windcore
