// Tools for SIMD (vector) arithmetic in double precision. The inner loops of fitting and
// forecasting use them to work on several wind farms, or several matrices, in one instruction. They
// are built on the vector extensions of GCC and Clang. A SIMD vector of four doubles is called a
// "pack", and each of its four positions a "lane". A "kernel" is a function that holds such a loop.
#pragma once

#include <cstddef>
#include <type_traits>

// WINDCORE_KERNEL marks a function to be compiled twice, for plain x86-64 and for AVX2 with FMA.
// The dynamic loader picks the version that the processor supports. Other compilers and processors
// get one portable version. So do sanitizer builds, because the loader makes its choice before the
// sanitizer's runtime has started.
#if defined(__x86_64__) && defined(__gnu_linux__) && !defined(__clang__) && __GNUC__ >= 12 && \
    !defined(__SANITIZE_THREAD__) && !defined(__SANITIZE_ADDRESS__)
#define WINDCORE_KERNEL __attribute__((target_clones("arch=x86-64-v3", "default")))
#else
#define WINDCORE_KERNEL
#endif

// A function that a kernel calls uses the kernel's instruction set only if it is inlined. Force
// that with WINDCORE_INLINED on a lambda, and with WINDCORE_INLINE on a named function.
#define WINDCORE_INLINED __attribute__((always_inline))
#define WINDCORE_INLINE inline WINDCORE_INLINED

namespace windcore {

/// The number of doubles in a `Pack`.
inline constexpr int kLanes = 4;

/// Four doubles that one SIMD instruction processes together. Arithmetic works lane by lane. A
/// pointer to it may point into any array of doubles, aligned or not.
typedef double Pack  // NOLINT(modernize-use-using): clang drops the alignment from an alias
    __attribute__((vector_size(kLanes * sizeof(double)), aligned(sizeof(double)), may_alias));

/// Views an array of doubles as an array of packs, without copying.
WINDCORE_INLINE Pack* as_packs(double* values) { return reinterpret_cast<Pack*>(values); }
WINDCORE_INLINE const Pack* as_packs(const double* values) {
  return reinterpret_cast<const Pack*>(values);
}

/// Returns the number of packs that `count` values need: count / kLanes, rounded up.
constexpr std::ptrdiff_t packs_for(std::ptrdiff_t count) { return (count + kLanes - 1) / kLanes; }

/// Returns the sum of the four lanes.
WINDCORE_INLINE double lane_sum(const Pack& pack) {
  return (pack[0] + pack[2]) + (pack[1] + pack[3]);
}

/// Splits the range [begin, end) into blocks, and calls body(size, start) for each. Every block has
/// the size `Most`, except that the last may be shorter. `size` is a std::integral_constant, so the
/// compiler can unroll the body's loops over it.
template <int Most, class Body>
WINDCORE_INLINE void in_blocks(std::ptrdiff_t begin, std::ptrdiff_t end, const Body& body) {
  for (; begin + Most <= end; begin += Most) body(std::integral_constant<int, Most>(), begin);
  if constexpr (Most > 1) {
    if (begin < end) in_blocks<Most - 1>(begin, end, body);
  }
}

}  // namespace windcore
