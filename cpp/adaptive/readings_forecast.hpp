// The readings networks at work: making their training cases, and forecasting with them.
#pragma once

#include "adaptive/readings_features.hpp"
#include "base/control.hpp"
#include "network/network.hpp"

namespace windcore {

struct ReadingsTrainingCases {
  FloatRows features;  // (case, feature), in the order of `OriginData::feature_names`
  FloatRows targets;   // (case, 4), as training.hpp takes them
};

/// Returns the features and targets of some cases, given their warped outcomes. A case's weight
/// falls with its lead to the power `lead_discount`.
ReadingsTrainingCases training_cases(const OriginData& data, const ReadingsCases& cases,
                                     std::span<const float> outcomes, float lead_discount);

/// The networks' inputs: each is a feature less its centre, over its spread, cut off at ± `limit`.
struct InputScaling {
  std::vector<std::string> names;
  std::vector<float> centres, spreads;
  float limit = 0;

  /// Returns the inputs that are among the `feature_names`, from (case, feature) values. Their
  /// places among all the inputs are added to `positions`, if that is given.
  FloatRows apply(const FloatView& features, std::span<const std::string> feature_names,
                  std::vector<Index>* positions = nullptr) const;
};

/// Returns (pair × site, level) quantiles of the share, at pairs of an origin and a lead in steps.
/// Each origin is a step index that `data` holds. With `held_out`, a pair's forecast is from the
/// network of its origin's fold alone, and otherwise from the mean of all.
FloatRows forecast_from_readings(const std::vector<Network>& networks, const InputScaling& scaling,
                                 const OriginData& data, std::span<const Index> origins,
                                 std::span<const Index> leads, bool held_out,
                                 const Control& control);

}  // namespace windcore
