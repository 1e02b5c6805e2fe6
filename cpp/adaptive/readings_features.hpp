// Defines the inputs ("features") and outputs of the readings networks, with which windcore's
// default model forecasts each site (wind farm) up to 48 hours ahead from the latest readings.
//
// An "origin" is the time of a forecast's last reading. The "target" time lies a "lead" of some
// steps later. A "share" is power divided by capacity. The networks work on a "warped" scale: the
// logit of the share with a margin of 0.05, rescaled so that 0 and 1 stay in place. There a change
// means much the same at any output. The "long-range" forecast is the one from the weather.
//
// A saved network finds its inputs by name, so the meaning of a name, and every constant behind it,
// must never change. To try another definition, add a feature with another name.
#pragma once

#include <string>
#include <vector>

#include "adaptive/neighbours.hpp"
#include "adaptive/tracker.hpp"
#include "adaptive/vintages.hpp"

namespace windcore {

inline constexpr float kWarpMargin = 0.05F;
inline constexpr Index kHarmonics = 6;    // the sines, and then the cosines, of 1 to 3 cycles a day
inline constexpr Index kDailyCycles = 2;  // of each site: the recent one, and the lasting one

/// Returns the (origin × site, feature) inputs that do not depend on the lead: each site's recent
/// changes, trends and volatility, the means of those over its neighbours, and its code.
///
/// `states` is (origin × site, state variable), and holds the running statistics of tracker.hpp.
/// `upwind` is (origin × site, 2): the changes over one and four hours that a regression on the
/// neighbours' trends predicts (upwind.hpp). `codes` is (site, any): a fixed random vector by which
/// a network can tell the sites apart. Only models from earlier releases have columns in it.
FloatRows origin_features(const FloatView& states, const FloatView& upwind, const FloatView& codes,
                          const NeighbourGraph& graph, double step_hours);

/// The columns of the table of the long-range forecast, all on the warped scale.
enum LongRangeColumn : std::uint8_t {
  kOwnMean,    // the site's mean forecast
  kCloseMean,  // its mean over the neighbours, weighted towards the few most like the site
  kWideMean,   // its mean over the neighbours, with weights that spread over many
  kLowBound,   // the site's 11% quantile
  kHighBound,  // the site's 89% quantile
  kLongRangeColumns,
};

/// Returns the long-range table as (row × site, column), from (row × site, 3) means, low bounds and
/// high bounds. A row is one valid time of the weather, as it was known when one run came in.
FloatRows long_range_table(const FloatView& forecasts, const NeighbourGraph& graph);

/// All that the networks can be told about some origins.
///
/// A "fold" is a part of the history that one network is trained without. Regressions that feed the
/// networks, such as the daily cycles, are fitted without the origin's fold too, so that the
/// networks do not learn to trust them too much.
struct OriginData {
  std::vector<Index> step_indices;  // (origin): steps since 1970, rising
  Index step_nanoseconds;
  FloatView states;          // (origin × site, state variable)
  FloatView features;        // from `origin_features`
  FloatView cycles;          // (fold × site, cycle × harmonic): the daily cycles' coefficients
  std::vector<Index> folds;  // (origin): its fold
  Vintages vintages;         // says which rows of `long_range` were known at an origin
  FloatView long_range;      // from `long_range_table`; no rows if the networks do not use it

  [[nodiscard]] Index sites() const { return states.rows() / std::ssize(step_indices); }
  [[nodiscard]] double step_hours() const;
  /// Returns the names of `features`, and then those of `lead_features`, each as "group.feature".
  [[nodiscard]] std::vector<std::string> feature_names() const;
  /// Throws std::invalid_argument unless the tables fit each other.
  void check() const;
};

/// A single forecast, of one site at one lead from one origin.
struct ReadingsCase {
  Index cell;               // origin × sites + site, with the origin's index in `OriginData`
  Index lead;               // in steps
  bool without_long_range;  // hides the long-range forecast, so training covers its absence
};
using ReadingsCases = std::vector<ReadingsCase>;

struct LeadFeatures {
  FloatRows values;  // (case, feature)
  /// (case, 3), which gives the networks' outputs their meaning:
  /// - 0: the site's warped share at the origin, from which they forecast the change;
  /// - 1: the unit of that change, which grows with the lead and the site's volatility;
  /// - 2: a factor on the quantiles' spread, which is above one if the last reading is old.
  FloatRows scaling;
};

/// Returns the inputs that depend on the lead: the lead itself, the time of day, the move of each
/// daily cycle up to the target, and how the long-range forecast compares with the readings.
LeadFeatures lead_features(const OriginData& origins, const ReadingsCases& cases);

/// Returns (case, 4) training targets from warped outcomes and `LeadFeatures::scaling`. The columns
/// are the changes to the outcome, to zero power and to full power, all in the unit of the
/// networks' output, and then the case's weight in the loss.
///
/// Forecasts are judged in shares, so a case weighs more where that unit is a larger share. Its
/// weight is also divided by its lead to the power `lead_discount`.
FloatRows training_targets(const FloatRows& scaling, std::span<const float> outcomes,
                           const ReadingsCases& cases, float lead_discount);

/// Turns the networks' (case, 16) outputs into quantiles of the share, in place. They may lie
/// beyond 0 or 1, which gives a probability to exactly zero or full power once they are clipped.
void outputs_to_shares(FloatRows& outputs, const FloatRows& scaling);

}  // namespace windcore
