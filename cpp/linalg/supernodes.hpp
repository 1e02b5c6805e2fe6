#pragma once

#include <vector>

#include "linalg/sparse_cholesky.hpp"

namespace windcore {

/// The pattern of a Cholesky factor, cut into runs of columns that share their rows.
class Supernodes {
 public:
  static constexpr int kWidest = 18;  // keeps a panel in cache

  /// Rows [begin, end) of a node, which are columns of the later node `target`.
  struct Update {
    int target, begin, end;
    std::vector<int> places;  // where the node's rows from `begin` on stand in the target's rows
  };
  struct Node {
    int first = 0, width = 0;
    Index offset = 0;       // of its row-major (rows, width) panel among all entries
    std::vector<int> rows;  // ascending, starting with its own columns
    std::vector<Update> updates;
    std::vector<std::pair<int, int>> sources;  // each node that updates it, and with which update
    Index first_nonzero = 0;                   // of the matrix, among those in its columns
    std::vector<int> nonzeros;                 // where each of those stands in the panel
  };

  Supernodes() = default;
  explicit Supernodes(const Sparse& lower);

  [[nodiscard]] const std::vector<Node>& nodes() const { return nodes_; }
  [[nodiscard]] Index size() const { return static_cast<Index>(node_of_.size()); }
  [[nodiscard]] Index entries() const { return entries_; }
  /// In the lower triangle of the matrix itself.
  [[nodiscard]] Index nonzeros() const { return nonzeros_; }
  /// Of one factorisation, counting a multiply-add as two.
  [[nodiscard]] double flops() const { return flops_; }

  [[nodiscard]] int node_of(Index column) const { return node_of_[column]; }
  /// Where `row` stands among the rows of the node that holds `column`.
  [[nodiscard]] Index place(Index row, Index column) const;

  /// Calls visit(node) on the way up the elimination tree, from the node that holds `column`.
  template <class Visit>
  void climb(Index column, Visit visit) const {
    for (const Node* node = &nodes_[node_of_[column]];; node = &nodes_[node->updates[0].target]) {
      visit(*node);
      if (node->updates.empty()) return;
    }
  }

 private:
  void link(Node& node);

  std::vector<Node> nodes_;
  std::vector<int> node_of_;
  Index entries_ = 0, nonzeros_ = 0;
  double flops_ = 0;
};

/// What `Supernodes::flops` would be in this order, without building the pattern.
double cholesky_flops(const Sparse& symmetric, const Permutation& order);

}  // namespace windcore
