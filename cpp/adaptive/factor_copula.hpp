// Draws "paths", or joint scenarios of power for all sites (wind farms) and leads (steps ahead),
// from a Gaussian factor copula. Quantiles alone do not say how errors add up over farms or hours.
// windcore's default model uses this copula beyond the first hours, because its cost is linear in
// the sites and in the leads.
//
// It draws correlated "normal scores" z, and maps each to the quantile of its site and lead at the
// probability Φ(z). Quantiles are given at 16 "levels", in "shares" (power divided by capacity). A
// "sample" is one path. The scores can mix several independent processes, in proportions that
// change with the lead. dependence.hpp fits such a process.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "base/control.hpp"
#include "network/levels.hpp"

namespace windcore {

/// A process of normal scores. A site's score is a weighted sum of a few factors that all sites
/// share, plus a part of its own. Each factor, and each site's own part, is a sum of AR(1) terms.
struct ScoreProcess {
  Eigen::VectorXf memory;        // (term): its correlation from one step to the next
  FloatRows loadings;            // (factor, site): the factor's weight in the site's score
  Eigen::VectorXf factor_parts;  // (term): its share of a factor's variance; these sum to one
  FloatRows own_parts;           // (term, site): the variance that it adds to the site's score
};

/// Some consecutive leads of the paths, which are to be drawn.
struct LeadSpan {
  Index first = 0;       // the first lead that is drawn, counted from 0
  Index path_leads = 0;  // all the leads that a path has
  FloatRows quantiles;   // (drawn lead × site, level)
  FloatRows mixture;     // (drawn lead, process): each process's share of the variance
  FloatRows start;       // (sample, site): the scores one step before; no rows if there are none
  std::uint64_t seed = 0;
};

/// Writes the leads that `span` names in the (sample, lead, site) shares `out`, whose size sets the
/// number of samples. The scores are conditioned on `span.start`, so that each path goes on
/// smoothly from where it stands.
void draw_factor_paths(const std::vector<ScoreProcess>& processes, const LeadSpan& span,
                       std::span<double> out, const Control& control);

}  // namespace windcore
