// Computes the inverse of a sparse precision matrix L L', only where its Cholesky factor L is
// nonzero. That gives the posterior covariances at each wind farm which the general solver needs to
// fit censored readings. Each position of the sparsity pattern stands for a dense square of
// `block_size_` rows.
//
// The method is the recursion of Takahashi, Fagan and Chin (1973). It runs from the last to the
// first supernode, which is a run of columns that share their rows and form a dense "panel". Let a
// panel of L have the square D on the diagonal and the rows B below it, and let S be the part of
// the inverse that is already known for those rows. Then the inverse is −S B D⁻¹ in the place of B,
// and D⁻ᵀ D⁻¹ + (B D⁻¹)' S (B D⁻¹) in the place of D.
#include "linalg/selected_inverse.hpp"

namespace windcore {

SelectedInverse::SelectedInverse(const Supernodes& pattern, const Sparse& factor,
                                 const Control& control)
    : pattern_(pattern),
      block_size_(factor.rows() / pattern.size()),
      panels_(pattern.nodes().size()) {
  for (Index s = std::ssize(panels_) - 1; s >= 0; --s) {
    control.check();
    const auto& node = pattern.nodes()[s];
    Matrix panel = panel_of(node, factor);
    const Index width = panel.cols();
    const Index below = panel.rows() - width;
    const Matrix diagonal_inverse =
        panel.topRows(width).triangularView<Eigen::Lower>().solve(Matrix::Identity(width, width));
    panel.topRows(width).noalias() =
        diagonal_inverse.transpose() * diagonal_inverse.triangularView<Eigen::Lower>();
    if (below > 0) {
      const Matrix scaled =
          panel.bottomRows(below) * diagonal_inverse.triangularView<Eigen::Lower>();
      panel.bottomRows(below) = inverse_below(node).selfadjointView<Eigen::Lower>() * -scaled;
      panel.topRows(width) -= scaled.transpose() * panel.bottomRows(below);
    }
    panels_[s] = std::move(panel);
  }
}

Matrix SelectedInverse::panel_of(const Supernodes::Node& node, const Sparse& factor) const {
  const Index height = std::ssize(node.rows);
  Matrix panel = Matrix::Zero(height * block_size_, node.width * block_size_);
  for (Index j = 0; j < panel.cols(); ++j) {
    Index position = 0;
    for (Sparse::InnerIterator it(factor, node.first * block_size_ + j); it; ++it) {
      while (position < height && (node.rows[position] + 1) * block_size_ <= it.row()) ++position;
      if (position == height) break;
      const Index within = it.row() - node.rows[position] * block_size_;
      // An entry outside the pattern is a stored zero.
      if (within >= 0) panel(position * block_size_ + within, j) = it.value();
    }
  }
  return panel;
}

Matrix SelectedInverse::inverse_below(const Supernodes::Node& node) const {
  const Index height = std::ssize(node.rows);
  Matrix lower((height - node.width) * block_size_, (height - node.width) * block_size_);
  // The supernodes that this one updates in a factorisation are those whose panels hold S.
  for (const auto& update : node.updates) {
    const auto start = [&](Index i) { return update.positions[i - update.begin] * block_size_; };
    for (Index j = update.begin; j < update.end; ++j) {
      for (Index i = j; i < height; ++i) {
        lower.block((i - node.width) * block_size_, (j - node.width) * block_size_, block_size_,
                    block_size_) =
            panels_[update.target].block(start(i), start(j), block_size_, block_size_);
      }
    }
  }
  return lower;
}

Matrix SelectedInverse::block(Index row, Index column) const {
  return panels_[pattern_.node_of(column)].block(
      pattern_.row_position(row, column) * block_size_,
      pattern_.row_position(column, column) * block_size_, block_size_, block_size_);
}

}  // namespace windcore
