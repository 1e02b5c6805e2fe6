// A Gaussian factor copula in space and time, which joins quantiles into paths of any length at a
// cost that is linear in the sites and in the leads.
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
  FloatRows loadings;            // (factor, site)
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

/// Writes those leads of the (sample, lead, site) shares in `out`. The scores are conditioned on
/// `span.start`, so that each path goes on smoothly from where it stands.
void draw_factor_paths(const std::vector<ScoreProcess>& processes, const LeadSpan& span,
                       std::span<double> out, const Control& control);

}  // namespace windcore
