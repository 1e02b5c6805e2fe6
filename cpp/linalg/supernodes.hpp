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
  };

  Supernodes() = default;
  explicit Supernodes(const Sparse& lower);

  [[nodiscard]] const std::vector<Node>& nodes() const { return nodes_; }
  [[nodiscard]] Index size() const { return static_cast<Index>(node_of_.size()); }
  [[nodiscard]] Index entries() const { return entries_; }
  /// Of one factorisation, counting a multiply-add as two.
  [[nodiscard]] double flops() const { return flops_; }

  [[nodiscard]] int node_of(Index column) const { return node_of_[column]; }
  /// Where `row` stands among the rows of the node that holds `column`.
  [[nodiscard]] Index place(Index row, Index column) const;
  /// Where (row, column) stands among all entries.
  [[nodiscard]] Index entry(Index row, Index column) const;

 private:
  void link(Node& node) const;

  std::vector<Node> nodes_;
  std::vector<int> node_of_;
  Index entries_ = 0;
  double flops_ = 0;
};

/// What `Supernodes::flops` would be in this order, without building the pattern.
double cholesky_flops(const Sparse& symmetric, const Permutation& order);

}  // namespace windcore
