// Reproducible uniform and normal random numbers. A probabilistic forecast consists of randomly
// drawn paths of future power, and the same seed must give the same paths on any number of threads.
// The generators are SplitMix64 (Steele, Lea and Flood, 2014) and xoshiro128+ (Blackman and Vigna,
// 2021).
#pragma once

#include <array>
#include <cstdint>

#include "base/types.hpp"

namespace windcore {

/// A random number generator whose output is determined by a seed and a stream number. Giving each
/// sample its own stream makes the samples independent of the number of threads.
class Random {
 public:
  /// The number of xoshiro128+ generators that run side by side in SIMD lanes.
  static constexpr int kWidth = 16;

  /// The four state words of each of those generators, as [word][generator].
  using State = std::array<std::array<std::uint32_t, kWidth>, 4>;

  /// Starts stream number `stream` of `seed`. Different streams can be treated as independent.
  Random(std::uint64_t seed, std::uint64_t stream);

  /// Returns a number that is uniform on [0, 1).
  double uniform();

  /// Writes `count` standard normal numbers to `out`. They have single precision in both overloads,
  /// and their magnitude reaches about 6.6 at most.
  void normals(double* out, Index count);
  void normals(float* out, Index count);

 private:
  /// Returns the next 64 bits of SplitMix64.
  std::uint64_t next();

  /// The state of SplitMix64, which gives the uniform numbers and seeds `state_`.
  std::uint64_t counter_;
  State state_{};  // gives the normal numbers
};

}  // namespace windcore
