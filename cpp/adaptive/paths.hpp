#pragma once

#include <span>

#include "adaptive/network.hpp"

namespace windcore {

/// How to reach one lead's normal scores from those at the anchors: a weighted sum of the last
/// lead's, the next anchor's, and the shock that another sample had on its way to that anchor.
struct Bridge {
  Index anchor, other;  // `other` counts on from the sample itself
  float previous, next, shock_start, shock_end;
};

/// Each site's share at its normal score, from its (site, level) quantiles.
void look_up_shares(const float* scores, const float* quantiles, Index sites, double* out);

/// (sample, anchor): the sum over the sites of weight × (share − outcome), for (sample, anchor ×
/// site) normal scores and their (anchor × site, level) quantiles. A missing outcome is left out.
Matrix total_errors(const Eigen::Ref<const FloatRows>& scores,
                    const Eigen::Ref<const FloatRows>& quantiles, const Vector& outcomes,
                    const Vector& weights);

/// Turns normal scores at the anchors, (sample, anchor, site), into (sample, lead, site) shares
/// through each lead's and site's (lead × site, level) quantiles. Writes as many samples as fit.
void trace_paths(std::span<const float> scores, Index anchors, const std::vector<Bridge>& bridges,
                 const Eigen::Ref<const FloatRows>& quantiles, std::span<double> out,
                 const Control& control);

}  // namespace windcore
