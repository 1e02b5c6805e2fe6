// Chooses which past weather forecasts windcore's default model trains on, and looks up what was
// known at a past moment, so that no forecast of the past sees a weather run before its time.
//
// A "vintage" is the weather as it stood when a run came in. It has a "row" in the archive for each
// "point" of a time grid that it covers, and the points are `stride` steps of the readings apart.
// Its "reach" is how far ahead it goes. Years of long runs for many farms take too much room, so
// only a sample of the vintages may be kept, and only some of those beyond about 48 hours. The
// choice is made in nanoseconds since 1970, and the resulting `Vintages` counts in steps.
#include "adaptive/vintages.hpp"

#include <algorithm>
#include <map>

#include "base/random.hpp"

namespace windcore {
namespace {

constexpr Index kAlwaysKnown = std::numeric_limits<Index>::min();  // marks no issue time
// Most vintages reach this far ahead, and the leads beyond it matter less.
constexpr Index kUsualReach = 48 * kHourNanoseconds;
// A vintage serves for this long in place of later ones that are left out.
constexpr Index kStandsIn = 12 * kHourNanoseconds;
// The vintages from the last 23 days get half of the rows.
constexpr Index kRecent = 552 * kHourNanoseconds;
// A long table without issue times is cut into vintages of this length.
constexpr Index kPiece = 240 * kHourNanoseconds;

/// These round down and up for negative amounts too, whereas C++ division rounds towards zero.
Index floor_div(Index amount, Index unit) { return amount / unit - (amount % unit < 0 ? 1 : 0); }
Index ceil_div(Index amount, Index unit) { return -floor_div(-amount, unit); }

/// A vintage that may be kept.
struct Candidate {
  Index issue, known_from, known_until;  // nanoseconds
  Index first_point;
  Index usual_rows, further_rows;  // the latter lie beyond the usual reach
};

/// Returns a vintage for the start of the readings, and one for each run that came in after it.
std::vector<Candidate> all_vintages(std::span<const Index> issued, std::span<const Index> times,
                                    const ArchiveSpan& readings, Index stride, Index most_rows) {
  const Index start = readings.start;
  const Index end = readings.end;
  const Index spacing = readings.step * stride;
  // `reach` maps an issue time to its run's last valid time. All the runs that were known at the
  // first reading count as one, and those that came in after the last reading are skipped.
  std::map<Index, Index> reach{{start - readings.delay, start}};  // the last time, by issue
  for (std::size_t row = 0; row < issued.size(); ++row) {
    if (issued[row] > end - readings.delay) continue;
    Index& last =
        reach.try_emplace(std::max(issued[row], start - readings.delay), start).first->second;
    last = std::max(last, times[row]);
  }
  if (std::ranges::find(issued, kAlwaysKnown) != issued.end() &&
      (end - start) / spacing > most_rows) {
    for (Index time = start; time < end; time += kPiece)
      reach.try_emplace(time - readings.delay, start);
  }
  // The readings' times need not be whole multiples of the step since 1970.
  const Index offset = end - floor_div(end, readings.step) * readings.step;
  const auto point = [&](Index time) { return floor_div(time - offset, spacing); };
  std::vector<Candidate> candidates;
  Index reached = start;
  for (auto run = reach.begin(); run != reach.end(); ++run) {
    const Index issue = run->first;
    const Index known = issue + readings.delay;
    const auto next = std::next(run);
    const Index replaced = next == reach.end() ? end + readings.step : next->first + readings.delay;
    const Index until = std::max(replaced, known + kStandsIn);
    // An older run fills in where this one does not reach.
    reached = std::max(reached, run->second);
    const Index full_end =
        std::min({reached, until + readings.longest_horizon, end + readings.margin});
    const Index usual_end = std::min(full_end, until + kUsualReach + readings.margin);
    const Index first = point(issue - readings.margin);
    // The 2 counts the last point itself, and the one after it, which interpolation needs.
    const Index usual_rows = std::max<Index>(1, point(usual_end) + 2 - first);
    candidates.push_back({issue, known - offset, until - offset, first, usual_rows,
                          std::max<Index>(0, point(full_end) + 2 - first - usual_rows)});
  }
  return candidates;
}

Index sum_of(const std::vector<Candidate>& candidates, Index Candidate::* rows) {
  Index sum = 0;
  for (const Candidate& candidate : candidates) sum += candidate.*rows;
  return sum;
}

/// Keeps about `most_rows` rows: evenly spaced recent vintages, and older ones at random.
std::vector<Candidate> within_budget(std::vector<Candidate> older, Index end, Index most_rows) {
  if (sum_of(older, &Candidate::usual_rows) <= most_rows) return older;
  const auto first_recent =
      std::ranges::upper_bound(older, end - kRecent, {}, &Candidate::known_from);
  const std::vector<Candidate> recent(first_recent, older.end());
  older.erase(first_recent, older.end());
  std::vector<Candidate> kept;
  const Index every =
      std::max<Index>(1, ceil_div(2 * sum_of(recent, &Candidate::usual_rows), most_rows));
  for (Index k = 0; k < std::ssize(recent); k += every) kept.push_back(recent[k]);
  Random random(0, 0);
  for (Index rows = sum_of(kept, &Candidate::usual_rows); rows < most_rows && !older.empty();) {
    const auto pick =
        static_cast<std::size_t>(random.uniform() * static_cast<double>(older.size()));
    rows += kept.emplace_back(older[pick]).usual_rows;
    older[pick] = older.back();
    older.pop_back();
  }
  std::ranges::sort(kept, {}, &Candidate::issue);
  return kept;
}

}  // namespace

void Vintages::check(Index rows) const {
  require(stride > 0 && first_points.size() == known_from.size() &&
              bounds.size() == known_from.size() + 1 && bounds.front() == 0 &&
              bounds.back() == rows && std::ranges::is_sorted(bounds),
          "the table must have a row for each point of each vintage");
}

Index Vintages::newest_at(Index origin) const {
  return std::ranges::upper_bound(known_from, origin) - known_from.begin() - 1;
}

ArchivePosition Vintages::locate(Index vintage, Index time) const {
  if (vintage < 0) return {};
  const Index steps = time - first_points[vintage] * stride;
  if (steps < 0 || steps > (bounds[vintage + 1] - bounds[vintage] - 1) * stride) return {};
  return {bounds[vintage] + steps / stride,
          static_cast<float>(steps % stride) / static_cast<float>(stride)};
}

FloatRows Vintages::read(const FloatView& table, std::span<const Index> origins,
                         std::span<const Index> leads) const {
  check(table.rows());
  require(origins.size() == leads.size(), "each origin needs a lead");
  FloatRows values(std::ssize(origins), table.cols());
  for (Index i = 0; i < values.rows(); ++i) {
    const auto [row, toward_next] = locate(newest_at(origins[i]), origins[i] + leads[i]);
    if (row < 0) {
      values.row(i).fill(std::nanf(""));
    } else if (toward_next == 0) {
      values.row(i) = table.row(row);
    } else {
      values.row(i) = table.row(row) + toward_next * (table.row(row + 1) - table.row(row));
    }
  }
  return values;
}

ChosenVintages choose_vintages(std::span<const Index> issued, std::span<const Index> times,
                               ArchiveSpan readings, Index stride, Index most_rows) {
  require(issued.size() == times.size() && readings.step > 0 && readings.start <= readings.end &&
              stride > 0 && most_rows > 1,
          "each row of the weather needs an issue time, and the archive needs room");
  // Readings from long before the first weather need no vintage.
  const Index first_weather = times.empty() ? readings.end : std::ranges::min(times);
  readings.start = std::clamp(first_weather - kUsualReach, readings.start, readings.end);
  const std::vector<Candidate> kept = within_budget(
      all_vintages(issued, times, readings, stride, most_rows), readings.end, most_rows);
  // Only every so many vintages run on beyond the usual reach. `| 1` makes that number odd, so that
  // with two or four runs a day the long ones are not all from the same hour.
  const Index room = std::min(sum_of(kept, &Candidate::usual_rows), most_rows / 2);
  const Index every = ceil_div(sum_of(kept, &Candidate::further_rows), room) | 1;
  ChosenVintages chosen{{stride, {}, {}, {}, {0}}, {}};
  for (Index k = 0; k < std::ssize(kept); ++k) {
    const Index rows = kept[k].usual_rows + (k % every == 0 ? kept[k].further_rows : 0);
    chosen.vintages.known_from.push_back(ceil_div(kept[k].known_from, readings.step));
    chosen.vintages.known_until.push_back(ceil_div(kept[k].known_until, readings.step));
    chosen.vintages.first_points.push_back(kept[k].first_point);
    chosen.vintages.bounds.push_back(chosen.vintages.bounds.back() + rows);
    chosen.latest_issues.push_back(kept[k].issue);
  }
  return chosen;
}

}  // namespace windcore
