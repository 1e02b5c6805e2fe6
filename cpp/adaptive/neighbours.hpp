// Computes weighted sums and inner products over each site's (wind farm's) neighbours. windcore's
// default model uses them to tell its neural networks what nearby farms are doing. `weighted_sums`
// is a general product of a sparse and a dense matrix, so it also serves to interpolate to new
// sites and to mix past forecast errors. Shapes are given as (rows, columns).
#pragma once

#include "network/levels.hpp"

namespace windcore {

/// Each site's nearest sites, with two sets of weights that each sum to one.
struct NeighbourGraph {
  IndexRows neighbours;  // (site, neighbour), nearest first
  FloatRows close;       // (site, neighbour): weights that favour the few most like the site
  FloatRows wide;        // (site, neighbour): weights that spread over many
};

/// Returns a table whose row i is the sum over k of weights(i, k) × row members(i, k) of `values`.
/// A column's result does not depend on the other columns, to the last bit.
FloatRows weighted_sums(const Eigen::Ref<const IndexRows>& members,
                        const Eigen::Ref<const FloatRows>& weights,
                        const Eigen::Ref<const FloatRows>& values);

/// Returns the (site, neighbour) inner products of (site, time) series. For series that are centred
/// and scaled to unit length, those are the correlations.
FloatRows neighbour_products(const FloatView& series, const IndexRows& neighbours);

}  // namespace windcore
