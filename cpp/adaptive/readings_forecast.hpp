// Makes training data for the "readings networks", and forecasts with them. These quantile
// regression networks forecast each site (wind farm) up to 48 hours ahead from its own and its
// neighbours' latest readings. They are the short-range part of windcore's default model.
//
// An "origin" is the time of a forecast's last reading, and a "lead" is a number of steps after it.
// A "pair" is one origin with one lead, and a "case" is one site at one pair. A "share" is power
// divided by capacity. A "warped" share is its logit with a margin, rescaled to run from 0 to 1. A
// "level" is one of the 16 probabilities at which quantiles are given. The history is cut into
// "folds", as in cross-validation. Network k is trained without fold k, so it is that fold's
// "held-out" network, and its errors there are like those on new data.
#pragma once

#include "adaptive/readings_features.hpp"
#include "base/control.hpp"
#include "network/network.hpp"

namespace windcore {

/// The training data, with a row for each case.
struct ReadingsTrainingCases {
  FloatRows features;  // (case, feature), in the order of `OriginData::feature_names`
  /// (case, 4). The first three columns are changes from the site's warped share at the origin, in
  /// units of the size of change that is usual at that lead and volatility:
  /// - 0: the change to the outcome, which the networks learn to forecast;
  /// - 1: the change to zero power, which is the lowest possible;
  /// - 2: the change to full power, which is the highest possible.
  ///
  /// Column 3 is the case's weight in the loss.
  FloatRows targets;
};

/// Returns the features and targets of some cases. `data` holds what was known at their origins,
/// and `outcomes` holds the warped share that each case's site then had at its lead. A case's
/// weight is divided by its lead to the power `lead_discount`.
ReadingsTrainingCases training_cases(const OriginData& data, const ReadingsCases& cases,
                                     std::span<const float> outcomes, float lead_discount);

/// Says which features are the networks' inputs, and how they are standardised. An input is a
/// feature less its centre, divided by its spread, and cut off at ± `limit`.
struct InputScaling {
  std::vector<std::string> names;       // (input): the feature that it is made from
  std::vector<float> centres, spreads;  // (input)
  float limit = 0;

  /// Returns (case, input) values from (case, feature) ones, whose columns have the
  /// `feature_names`. Inputs that are not among those features are skipped. If `positions` is
  /// given, each returned column's index in `names` is appended to it.
  FloatRows apply(const FloatView& features, std::span<const std::string> feature_names,
                  std::vector<Index>* positions = nullptr) const;
};

/// Returns (pair × site, level) quantiles of the share. Pair p is `origins[p]` with `leads[p]`, and
/// its row for a site is p × sites + site. Each origin is counted in steps since 1970, and must be
/// one of `data.step_indices`. Quantiles may lie beyond 0 or 1, and are clipped later.
///
/// With `held_out`, a pair is forecast only by the network that did not train on its origin's fold.
/// The rest of the model learns from the errors of such forecasts of the past. Otherwise the
/// forecast is the mean of all the networks. `control` supplies the threads, and can interrupt the
/// work.
FloatRows forecast_from_readings(const std::vector<Network>& networks, const InputScaling& scaling,
                                 const OriginData& data, std::span<const Index> origins,
                                 std::span<const Index> leads, bool held_out,
                                 const Control& control);

}  // namespace windcore
