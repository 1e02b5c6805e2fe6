// Selected entries of the inverse of a sparse matrix, by the recursion of Takahashi, Fagan and Chin
// (1973). It gives marginal covariances from a precision matrix without forming the dense inverse.
#pragma once

#include <vector>

#include "base/control.hpp"
#include "linalg/supernodes.hpp"

namespace windcore {

/// Holds the entries of (L L')⁻¹ at the positions where the Cholesky factor L is nonzero. The
/// matrix consists of dense square blocks of one size, which may be 1.
class SelectedInverse {
 public:
  /// Computes those entries from `factor`, which is L. `pattern` describes L with one row and
  /// column per block, and must outlive the object. `control` can interrupt the work.
  SelectedInverse(const Supernodes& pattern, const Sparse& factor, const Control& control);

  /// Returns one block of the inverse. It must lie in the pattern of L, so row >= column.
  [[nodiscard]] Matrix block(Index row, Index column) const;

 private:
  /// Returns a supernode's columns of L as a dense matrix.
  [[nodiscard]] Matrix panel_of(const Supernodes::Node& node, const Sparse& factor) const;

  /// Returns the lower triangle of the inverse, for the rows below a supernode's diagonal block.
  [[nodiscard]] Matrix inverse_below(const Supernodes::Node& node) const;

  const Supernodes& pattern_;
  Index block_size_;            // rows in one block
  std::vector<Matrix> panels_;  // for each supernode, its columns of the inverse
};

}  // namespace windcore
