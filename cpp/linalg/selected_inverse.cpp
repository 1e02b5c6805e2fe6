#include "linalg/selected_inverse.hpp"

namespace windcore {

SelectedInverse::SelectedInverse(const Supernodes& pattern, const Sparse& factor,
                                 const Control& control)
    : pattern_(pattern), side_(factor.rows() / pattern.size()), panels_(pattern.nodes().size()) {
  for (Index s = std::ssize(panels_) - 1; s >= 0; --s) {
    control.check();
    const auto& node = pattern.nodes()[s];
    Matrix panel = panel_of(node, factor);
    const Index width = panel.cols();
    const Index below = panel.rows() - width;
    const Matrix root =
        panel.topRows(width).triangularView<Eigen::Lower>().solve(Matrix::Identity(width, width));
    panel.topRows(width).noalias() = root.transpose() * root.triangularView<Eigen::Lower>();
    if (below > 0) {
      const Matrix scaled = panel.bottomRows(below) * root.triangularView<Eigen::Lower>();
      panel.bottomRows(below) = inverse_below(node).selfadjointView<Eigen::Lower>() * -scaled;
      panel.topRows(width) -= scaled.transpose() * panel.bottomRows(below);
    }
    panels_[s] = std::move(panel);
  }
}

Matrix SelectedInverse::panel_of(const Supernodes::Node& node, const Sparse& factor) const {
  const Index height = std::ssize(node.rows);
  Matrix panel = Matrix::Zero(height * side_, node.width * side_);
  for (Index j = 0; j < panel.cols(); ++j) {
    Index at = 0;
    for (Sparse::InnerIterator it(factor, node.first * side_ + j); it; ++it) {
      while (at < height && (node.rows[at] + 1) * side_ <= it.row()) ++at;
      if (at == height) break;
      const Index within = it.row() - node.rows[at] * side_;
      if (within >= 0) panel(at * side_ + within, j) = it.value();  // otherwise a stored zero
    }
  }
  return panel;
}

Matrix SelectedInverse::inverse_below(const Supernodes::Node& node) const {
  const Index height = std::ssize(node.rows);
  Matrix lower((height - node.width) * side_, (height - node.width) * side_);
  for (const auto& update : node.updates) {
    const auto start = [&](Index i) { return update.places[i - update.begin] * side_; };
    for (Index j = update.begin; j < update.end; ++j) {
      for (Index i = j; i < height; ++i) {
        lower.block((i - node.width) * side_, (j - node.width) * side_, side_, side_) =
            panels_[update.target].block(start(i), start(j), side_, side_);
      }
    }
  }
  return lower;
}

Matrix SelectedInverse::block(Index row, Index column) const {
  return panels_[pattern_.node_of(column)].block(
      pattern_.place(row, column) * side_, pattern_.place(column, column) * side_, side_, side_);
}

}  // namespace windcore
