// Works out where the Cholesky factor of a sparse matrix is nonzero, once for all the
// factorisations that a fit of a spatial wind power model makes on one mesh. It follows the
// elimination tree, in which a column's parent is its first nonzero row below the diagonal (Davis,
// 2006). Consecutive columns with nearly equal patterns are merged into relaxed "supernodes", each
// of which is stored as one dense array (Ashcraft and Grimes, 1989).
#include "linalg/supernodes.hpp"

#include <algorithm>
#include <iterator>

namespace windcore {
namespace {

// The most zeros that are stored to widen a supernode by a column.
constexpr int kMostAddedZeros = 12;

/// Returns the nonzero rows of each column of the factor. They are the matrix's own rows in that
/// column, and the rows of the column's children in the elimination tree.
std::vector<std::vector<int>> column_patterns(const Sparse& lower) {
  std::vector<std::vector<int>> patterns(lower.cols());
  const auto unite = [](std::vector<int>& into, auto begin, auto end) {
    std::vector<int> both;
    both.reserve(into.size() + (end - begin));
    std::set_union(into.begin(), into.end(), begin, end, std::back_inserter(both));
    into.swap(both);
  };
  for (Index column = 0; column < lower.cols(); ++column) {
    auto& rows = patterns[column];
    unite(rows, lower.innerIndexPtr() + lower.outerIndexPtr()[column],
          lower.innerIndexPtr() + lower.outerIndexPtr()[column + 1]);
    // rows[0] is the diagonal, and rows[1] is the parent, which inherits the rest of the pattern.
    if (rows.size() > 1) unite(patterns[rows[1]], rows.begin() + 1, rows.end());
  }
  return patterns;
}

}  // namespace

Supernodes::Supernodes(const Sparse& lower) {
  const auto patterns = column_patterns(lower);
  // A column joins the last supernode if it is the parent of that one's last column, and if joining
  // adds few zeros.
  const auto extends_last = [&](int column) {
    if (column == 0) return false;
    const auto& before = patterns[column - 1];
    const auto added = std::ssize(patterns[column]) + 1 - std::ssize(before);
    const int width = nodes_.back().width;
    return before.size() > 1 && before[1] == column && width < kWidest &&
           added * width <= kMostAddedZeros;
  };
  for (int column = 0; column < lower.cols(); ++column) {
    if (!extends_last(column)) nodes_.emplace_back().first = column;
    Node& node = nodes_.back();
    // The earlier columns' diagonal rows stay. The new column's pattern includes all their other
    // rows, and replaces them.
    node.rows.resize(node.width++);
    node.rows.insert(node.rows.end(), patterns[column].begin(), patterns[column].end());
    node_of_.push_back(static_cast<int>(nodes_.size()) - 1);
    flops_ += static_cast<double>(patterns[column].size() * patterns[column].size());
  }
  for (Node& node : nodes_) {
    node.offset = entries_;
    entries_ += std::ssize(node.rows) * node.width;
    link(node);
    node.first_nonzero = nonzeros_;
    for (int k = 0; k < node.width; ++k) {
      for (Sparse::InnerIterator it(lower, node.first + k); it; ++it, ++nonzeros_) {
        node.nonzeros.push_back(static_cast<int>(row_position(it.row(), it.col())) * node.width +
                                k);
      }
    }
  }
}

void Supernodes::link(Node& node) {
  const auto height = static_cast<int>(node.rows.size());
  for (int begin = node.width, end = begin; begin < height; begin = end) {
    const int target = node_of_[node.rows[begin]];
    while (end < height && node_of_[node.rows[end]] == target) ++end;
    NodeUpdate update{target, begin, end, std::vector<int>(height - begin)};
    for (int i = begin, position = 0; i < height; ++i) {
      while (nodes_[target].rows[position] != node.rows[i]) ++position;
      update.positions[i - begin] = position;
    }
    nodes_[target].sources.emplace_back(node_of_[node.first], std::ssize(node.updates));
    node.updates.push_back(std::move(update));
  }
}

Index Supernodes::row_position(Index row, Index column) const {
  const auto& rows = nodes_[node_of_[column]].rows;
  return std::ranges::lower_bound(rows, row) - rows.begin();
}

// The cost is the sum of the squared column counts. The nonzeros in a row of the factor are found
// by walking up the elimination tree from each of the matrix's nonzeros in that row.
double cholesky_flops(const Sparse& symmetric, const Permutation& order) {
  const Permutation old_of_new = order.inverse();
  std::vector<int> parent(order.size(), -1);
  std::vector<int> last_row(order.size(), -1);
  Vector counts = Vector::Ones(order.size());
  for (int row = 0; row < order.size(); ++row) {
    for (Sparse::InnerIterator it(symmetric, old_of_new.indices()(row)); it; ++it) {
      for (int j = order.indices()(it.row()); j < row && last_row[j] != row; j = parent[j]) {
        if (parent[j] < 0) parent[j] = row;
        last_row[j] = row;
        ++counts(j);
      }
    }
  }
  return counts.squaredNorm();
}

}  // namespace windcore
