#pragma once

#include <cstddef>
#include <type_traits>

// WINDCORE_KERNEL compiles a function twice, for plain x86-64 and for AVX2 with FMA, and the loader
// picks one. Other compilers and processors get one portable copy. So do sanitizer builds, whose
// runtime starts after the loader has made that choice.
#if defined(__x86_64__) && defined(__gnu_linux__) && !defined(__clang__) && __GNUC__ >= 12 && \
    !defined(__SANITIZE_THREAD__) && !defined(__SANITIZE_ADDRESS__)
#define WINDCORE_KERNEL __attribute__((target_clones("arch=x86-64-v3", "default")))
#else
#define WINDCORE_KERNEL
#endif

// A helper, or a lambda, must be inlined into a kernel to share its instruction set.
#define WINDCORE_INLINED __attribute__((always_inline))
#define WINDCORE_INLINE inline WINDCORE_INLINED

namespace windcore {

inline constexpr int kLanes = 4;

/// Four doubles that are computed on together. May alias plain, unaligned doubles.
typedef double Pack  // NOLINT(modernize-use-using): clang drops the alignment from an alias
    __attribute__((vector_size(kLanes * sizeof(double)), aligned(sizeof(double)), may_alias));

WINDCORE_INLINE Pack* as_packs(double* values) { return reinterpret_cast<Pack*>(values); }
WINDCORE_INLINE const Pack* as_packs(const double* values) {
  return reinterpret_cast<const Pack*>(values);
}

WINDCORE_INLINE double lane_sum(const Pack& pack) {
  return (pack[0] + pack[2]) + (pack[1] + pack[3]);
}

/// Calls body(size, start) for blocks that cover [begin, end). `size` is a compile-time constant,
/// `Most` for all but the last block.
template <int Most, class Body>
WINDCORE_INLINE void in_blocks(std::ptrdiff_t begin, std::ptrdiff_t end, const Body& body) {
  for (; begin + Most <= end; begin += Most) body(std::integral_constant<int, Most>(), begin);
  if constexpr (Most > 1) {
    if (begin < end) in_blocks<Most - 1>(begin, end, body);
  }
}

}  // namespace windcore
