// Fits the correlations of the Gaussian factor copula (factor_copula.hpp), by the method of
// moments. windcore's default model needs them to give totals over sites (wind farms) and ramps
// over time their right spread.
//
// The data are past "scores": each outcome's place in its forecast distribution, or in climatology,
// on a standard normal scale. A site's score is modelled as a weighted sum of a few "factors" that
// all sites share, plus a part of its own. The weights are the "loadings", and come from the
// correlations between sites. Each factor and each own part is a sum of AR(1) "terms" with fixed
// time scales. The terms' fractions of the variance, or "parts", come from the autocorrelations.
#pragma once

#include <array>
#include <vector>

#include "base/control.hpp"
#include "network/levels.hpp"

namespace windcore {

/// The hours in which each AR(1) term's correlation falls to 1/e.
inline constexpr std::array kTermHours{0.15, 0.7, 2., 6., 20., 80., 600.};

/// What the correlations are taken to be where there is little or no history.
struct DependencePrior {
  Vector parts;         // (term): its share of the variance
  double range_km = 0;  // the distance over which the correlation's excess over `far` falls to 1/e
  double near = 0;      // the correlation between two sites at one spot
  double far = 0;       // the correlation between two very distant sites
};

struct DependenceOptions {
  Index fewest_pairs = 0;  // the pairs of scores that are needed to measure a correlation
  Index most_factors = 0;
  double most_shared = 0;  // the largest fraction of a site's variance that the factors may explain
};

struct Dependence {
  FloatRows loadings;   // (factor, site): the weight of each factor in each site's score
  Vector factor_parts;  // (term): its share of a factor's variance
  Vector own_parts;     // (term): its share of the variance that the factors leave at a site
};

struct Autocorrelations {
  double own;     // of a site with itself
  double shared;  // of the part that the sites share
};

/// Returns the correlations between (time, site) scores and the same scores some time later.
/// Missing scores are NaN, and so are the results if fewer than `fewest_pairs` times have both.
Autocorrelations lagged_correlations(const FloatView& now, const FloatView& later,
                                     Index fewest_pairs);

/// Returns the model whose correlations match those of the scores, after shrinking those towards
/// the prior.
///
/// `scores` holds a (time, site) table for each of the `lag_hours`, of which the first must be
/// zero. Row t of a table holds the scores that many hours after row t of the first. `data_weight`,
/// from 0 to 1, is how far the scores count against the prior. `places` is (site, 2) in km.
Dependence fit_dependence(const std::vector<FloatView>& scores, const Vector& lag_hours,
                          double data_weight, const Matrix& places, const DependencePrior& prior,
                          const DependenceOptions& options, const Control& control);

}  // namespace windcore
