// Defines the inputs ("features") of the weather networks, the neural networks with which
// windcore's default model turns weather forecasts into quantiles of each wind farm's power.
//
// A "source" is one weather model, and its "driver" is its main variable. A "vintage" is the
// weather as it was known when one run came in. The "archive" has a "row" for each valid time of
// each vintage. A "case" is one "site" (farm) at one row, whose valid time is the "target".
//
// A saved network finds its inputs by name, so the meaning of a name, and every constant behind it,
// must never change. To try another definition, add a feature with another name.
#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <vector>

#include "network/levels.hpp"

namespace windcore {

/// One source's weather. Every table is (site, row), standardised, and NaN in rows that lack it.
struct SourceWeather {
  std::string prefix;      // of its features' names
  FloatRows driver;        // the main variable, which is usually the wind speed nearest the hubs
  FloatRows earlier;       // the driver in the few runs before the newest
  float calm = 0;          // the driver's standardised value where it is zero
  FloatRows sine, cosine;  // of the wind's direction; empty if the source has none
  std::vector<std::pair<std::string, FloatRows>> other_speeds, other_variables;
  Eigen::VectorXf age_hours;  // (row): of the newest run; empty if the runs have no issue times
};

/// The times of the archive's rows.
struct ArchiveRows {
  std::vector<Index> vintages;     // (row): the vintage that it belongs to
  std::vector<Index> nanoseconds;  // (row): its valid time, since 1970
  double hours_apart = 1;          // between successive rows of a vintage
  Index fitted_at = 0;             // nanoseconds since 1970: the end of the networks' training data
  double window_hours = 6;         // the furthest from the target that the weather is read
};

/// The fractions of the training cases from which some weather is hidden at random, so that the
/// networks learn to forecast when it is missing.
struct InputHiding {
  float later_hours = 0;  // the weather ends within six hours after the target
  float source = 0;       // a source is absent, though every case keeps at least one
  float details = 0;      // everything but the drivers is absent
  std::uint64_t seed = 0;
};

/// Computes the features. Each is scaled to an sd of about one, and is zero where it is unknown.
///
/// The groups of features are:
/// - constant, clock, season: a one, and the harmonics of the day and of the year.
/// - drift: a weight that fades into the past, which lets a site's power curve change with time.
/// - weather, after each source's prefix: the driver and the direction in the hours around the
///   target, the other variables, the run's age, and its difference from the earlier runs.
/// - sector, bend: radial basis functions of the direction and of the driver, from which a site's
///   own weights learn its wakes and its power curve.
/// - neighbour: the smoothed wind at some of the site's neighbours.
class WeatherFeatures {
 public:
  /// `neighbours` is (fitted site, neighbour). Throws std::invalid_argument if the shapes disagree.
  WeatherFeatures(std::vector<SourceWeather> sources, ArchiveRows rows, IndexRows neighbours);

  /// The names of all the features, each as "group.feature".
  [[nodiscard]] const std::vector<std::string>& names() const { return names_; }

  /// Returns the positions of these features in `names()`, which must have them all.
  [[nodiscard]] std::vector<Index> positions_of(const std::vector<std::string>& wanted) const;

  [[nodiscard]] Index sites() const { return sources_[0].saturated.rows(); }
  [[nodiscard]] Index rows() const { return calendar_.rows(); }
  /// Returns whether any source is present in a row.
  [[nodiscard]] bool has_weather(Index row) const;

  /// Returns the (case, wanted feature) values at each case's site and row, in which at least one
  /// source must be present. `wanted` holds positions in `names()`.
  [[nodiscard]] FloatRows compute(std::span<const Index> sites, std::span<const Index> rows,
                                  std::span<const Index> wanted, const InputHiding& hiding) const;

 private:
  /// A source, with what is worked out from it once.
  struct PreparedSource {
    SourceWeather weather;
    FloatRows saturated;             // (site, row): the driver, levelling off at both ends
    FloatRows smoothed;              // (site, row × 3): the wind's speed and two components
    std::vector<Index> first, last;  // (row): the ends of the unbroken weather around it
  };
  struct CaseState;

  /// Returns the offset in rows for a time so many hours from the target, from −6 to 6.
  [[nodiscard]] Index rows_apart(int hours) const { return offsets_[hours + kWindowHours]; }
  [[nodiscard]] PreparedSource prepared(SourceWeather weather) const;
  void read_source(const PreparedSource& source, const CaseState& state, float* wind,
                   std::vector<float>& rest) const;
  void write_case(CaseState& state) const;

  static constexpr int kWindowHours = 6;
  ArchiveRows rows_;
  IndexRows neighbours_;
  std::vector<Index> offsets_;  // in rows, for each hour from −6 to 6
  std::vector<PreparedSource> sources_;
  bool has_direction_ = false;  // whether any source has one
  FloatRows calendar_;          // (row, feature)
  std::vector<std::string> names_;
};

}  // namespace windcore
