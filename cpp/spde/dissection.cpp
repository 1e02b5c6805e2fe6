// Orders the vertices of the mesh around the wind farms so that Cholesky factors stay sparse, which
// speeds up fits of the spatial models. The method is geometric nested dissection (George, 1973).
// Each part of the mesh is cut into two halves and a "separator", the vertices without which no
// edge joins the halves. The cut is the straight line that best combines a small separator with
// halves of equal size.
#include "spde/dissection.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <vector>

namespace windcore {
namespace {

constexpr int kDirections = 6;  // cut directions: along and across a triangular lattice's lines
constexpr Index kLargestUncutPart = 12;  // a part with no more vertices than this is not cut
// A cut's cost is its separator's size over this power of the product of its halves' sizes.
constexpr double kBalanceExponent = 0.7;

/// A list of vertices.
using VertexList = std::vector<int>;

/// Computes the nested dissection ordering of one graph.
class Dissection {
 public:
  Dissection(const Sparse& graph, const Matrix& points)
      : graph_(graph), coordinates_(points.rows(), kDirections), rank_(points.rows(), -1) {
    for (int d = 0; d < kDirections; ++d) {
      // The small offset keeps the vertices on a lattice line from having equal coordinates.
      const double angle = 1e-3 + d * std::numbers::pi / kDirections;
      coordinates_.col(d) = points * Eigen::Vector2d(std::cos(angle), std::sin(angle));
    }
  }

  /// Returns the vertices in elimination order. Each separator follows the two parts that it
  /// divides.
  VertexList order() {
    std::vector<VertexList> pending{VertexList(rank_.size())};
    std::iota(pending[0].begin(), pending[0].end(), 0);
    VertexList reversed;
    while (!pending.empty()) {
      VertexList part = std::move(pending.back());
      pending.pop_back();
      MeshCut best;
      for (int d = 0; d < kDirections && std::ssize(part) > kLargestUncutPart; ++d)
        try_cuts(part, d, best);
      if (best.cost < kInfinity) {
        pending.push_back(std::move(best.before));
        pending.push_back(std::move(best.after));
        part = std::move(best.separator);
      } else {
        sort_outermost_first(part);
      }
      reversed.insert(reversed.end(), part.begin(), part.end());
    }
    return {reversed.rbegin(), reversed.rend()};
  }

 private:
  /// A division of a part, such that no edge joins `before` to `after`.
  struct MeshCut {
    double cost = kInfinity;
    VertexList before, separator, after;
  };

  /// Tries every cut of `part` across one direction, and replaces `best` if one is cheaper. A cut's
  /// separator consists of the vertices behind the line that have a neighbour ahead of it.
  void try_cuts(VertexList& part, int direction, MeshCut& best) {
    std::ranges::sort(part, {}, [&](int v) { return std::pair(coordinates_(v, direction), v); });
    const auto size = static_cast<int>(part.size());
    for (int i = 0; i < size; ++i) rank_[part[i]] = i;
    std::vector<int> reach(size, 0);  // the rank of each vertex's farthest neighbour
    // For each rank, the number of vertices with that reach.
    std::vector<int> reach_counts(size, 0);
    for (int i = 0; i < size; ++i) {
      for (Sparse::InnerIterator it(graph_, part[i]); it; ++it) {
        reach[i] = std::max(reach[i], rank_[it.row()]);
      }
      ++reach_counts[reach[i]];
    }
    for (const int v : part) rank_[v] = -1;
    int chosen = -1;
    // The line passes just after rank `line`. `before` counts the vertices that reach no further,
    // so the other `line + 1 − before` vertices behind the line form the separator.
    for (int line = 0, before = 0; line + 1 < size; ++line) {
      before += reach_counts[line];
      if (reach_counts[line] == 0) continue;
      const double cost =
          (line + 1 - before) / std::pow(before * (size - line - 1.0), kBalanceExponent);
      if (cost >= best.cost) continue;
      best.cost = cost;
      chosen = line;
    }
    if (chosen < 0) return;
    best = {best.cost, {}, {}, VertexList(part.begin() + chosen + 1, part.end())};
    for (int i = 0; i <= chosen; ++i) {
      (reach[i] > chosen ? best.separator : best.before).push_back(part[i]);
    }
  }

  /// Sorts a part that is not cut further by the number of neighbours outside it, most first.
  /// `order` reverses the list, so those vertices are eliminated last.
  void sort_outermost_first(VertexList& part) {
    for (const int v : part) rank_[v] = 0;
    std::vector<std::pair<int, int>> keyed;  // (−neighbours outside the part, vertex)
    for (const int v : part) {
      keyed.emplace_back(0, v);
      // `rank_` is now 0 inside the part and −1 outside, so the sum counts the outside neighbours.
      for (Sparse::InnerIterator it(graph_, v); it; ++it) keyed.back().first += rank_[it.row()];
    }
    for (const int v : part) rank_[v] = -1;
    std::ranges::sort(keyed);
    std::ranges::transform(keyed, part.begin(), &std::pair<int, int>::second);
  }

  const Sparse& graph_;
  Matrix coordinates_;     // (vertex, direction): the coordinate along that direction
  std::vector<int> rank_;  // (vertex): its position in the current part, or −1 outside it
};

}  // namespace

Permutation dissection_order(const Sparse& symmetric, const Matrix& points) {
  const VertexList old_of_new = Dissection(symmetric, points).order();
  return Permutation(Eigen::Map<const Eigen::VectorXi>(old_of_new.data(), symmetric.rows()))
      .inverse();
}

}  // namespace windcore
