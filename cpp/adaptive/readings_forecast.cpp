// Assembles the inputs of the neural networks that forecast wind power from the latest readings,
// for training and for forecasting. They are the short-range part of windcore's default model.
//
// An "origin" is the time of a forecast's last reading, and a "lead" is a number of steps after it.
// A "pair" is an origin with a lead, and a "case" is one site (wind farm) at one pair. A "cell" is
// one site at one origin. Most inputs depend only on the cell, so they are scaled and taken through
// the first layer once for all its leads. The result is 16 quantiles ("levels") of the "share",
// which is power divided by capacity. A "fold" is a part of the history that one network did not
// train on. With `held_out`, that network alone forecasts the fold's origins, as in
// cross-validation.
#include "adaptive/readings_forecast.hpp"

#include <algorithm>
#include <map>

#include "network/prediction.hpp"

namespace windcore {

ReadingsTrainingCases training_cases(const OriginData& data, const ReadingsCases& cases,
                                     std::span<const float> outcomes, float lead_discount) {
  data.check();
  const LeadFeatures by_lead = lead_features(data, cases);
  FloatRows features(std::ssize(cases), data.features.cols() + by_lead.values.cols());
  constexpr Index kAhead = 8;  // the cases lie all over memory, so each is asked for in advance
  for (Index i = 0; i < features.rows(); ++i) {
    const float* later =
        data.features.row(cases[std::min(i + kAhead, features.rows() - 1)].cell).data();
    for (Index j = 0; j < data.features.cols(); j += 16) __builtin_prefetch(later + j);
    features.row(i).head(data.features.cols()) = data.features.row(cases[i].cell);
    features.row(i).tail(by_lead.values.cols()) = by_lead.values.row(i);
  }
  return {std::move(features), training_targets(by_lead.scaling, outcomes, cases, lead_discount)};
}

FloatRows InputScaling::apply(const FloatView& features, std::span<const std::string> feature_names,
                              std::vector<Index>* positions) const {
  require(centres.size() == names.size() && spreads.size() == names.size(),
          "each input needs a centre and a spread");
  std::vector<Index> columns;
  std::vector<float> own_centres;
  std::vector<float> own_spreads;
  for (Index input = 0; input < std::ssize(names); ++input) {
    const auto found = std::ranges::find(feature_names, names[input]);
    if (found == feature_names.end()) continue;
    columns.push_back(found - feature_names.begin());
    own_centres.push_back(centres[input]);
    own_spreads.push_back(spreads[input]);
    if (positions != nullptr) positions->push_back(input);
  }
  return standardise(features, columns, own_centres, own_spreads, limit);
}

FloatRows forecast_from_readings(const std::vector<Network>& networks, const InputScaling& scaling,
                                 const OriginData& data, std::span<const Index> origins,
                                 std::span<const Index> leads, bool held_out,
                                 const Control& control) {
  data.check();
  require(origins.size() == leads.size(), "each origin needs a lead");
  // The pairs from one origin go through the networks together, since they share most inputs. The
  // map's keys, and every `origin` below, are positions in `data.step_indices` and not times.
  std::map<Index, std::vector<Index>> by_origin;
  for (Index pair = 0; pair < std::ssize(origins); ++pair) {
    const auto found = std::ranges::lower_bound(data.step_indices, origins[pair]);
    require(found != data.step_indices.end() && *found == origins[pair], "an origin is not known");
    by_origin[found - data.step_indices.begin()].push_back(pair);
  }
  // Small fleets take several origins of one fold in each task, to spread the task's fixed costs.
  constexpr Index kCasesPerGroup = 2000;
  const Index sites = data.sites();
  const auto fold_of = [&](Index origin) { return held_out ? data.folds[origin] : 0; };
  std::vector<Index> order;
  order.reserve(by_origin.size());
  for (const auto& [origin, pairs] : by_origin) order.push_back(origin);
  std::ranges::sort(order, {}, [&](Index origin) { return std::pair(fold_of(origin), origin); });
  std::vector<std::vector<Index>> groups;
  for (Index cases = 0; const Index origin : order) {
    if (groups.empty() || cases >= kCasesPerGroup || fold_of(origin) != fold_of(groups.back()[0])) {
      groups.emplace_back();
      cases = 0;
    }
    groups.back().push_back(origin);
    cases += sites * std::ssize(by_origin[origin]);
  }

  // The features that depend only on the cell come first, and those that depend on the lead follow.
  const std::vector<std::string> names = data.feature_names();
  const auto origin_names = std::span(names).first(data.features.cols());
  const auto lead_names = std::span(names).subspan(data.features.cols());
  FloatRows quantiles(std::ssize(origins) * sites, kLevels);
  const auto forecast_group = [&](const std::vector<Index>& group, const Control& inner) {
    FloatRows of_origins(std::ssize(group) * sites, data.features.cols());
    ReadingsCases cases;
    std::vector<Index> common_rows;  // (case): its row of `of_origins`
    for (Index k = 0; k < std::ssize(group); ++k) {
      of_origins.middleRows(k * sites, sites) = data.features.middleRows(group[k] * sites, sites);
      for (const Index pair : by_origin.at(group[k])) {
        for (Index site = 0; site < sites; ++site) {
          cases.push_back({group[k] * sites + site, leads[pair], false});
          common_rows.push_back(k * sites + site);
        }
      }
    }
    std::vector<Index> positions;
    const FloatRows common = scaling.apply(view_of(of_origins), origin_names, &positions);
    const LeadFeatures by_lead = lead_features(data, cases);
    const FloatRows inputs = scaling.apply(view_of(by_lead.values), lead_names);
    require(fold_of(group[0]) < std::ssize(networks), "a fold has no network");
    const auto members = held_out ? std::span(networks).subspan(fold_of(group[0]), 1) : networks;
    FloatRows outputs =
        predict(members, view_of(inputs), {}, {view_of(common), positions, common_rows}, inner);
    outputs_to_shares(outputs, by_lead.scaling);
    // Put the group's results back in the order in which the caller gave the pairs.
    for (Index row = 0; const Index origin : group) {
      for (const Index pair : by_origin.at(origin)) {
        quantiles.middleRows(pair * sites, sites) = outputs.middleRows(row, sites);
        row += sites;
      }
    }
  };
  // A single group spreads its cases over the threads. Several groups get one thread each.
  if (groups.size() == 1) {
    forecast_group(groups[0], control);
  } else {
    control.parallel_for(std::ssize(groups),
                         [&](Index group, int) { forecast_group(groups[group], Control()); });
  }
  return quantiles;
}

}  // namespace windcore
