// Symbolic Cholesky factorisation: where the factor L of a sparse matrix is nonzero. A fit of a
// spatial wind power model factorises many matrices with the pattern of one mesh, so this is worked
// out only once. In the "elimination tree", a column's parent is the first row below the diagonal
// at which that column of L is nonzero (Davis, 2006).
#pragma once

#include <vector>

#include "linalg/sparse_cholesky.hpp"

namespace windcore {

/// The sparsity pattern of a Cholesky factor, divided into supernodes. A supernode is a run of
/// consecutive columns that have the same rows below their diagonal block, if a few zeros are
/// stored too. Its entries can therefore be held as one dense matrix, its "panel".
class Supernodes {
 public:
  /// The most columns in a supernode. The limit keeps a panel in the cache.
  static constexpr int kWidest = 18;

  /// The contribution that a supernode makes to a later one during the factorisation.
  struct NodeUpdate {
    /// The index of the later supernode.
    int target;
    /// The source's rows at positions [begin, end) are columns of the target.
    int begin, end;
    /// For each of the source's rows from `begin` on, its position among the target's rows.
    std::vector<int> positions;
  };

  /// One supernode.
  struct Node {
    /// Its first column.
    int first = 0;
    /// Its number of columns.
    int width = 0;
    /// The start of its row-major (rows, width) panel among all entries of the factor.
    Index offset = 0;
    /// The rows of its panel, ascending. The first `width` of them equal its columns.
    std::vector<int> rows;
    /// Its contributions to later supernodes. The first goes to its parent in the elimination tree.
    std::vector<NodeUpdate> updates;
    /// The contributions that it receives, each as (supernode, index into that one's `updates`).
    std::vector<std::pair<int, int>> sources;
    /// The number of the matrix's nonzeros that lie in earlier columns.
    Index first_nonzero = 0;
    /// For each nonzero of the matrix in its columns, the position in the panel.
    std::vector<int> nonzeros;
  };

  /// Makes an empty pattern.
  Supernodes() = default;

  /// Analyses the lower triangle of a symmetric matrix. It must be compressed and store its
  /// diagonal.
  explicit Supernodes(const Sparse& lower);

  /// Returns the supernodes in the order of their columns.
  [[nodiscard]] const std::vector<Node>& nodes() const { return nodes_; }

  /// Returns the number of columns.
  [[nodiscard]] Index size() const { return static_cast<Index>(node_of_.size()); }

  /// Returns the number of entries in all panels together.
  [[nodiscard]] Index entries() const { return entries_; }

  /// Returns the number of nonzeros in the lower triangle of the matrix itself.
  [[nodiscard]] Index nonzeros() const { return nonzeros_; }

  /// Returns the floating-point operations of one factorisation, counting a multiply-add as two.
  [[nodiscard]] double flops() const { return flops_; }

  /// Returns the index of the supernode that holds `column`.
  [[nodiscard]] int node_of(Index column) const { return node_of_[column]; }

  /// Returns the position of `row` among the rows of the supernode that holds `column`.
  [[nodiscard]] Index row_position(Index row, Index column) const;

  /// Calls visit(node) for each supernode on the path from the one that holds `column` to the root
  /// of the elimination tree.
  template <class Visit>
  void visit_path_to_root(Index column, Visit visit) const {
    for (const Node* node = &nodes_[node_of_[column]];; node = &nodes_[node->updates[0].target]) {
      visit(*node);
      if (node->updates.empty()) return;
    }
  }

 private:
  /// Fills in the `updates` of a supernode, and adds them to the `sources` of their targets.
  void link(Node& node);

  std::vector<Node> nodes_;
  std::vector<int> node_of_;  // (column)
  Index entries_ = 0;
  Index nonzeros_ = 0;
  double flops_ = 0;
};

/// Returns the floating-point operations that factorising `symmetric` would take in the given
/// order. It equals `Supernodes::flops`, but is cheaper because it does not build the pattern.
double cholesky_flops(const Sparse& symmetric, const Permutation& order);

}  // namespace windcore
