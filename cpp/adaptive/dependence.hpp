// Fitting the factor model of factor_copula.hpp to past normal scores, by the method of moments.
// The correlations between sites give the loadings, and those over time give the AR(1) terms.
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
  double range_km = 0;  // in which the correlation between sites falls by 1/e
  double near = 0;      // the correlation between two sites at one spot
  double far = 0;       // and at any distance
};

struct DependenceOptions {
  Index fewest_pairs = 0;  // of scores, to measure a correlation
  Index most_factors = 0;
  double most_shared = 0;  // of a site's variance, which the factors may explain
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

/// Returns the model whose correlations match those of the scores, after shrinking them to the
/// prior.
///
/// `scores` holds a (time, site) table for each of the `lag_hours`, of which the first must be
/// zero. `data_weight`, from 0 to 1, is how far they count against the prior. `places` is (site, 2)
/// in km.
Dependence fit_dependence(const std::vector<FloatView>& scores, const Vector& lag_hours,
                          double data_weight, const Matrix& places, const DependencePrior& prior,
                          const DependenceOptions& options, const Control& control);

}  // namespace windcore
