// The inputs and outputs of the readings networks, which forecast from the latest readings.
//
// They work on a warped scale: the logit of the share with a margin of 0.05, stretched so that 0
// and 1 stay in place. On that scale a change means much the same at any level.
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
/// `states` is (origin × site, state variable). `upwind` holds the upwind regression's predictions.
/// `codes` is (site, any): a fixed random vector by which a network can tell the sites apart.
FloatRows origin_features(const FloatView& states, const FloatView& upwind, const FloatView& codes,
                          const NeighbourGraph& graph, double step_hours);

/// The columns of the table of the long-range forecast, all on the warped scale.
enum LongRangeColumn : std::uint8_t {
  kOwnMean,    // the site's mean forecast
  kCloseMean,  // the mean of that over its close neighbours
  kWideMean,   // and over its wide neighbours
  kLowBound,   // the site's 11% quantile
  kHighBound,  // its 89% quantile
  kLongRangeColumns,
};

/// Returns that table as (row × site, column), from (row × site, 3) means, low and high bounds.
FloatRows long_range_table(const FloatView& forecasts, const NeighbourGraph& graph);

/// All that the networks can be told about some origins.
struct OriginData {
  std::vector<Index> step_indices;  // (origin): steps since 1970, rising
  Index step_nanoseconds;
  FloatView states;          // (origin × site, state variable)
  FloatView features;        // from `origin_features`
  FloatView cycles;          // (fold × site, cycle × harmonic): the daily cycles' coefficients
  std::vector<Index> folds;  // (origin): which of those to use
  Vintages vintages;         // of the long-range forecast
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
  Index cell;               // origin × sites + site
  Index lead;               // in steps
  bool without_long_range;  // hides that forecast from it
};
using ReadingsCases = std::vector<ReadingsCase>;

struct LeadFeatures {
  FloatRows values;  // (case, feature)
  /// (case, 3). The networks forecast a change from the first column, which is the warped level, in
  /// units of the second. The third is a factor on the spread, above one if the last reading is
  /// old.
  FloatRows scaling;
};

/// Returns the inputs that depend on the lead: the lead itself, the time of day, the move of each
/// daily cycle up to the target, and how the long-range forecast compares with the readings.
LeadFeatures lead_features(const OriginData& origins, const ReadingsCases& cases);

/// Returns the (case, 4) targets of training.hpp for warped outcomes. Scores are in shares, so a
/// case weighs more where a unit of the output is more of a share, and less by lead ^
/// `lead_discount`.
FloatRows training_targets(const FloatRows& scaling, std::span<const float> outcomes,
                           const ReadingsCases& cases, float lead_discount);

/// Turns the networks' (case, level) outputs into quantiles of the share, in place.
void outputs_to_shares(FloatRows& outputs, const FloatRows& scaling);

}  // namespace windcore
