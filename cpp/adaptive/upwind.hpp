// Fits and applies the "upwind regression": a ridge regression of each site's (wind farm's) coming
// change in power on the recent trends at itself and its neighbours. It finds the neighbours that
// the weather reaches first. Its predictions are inputs to windcore's short-range neural networks.
//
// An "origin" is the time of a forecast's last reading, and the two "leads" are one and four hours
// after it. A site's "state" holds running statistics of its readings, on a logit scale
// (tracker.hpp). A trend, or "term", is its last reading less a running mean. A "fold" is a part of
// the history, as in cross-validation. `neighbours` is a (site, neighbour) table of site indices.
#pragma once

#include "adaptive/tracker.hpp"

namespace windcore {

inline constexpr Index kUpwindTerms =
    3;  // regressors from each site: a quick, a slow and a long trend
inline constexpr std::array kUpwindHours{1, 4};  // the leads of the changes that are regressed

/// Returns how far a site's state counts for its neighbours: 1 while it reports and produces,
/// falling to 0 once it has been silent or idle for two hours. An idle site is at zero while its
/// neighbours produce.
float liveness(const float* state, double step_hours);

struct UpwindFit {
  FloatRows coefficients;  // (site, (itself and its neighbours) × term × lead)
  /// (origin × site, lead): predictions from coefficients that were fitted without the origin's
  /// fold. The networks train on these, and so learn how far to trust the regression on new data.
  FloatRows held_out;
};

/// Fits every site's regression. `states` is (origin × site, state variable), and `changes` is
/// (origin × site, lead) with NaN where unknown. `folds` gives each origin's fold, from 0.
/// `penalty` is the ridge penalty, which is added to the diagonal of the normal equations.
UpwindFit fit_upwind(const FloatView& states, const FloatView& changes,
                     std::span<const Index> folds, const IndexRows& neighbours, double step_hours,
                     float penalty, const Control& control);

/// Returns the (origin × site, lead) changes that the coefficients predict.
FloatRows predict_upwind(const FloatView& coefficients, const FloatView& states,
                         const IndexRows& neighbours, double step_hours);

}  // namespace windcore
