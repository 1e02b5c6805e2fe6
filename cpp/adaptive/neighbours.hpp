// Weighted sums over each site's neighbours.
#pragma once

#include "network/levels.hpp"

namespace windcore {

/// Each site's nearest sites, with two sets of weights that each sum to one.
struct NeighbourGraph {
  IndexRows neighbours;  // (site, neighbour), nearest first
  FloatRows close;       // (site, neighbour): weights that favour the few most like the site
  FloatRows wide;        // (site, neighbour): weights that spread over many
};

/// Returns a table whose row i is the sum of the rows `members(i, ·)` of `values`, each times its
/// weight. A column's result does not depend on the other columns, to the last bit.
FloatRows weighted_sums(const Eigen::Ref<const IndexRows>& members,
                        const Eigen::Ref<const FloatRows>& weights,
                        const Eigen::Ref<const FloatRows>& values);

/// Returns the (site, neighbour) inner products of (site, time) series. For standardised series,
/// those are the correlations.
FloatRows neighbour_products(const FloatView& series, const IndexRows& neighbours);

}  // namespace windcore
