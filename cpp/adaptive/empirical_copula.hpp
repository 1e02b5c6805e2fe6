// An empirical copula, which joins quantiles into paths with the dependence of past forecast
// errors. It is a smoothed Schaake shuffle (Clark et al., 2004): a new path is a random mixture of
// three past ones, so it has their correlations over sites and leads without repeating any of them.
//
// Past errors are kept only at a few key leads. A Brownian-like bridge fills the leads in between.
#pragma once

#include <cstdint>
#include <span>

#include "base/control.hpp"
#include "network/levels.hpp"

namespace windcore {

/// The normal scores of past forecast errors, with a slot for each origin.
struct PastResiduals {
  FloatView scores;                  // (key lead × slot, site); a row of NaN is not known yet
  std::span<const Index> key_leads;  // in steps, rising from 1
  Eigen::VectorXf capacities;        // (site): shares of the fleet's capacity
  /// (key lead): the factor on the part of the scores that all sites share, which sets the width of
  /// the total. Each site's own variance is restored afterwards.
  Eigen::VectorXf shared_widths;
};

/// Writes (sample, lead, site) shares to `out`, which sets the number of samples, from (lead ×
/// site, level) quantiles. It draws on the slots that are known at every key lead up to the
/// horizon, and throws std::invalid_argument if there is none.
void draw_empirical_paths(const PastResiduals& past, const FloatView& quantiles, std::uint64_t seed,
                          std::span<double> out, const Control& control);

/// Returns, for one forecast at each key lead, 1 if the fleet's total fell outside its 90% interval
/// and 0 if not. The result is NaN at a key lead that has no usable slot.
///
/// `quantiles` is (key lead × site, level), and `outcomes` is (key lead, site) with NaN for the
/// sites to leave out of the total. `usable` is (key lead, slot), and says which slots to draw on.
Vector total_interval_misses(const PastResiduals& past, std::span<const bool> usable,
                             const FloatView& quantiles, const FloatView& outcomes,
                             std::uint64_t seed);

}  // namespace windcore
