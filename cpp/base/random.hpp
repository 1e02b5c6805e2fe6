#pragma once

#include <array>
#include <cstdint>

#include "base/types.hpp"

namespace windcore {

/// Random numbers that depend on (seed, stream) alone. Giving each sample its own stream makes
/// the samples independent of the thread count.
class Random {
 public:
  static constexpr int kWidth = 16;  // generators that step side by side
  using State = std::array<std::array<std::uint32_t, kWidth>, 4>;

  Random(std::uint64_t seed, std::uint64_t stream);

  /// Uniform on [0, 1).
  double uniform();

  /// Standard normal numbers of single precision, out to 6.6 standard deviations.
  void normals(double* out, Index count);
  void normals(float* out, Index count);

 private:
  std::uint64_t next();

  std::uint64_t counter_;
  State state_{};
};

}  // namespace windcore
