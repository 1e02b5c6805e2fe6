// A SIMD (vector) type for arithmetic in single precision. The default forecasting model uses it in
// its inner loops over sites, quantiles and the weights of its neural networks.
#pragma once

#include "base/simd.hpp"

namespace windcore {

/// Eight floats that one SIMD instruction processes together. Arithmetic works element by element.
/// A pointer to it may point into any array of floats, aligned or not.
typedef float Floats  // NOLINT(modernize-use-using): clang drops the alignment from an alias
    __attribute__((vector_size(32), aligned(4), may_alias));

/// Views an array of floats as an array of `Floats`, without copying.
WINDCORE_INLINE Floats* as_floats(float* values) { return reinterpret_cast<Floats*>(values); }
WINDCORE_INLINE const Floats* as_floats(const float* values) {
  return reinterpret_cast<const Floats*>(values);
}

}  // namespace windcore
