// Selected entries of the inverse of a sparse matrix, by the recursion of Takahashi, Fagan and Chin
// (1973). It gives covariances from a precision matrix without forming the dense inverse.
//
// To fit censored readings, expectation propagation needs the posterior covariance over time, at
// each wind farm, of the random field that the farms share. A farm's value is interpolated from the
// three corners of its triangle in a mesh. The general solver (solvers/general.cpp) therefore takes
// from here the covariances of those corners, with themselves and with each other.
#pragma once

#include <vector>

#include "base/control.hpp"
#include "linalg/supernodes.hpp"

namespace windcore {

/// Holds the entries of (L L')⁻¹ at the positions where the Cholesky factor L is nonzero.
///
/// The matrix is divided into dense square "blocks" of b rows and b columns, where b may be 1.
/// Block (i, j) starts at row i × b and column j × b. In the general solver, i and j are vertices
/// of the mesh, and b is the number of times (knots) at which the field is defined. Indices are in
/// the order in which the matrix was factorised, and nothing is permuted here.
class SelectedInverse {
 public:
  /// Computes those entries from `factor`, which is L. `pattern` says which blocks of L are
  /// nonzero, and must outlive the object. It has one row and column per block, so b is the ratio
  /// of the two sizes. `control` can interrupt the work.
  SelectedInverse(const Supernodes& pattern, const Sparse& factor, const Control& control);

  /// Returns the (b, b) block (`row`, `column`) of the inverse. It must lie in the pattern of L, so
  /// row >= column. Every nonzero block in the lower triangle of L L' does. Outside the pattern the
  /// inverse is not computed, although it is seldom zero. Asking for such a block is not checked,
  /// and its behaviour is undefined.
  [[nodiscard]] Matrix block(Index row, Index column) const;

 private:
  /// Returns the columns of L in one supernode (a run of columns that share their rows), as a dense
  /// matrix.
  [[nodiscard]] Matrix panel_of(const Supernodes::Node& node, const Sparse& factor) const;

  /// Returns the lower triangle of the inverse, for the rows below a supernode's diagonal block.
  [[nodiscard]] Matrix inverse_below(const Supernodes::Node& node) const;

  const Supernodes& pattern_;
  Index block_size_;            // rows in one block
  std::vector<Matrix> panels_;  // for each supernode, its columns of the inverse
};

}  // namespace windcore
