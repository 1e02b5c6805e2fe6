#pragma once

#include "base/simd.hpp"

namespace windcore {

/// Eight floats that are computed on together. May alias plain, unaligned floats.
typedef float Floats  // NOLINT(modernize-use-using): clang drops the alignment from an alias
    __attribute__((vector_size(32), aligned(4), may_alias));

WINDCORE_INLINE Floats* as_floats(float* values) { return reinterpret_cast<Floats*>(values); }
WINDCORE_INLINE const Floats* as_floats(const float* values) {
  return reinterpret_cast<const Floats*>(values);
}

}  // namespace windcore
