#include "spde/dissection.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <vector>

namespace windcore {
namespace {

constexpr int kDirections = 6;    // along and across the lines of a triangular lattice
constexpr Index kSmallest = 12;   // vertices in a part that is not cut further
constexpr double kBalance = 0.7;  // how much even halves count against a short separator

using Part = std::vector<int>;

class Dissection {
 public:
  Dissection(const Sparse& graph, const Matrix& points)
      : graph_(graph), along_(points.rows(), kDirections), rank_(points.rows(), -1) {
    for (int d = 0; d < kDirections; ++d) {
      const double angle = 1e-3 + d * std::numbers::pi / kDirections;  // off the lines: no ties
      along_.col(d) = points * Eigen::Vector2d(std::cos(angle), std::sin(angle));
    }
  }

  /// Each separator follows the two parts that it keeps apart.
  Part order() {
    std::vector<Part> pending{Part(rank_.size())};
    std::iota(pending[0].begin(), pending[0].end(), 0);
    Part reversed;
    while (!pending.empty()) {
      Part part = std::move(pending.back());
      pending.pop_back();
      Cut best;
      for (int d = 0; d < kDirections && std::ssize(part) > kSmallest; ++d) try_cuts(part, d, best);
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
  struct Cut {
    double cost = kInfinity;
    Part before, separator, after;
  };

  /// Sweeps a line across the part. The separator is the vertices behind it with a neighbour ahead.
  void try_cuts(Part& part, int direction, Cut& best) {
    std::ranges::sort(part, {}, [&](int v) { return std::pair(along_(v, direction), v); });
    const auto size = static_cast<int>(part.size());
    for (int i = 0; i < size; ++i) rank_[part[i]] = i;
    std::vector<int> reach(size, 0);    // the rank of each vertex's farthest neighbour
    std::vector<int> cleared(size, 0);  // how many vertices reach just that far
    for (int i = 0; i < size; ++i) {
      for (Sparse::InnerIterator it(graph_, part[i]); it; ++it) {
        reach[i] = std::max(reach[i], rank_[it.row()]);
      }
      ++cleared[reach[i]];
    }
    for (const int v : part) rank_[v] = -1;
    int chosen = -1;
    for (int line = 0, before = 0; line + 1 < size; ++line) {
      before += cleared[line];
      if (cleared[line] == 0) continue;
      const double cost = (line + 1 - before) / std::pow(before * (size - line - 1.0), kBalance);
      if (cost >= best.cost) continue;
      best.cost = cost;
      chosen = line;
    }
    if (chosen < 0) return;
    best = {best.cost, {}, {}, Part(part.begin() + chosen + 1, part.end())};
    for (int i = 0; i <= chosen; ++i) {
      (reach[i] > chosen ? best.separator : best.before).push_back(part[i]);
    }
  }

  void sort_outermost_first(Part& part) {
    for (const int v : part) rank_[v] = 0;
    std::vector<std::pair<int, int>> keyed;  // minus the neighbours outside the part
    for (const int v : part) {
      keyed.emplace_back(0, v);
      for (Sparse::InnerIterator it(graph_, v); it; ++it) keyed.back().first += rank_[it.row()];
    }
    for (const int v : part) rank_[v] = -1;
    std::ranges::sort(keyed);
    std::ranges::transform(keyed, part.begin(), &std::pair<int, int>::second);
  }

  const Sparse& graph_;
  Matrix along_;           // (vertex, direction)
  std::vector<int> rank_;  // (vertex): its place in the part at hand, and −1 outside it
};

}  // namespace

Permutation dissection_order(const Sparse& symmetric, const Matrix& points) {
  const Part old_of_new = Dissection(symmetric, points).order();
  return Permutation(Eigen::Map<const Eigen::VectorXi>(old_of_new.data(), symmetric.rows()))
      .inverse();
}

}  // namespace windcore
