// Indexes the archive of past weather forecasts. windcore's default model learns from forecasts of
// the past, and each of those may see only the weather runs that were known at its "origin", the
// time of its last reading. Its "target" time lies a "lead" of some steps after the origin.
//
// A "vintage" is the weather as it stood when a run came in: that run, and older ones where it does
// not reach. Each vintage covers some consecutive "points" of a regular grid in time. The archive's
// tables hold all vintages end to end, with a "row" for each point of each vintage.
#pragma once

#include <span>
#include <vector>

#include "network/levels.hpp"

namespace windcore {

inline constexpr Index kHourNanoseconds = 3'600'000'000'000;

/// A time between a row of the archive and the next one.
struct ArchivePosition {
  Index row = -1;         // negative if the vintage does not cover the time
  float toward_next = 0;  // the weight of the next row in a linear interpolation, from 0 to 1
};

/// Says when each vintage was known, and which rows hold it. All times here are step indices: the
/// number of the readings' steps since 1970.
struct Vintages {
  Index stride = 1;                 // steps from one point to the next; point p is at p × stride
  std::vector<Index> known_from;    // (vintage), rising
  std::vector<Index> known_until;   // (vintage): from this time on it is out of date
  std::vector<Index> first_points;  // (vintage)
  std::vector<Index>
      bounds;  // (vintage + 1): vintage v has the rows bounds[v] to bounds[v + 1] − 1

  /// Throws std::invalid_argument unless the vintages are consistent, with so many rows in all.
  void check(Index rows) const;

  /// Returns the newest vintage that was known at the origin, even if it was out of date, or −1.
  [[nodiscard]] Index newest_at(Index origin) const;

  /// Returns where a time lies among a vintage's rows. The vintage −1 covers no time.
  [[nodiscard]] ArchivePosition locate(Index vintage, Index time) const;

  /// Returns a (row, column) table's values at each origin + lead, as they were known at the
  /// origin. They are interpolated between the points, and NaN where the origin's vintage ends.
  [[nodiscard]] FloatRows read(const FloatView& table, std::span<const Index> origins,
                               std::span<const Index> leads) const;
};

/// The readings that an archive is made for. These times are in nanoseconds.
struct ArchiveSpan {
  Index start = 0, end = 0;  // of the first and the last reading, since 1970
  Index step = 0;
  Index delay = 0;   // from a run's issue until it is known
  Index margin = 0;  // before an origin and after a target, in which the learners read the weather
  Index longest_horizon = 0;
};

struct ChosenVintages {
  Vintages vintages;
  std::vector<Index> latest_issues;  // (vintage): its newest run's issue time, in ns since 1970
};

/// Returns the vintages that were known during the readings. If they would take more than
/// `most_rows` rows, it returns a sample of them, which bounds a fit's time and memory.
///
/// `issued` and `times` are the issue time and the valid time of each row of the user's weather, in
/// nanoseconds since 1970. A row without an issue time has the least 64-bit integer there.
ChosenVintages choose_vintages(std::span<const Index> issued, std::span<const Index> times,
                               ArchiveSpan readings, Index stride, Index most_rows);

}  // namespace windcore
