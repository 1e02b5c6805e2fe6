// Generates the random numbers from which forecast paths are drawn. A forecast needs a normal
// number for every path, site and future step, so they are made in blocks, by several generators
// that run side by side in the positions ("lanes") of a SIMD vector.
//
// The method is the Box-Muller transform (Box and Muller, 1958). Its logarithm, sine and cosine are
// polynomials here, so that the compiler can vectorise the loop.
#include "base/random.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <type_traits>

#include "base/simd.hpp"

namespace windcore {
namespace {

constexpr int kPairs = 128;  // pairs of normal numbers that are made at a time

/// Writes `count` random words, a multiple of Random::kWidth, by xoshiro128+ in every lane.
WINDCORE_INLINE void fill_bits(Random::State& state, std::uint32_t* out, int count) {
  auto [a, b, c, d] = state;
  for (int start = 0; start < count; start += Random::kWidth) {
#pragma GCC unroll 1
    for (int i = 0; i < Random::kWidth; ++i) {
      out[start + i] = a[i] + d[i];
      const std::uint32_t shifted = b[i] << 9U;
      c[i] ^= a[i];
      d[i] ^= b[i];
      b[i] ^= c[i];
      a[i] ^= d[i];
      c[i] ^= shifted;
      d[i] = std::rotl(d[i], 11);
    }
  }
  state = {a, b, c, d};
}

/// Returns log x. With x = m 2^e and m near 1, it uses log m = 2 atanh((m − 1) / (m + 1)).
WINDCORE_INLINE float series_log(float x) {
  constexpr std::int32_t kRootHalf = 0x3f3504f3;  // the bits of √0.5, which puts m in [√0.5, √2)
  const auto bits = std::bit_cast<std::int32_t>(x) - kRootHalf;
  const auto mantissa = std::bit_cast<float>((bits & 0x7fffff) + kRootHalf);
  const float s = (mantissa - 1) / (mantissa + 1);
  const float q = s * s;
  return static_cast<float>(bits >> 23) * std::numbers::ln2_v<float> +
         s * (2 + q * (2.F / 3 + q * (2.F / 5 + q * (2.F / 7))));
}

/// Writes 2 kPairs normal numbers by the Box-Muller transform. The angle covers only [−π/2, π/2),
/// where short polynomials are accurate, and one more random bit gives the sign of the cosine.
WINDCORE_KERNEL void fill_block(Random::State& state, float* __restrict out) {
  std::array<std::uint32_t, std::size_t{2} * kPairs> bits;  // NOLINT(*-member-init): filled next
  fill_bits(state, bits.data(), 2 * kPairs);
  for (int i = 0; i < kPairs; ++i) {
    // Adding a half keeps u above zero, so that its logarithm is finite.
    const float u =
        (static_cast<float>(static_cast<std::int32_t>(bits[i] >> 1U)) + 0.5F) * 0x1p-31F;
    const float radius = std::sqrt(std::abs(2 * series_log(u)));
    const std::uint32_t angle_bits = bits[kPairs + i];
    const float x = static_cast<float>(static_cast<std::int32_t>(angle_bits << 1U)) *
                    (std::numbers::pi_v<float> * 0x1p-32F);
    const float q = x * x;
    const float sine =
        x * (1 - q * (1.F / 6 - q * (1.F / 120 - q * (1.F / 5040 - q * (1.F / 362880)))));
    // The last divisor is 41440 rather than 8! = 40320, to make up for the omitted terms.
    const float cosine = 1 - q * (0.5F - q * (1.F / 24 - q * (1.F / 720 - q * (1.F / 41440))));
    out[i] = radius * sine;
    out[kPairs + i] = std::bit_cast<float>(std::bit_cast<std::uint32_t>(radius * cosine) ^
                                           (angle_bits & 0x80000000U));
  }
}

/// Writes `count` normal numbers, block by block. The unused end of the last block is discarded.
template <class Real>
void fill(Random::State& state, Real* out, Index count) {
  constexpr Index kBlock = Index{2} * kPairs;
  std::array<float, kBlock> block;  // NOLINT(*-member-init): filled before each use
  for (Index start = 0; start < count; start += kBlock) {
    if constexpr (std::is_same_v<Real, float>) {
      if (start + kBlock <= count) {
        fill_block(state, out + start);
        continue;
      }
    }
    fill_block(state, block.data());
    std::copy_n(block.begin(), std::min(kBlock, count - start), out + start);
  }
}

}  // namespace

Random::Random(std::uint64_t seed, std::uint64_t stream) : counter_(seed) {
  // Hashing before and after the stream is added keeps nearby seeds and streams unrelated.
  counter_ = next() + stream;
  counter_ = next();
  for (auto& words : state_) {
    for (auto& word : words) word = static_cast<std::uint32_t>(next() >> 32U);
  }
}

std::uint64_t Random::next() {
  std::uint64_t z = counter_ += 0x9e3779b97f4a7c15U;
  z = (z ^ (z >> 30U)) * 0xbf58476d1ce4e5b9U;
  z = (z ^ (z >> 27U)) * 0x94d049bb133111ebU;
  return z ^ (z >> 31U);
}

double Random::uniform() { return static_cast<double>(next() >> 11U) * 0x1p-53; }
void Random::normals(double* out, Index count) { fill(state_, out, count); }
void Random::normals(float* out, Index count) { fill(state_, out, count); }

}  // namespace windcore
