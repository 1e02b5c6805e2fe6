// Each site's ridge regression of its coming changes on the recent trends at itself and at its
// neighbours. The regression finds the neighbours that the weather reaches first.
#pragma once

#include "adaptive/tracker.hpp"

namespace windcore {

inline constexpr Index kUpwindTerms =
    3;  // regressors from each site: a quick, a slow and a long trend
inline constexpr std::array kUpwindHours{1, 4};  // the leads of the changes that are regressed

/// Returns how far a site's state counts for its neighbours: 1 while it reports and produces, and 0
/// once it has been silent or idle for two hours.
float liveness(const float* state, double step_hours);

struct UpwindFit {
  FloatRows coefficients;  // (site, (itself and its neighbours) × term × lead)
  /// (origin × site, lead): predictions from coefficients that were fitted without the origin's
  /// fold. The networks train on these, and so learn how far to trust the regression on new data.
  FloatRows held_out;
};

/// Fits every site's regression. `states` is (origin × site, state variable), and `changes` is
/// (origin × site, lead) with NaN where unknown. `folds` gives each origin's fold, from 0.
UpwindFit fit_upwind(const FloatView& states, const FloatView& changes,
                     std::span<const Index> folds, const IndexRows& neighbours, double step_hours,
                     float penalty, const Control& control);

/// Returns the (origin × site, lead) changes that the coefficients predict.
FloatRows predict_upwind(const FloatView& coefficients, const FloatView& states,
                         const IndexRows& neighbours, double step_hours);

}  // namespace windcore
