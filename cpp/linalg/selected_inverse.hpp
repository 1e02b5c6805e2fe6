#pragma once

#include <vector>

#include "base/control.hpp"
#include "linalg/supernodes.hpp"

namespace windcore {

/// The entries of (L L')⁻¹ on the pattern of L, by Takahashi's recursion, for a matrix of dense
/// square blocks.
class SelectedInverse {
 public:
  /// `pattern` has one index per block, and must outlive the object.
  SelectedInverse(const Supernodes& pattern, const Sparse& factor, const Control& control);

  /// For row >= column.
  [[nodiscard]] Matrix block(Index row, Index column) const;

 private:
  [[nodiscard]] Matrix panel_of(const Supernodes::Node& node, const Sparse& factor) const;
  [[nodiscard]] Matrix inverse_below(const Supernodes::Node& node) const;

  const Supernodes& pattern_;
  Index side_;
  std::vector<Matrix> panels_;
};

}  // namespace windcore
