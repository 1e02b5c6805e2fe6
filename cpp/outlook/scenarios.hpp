#pragma once

#include <span>

#include "adaptive/network.hpp"

namespace windcore {

/// Normal scores with unit variance that move together over sites and steps. They are a few
/// factors that the sites share, plus a part of each site's own. Each of those is a sum of AR(1)
/// terms, so a step costs time in proportion to the sites.
struct ScoreProcess {
  Eigen::VectorXf memory;        // (term): its correlation from one step to the next
  FloatRows loadings;            // (factor, site)
  Eigen::VectorXf factor_parts;  // (term): its part of a factor's variance; they sum to one
  FloatRows own_parts;           // (term, site): its part of the site's variance
};

/// The leads of some paths that are to be drawn.
struct Stretch {
  Index first = 0, leads = 0;  // the first that is drawn, and all that a path has
  FloatRows quantiles;         // (drawn lead × site, level)
  FloatRows mixture;           // (drawn lead, process): its part of the variance
  FloatRows start;             // (sample, site) scores one step before; no rows if unknown
  std::uint64_t seed = 0;
};

/// Writes that stretch of the (sample, lead, site) shares in `out`.
void draw_scenarios(const std::vector<ScoreProcess>& processes, const Stretch& stretch,
                    std::span<double> out, const Control& control);

}  // namespace windcore
