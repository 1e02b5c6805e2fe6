#pragma once

#include <span>

#include "adaptive/network.hpp"

namespace windcore {

using IndexRows = Eigen::Matrix<Index, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

/// Row i is the sum of the rows `members(i, ·)` of `values`, each times its weight. A column's
/// result does not depend on the other columns.
FloatRows weighted_sums(const Eigen::Ref<const IndexRows>& members,
                        const Eigen::Ref<const FloatRows>& weights,
                        const Eigen::Ref<const FloatRows>& values);

/// Gives (sample, anchor × site) normal scores their calibrated spread, in place. The part that the
/// sites share, by their `weights`, grows by each anchor's `common` times itself. Then each column
/// gets a mean of zero and its anchor's `spread` as its sd.
void spread_scores(Eigen::Ref<FloatRows> scores, const Eigen::VectorXf& weights,
                   const Eigen::VectorXf& common, const Eigen::VectorXf& spread);

/// The sum of the distances between all pairs of the rows.
double summed_distances(const Matrix& points);

}  // namespace windcore
