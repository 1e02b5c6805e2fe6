// Computes the features of the neural networks that forecast wind power from the latest readings,
// and converts the networks' outputs back to "shares" (power divided by capacity). Saved networks
// depend on every constant here, so do not change the definition of an existing feature.
//
// An "origin" is the time of the last reading, and the "target" lies a "lead" of some steps later.
// A "cell" is one site (wind farm) at one origin, and a "case" is a cell with a lead. Values are
// "warped": on a logit scale that runs from 0 to 1. A site's "state" holds running statistics of
// its readings (tracker.hpp). Its "level" is its latest warped share, whereas `kLevels` counts the
// 16 quantiles. "Close" and "wide" are two weighted means over its neighbours, one concentrated and
// one spread out. The "long-range" forecast is the one from the weather.
#include "adaptive/readings_features.hpp"

#include <algorithm>
#include <sstream>

#include "adaptive/upwind.hpp"
#include "base/floats.hpp"

namespace windcore {
namespace {

// The unit of the networks' output is the size of change to expect. It grows with the lead as a
// random walk's does until it levels off, and with the site's volatility, less than in proportion.
constexpr float kHourlyChange = 0.08F;  // warped, at the typical volatility
constexpr float kLevellingHours = 12;
constexpr float kTypicalVolatility = 0.05F;  // warped, per root hour
constexpr float kLeastVolatility = 0.005F;
constexpr float kVolatilityPower = 0.45F;

constexpr float kSlopeBeyondBounds = 0.3F;  // shares per warped unit, below zero and above capacity
constexpr float kSnapToZero = 0.002F;       // a quantile below this share is moved below zero
constexpr float kTypicalLevel = 0.45F;      // warped
constexpr std::array kPastHours{2, 5};  // before the origin, where the long-range forecast is read

/// A site's "moves" are its last change, its trends (the level less each running average), and its
/// volatilities (running means of the size of its changes).
constexpr Index kMoves = 1 + kAverageHours.size() + kVolatilityHours.size();
/// The columns that are averaged over the neighbours: the level, the moves, the changes that the
/// regression of upwind.hpp predicts, and a one, whose average is the weight of the neighbours that
/// count.
constexpr Index kFirstUpwind = 1 + kMoves;
constexpr Index kAveraged = kFirstUpwind + kUpwindHours.size() + 1;

using Averaged = Eigen::Array<float, 1, kAveraged>;

// A move enters as x / √(|x| + this), a signed root, so that rare large values do not dominate.
constexpr float kRootFloor = 0.01F;

/// Maps hours into [0, 1), with three hours at a half.
float saturated_hours(float hours) { return hours / (hours + 3); }

std::string with_hours(const std::string& stem, double hours) {
  std::ostringstream name;
  name.imbue(std::locale::classic());
  name << stem << '_' << hours << 'h';
  return name.str();
}

/// Returns each site's weighted mean of (site, origin × kAveraged) values over its neighbours.
/// `times_liveness` holds the values times their site's "liveness", which falls from 1 to 0 when a
/// site stops reporting or stands idle. A site with no live neighbour gets its own values.
FloatRows live_means(const FloatRows& values, const FloatRows& times_liveness,
                     const IndexRows& neighbours, const FloatRows& weights) {
  FloatRows means = weighted_sums(neighbours, weights, times_liveness);
  for (Index first = 0; first < means.size(); first += kAveraged) {
    Eigen::Map<Averaged> mean(means.data() + first);
    const float mass = mean(kAveraged - 1);
    mean *= 1 / (mass + 1e-9F);
    if (mass == 0) mean = Eigen::Map<const Averaged>(values.data() + first);
  }
  return means;
}

/// Writes one site's features at one origin, in the order of `origin_feature_names`. It returns the
/// place for the site's "code", the optional features that identify the site. `own`, `close` and
/// `wide` each point to `kAveraged` columns.
float* write_origin_features(const float* state, const float* own, const float* close,
                             const float* wide, float step_hours, float* out) {
  // Square roots are taken of all the columns at once, since that vectorises.
  const auto roots_of = [](const float* values) {
    const Eigen::Map<const Averaged> columns(values);
    return Averaged(columns / (columns.abs() + kRootFloor).sqrt());
  };
  const std::array roots{roots_of(own), roots_of(close), roots_of(wide)};
  const auto write_level_and_moves = [&](const float* values, const Averaged& root) {
    *out++ = values[0];
    out = std::copy_n(&root(1), kMoves, out);
  };
  write_level_and_moves(own, roots[0]);
  *out++ = state[kPreviousChange] / std::sqrt(std::abs(state[kPreviousChange]) + kRootFloor);
  // The constants in the logarithms keep a value near zero from standing out.
  *out++ = std::log(state[kLevel] + 0.005F);
  *out++ = std::log(std::max(state[kPeak] - state[kLevel], 0.F) + 0.02F);
  for (Index k = kVolatilities; k < kStateVariables; ++k) *out++ = std::log(state[k] + 0.001F);
  *out++ = saturated_hours(state[kIdle] * step_hours);
  write_level_and_moves(close, roots[1]);
  write_level_and_moves(wide, roots[2]);
  out = std::copy_n(&roots[0](kFirstUpwind), kUpwindHours.size(), out);
  return std::copy_n(&roots[2](kFirstUpwind), kUpwindHours.size(), out);
}

using Harmonics = Eigen::Matrix<float, 1, kHarmonics>;

/// Returns the sines, and then the cosines, of one, two and three cycles a day, at a time in steps
/// since 1970. The multiple-angle formulas save four calls of sin and cos.
Harmonics daily_harmonics(Index step_index, Index step_nanoseconds) {
  constexpr Index kDay = 24 * kHourNanoseconds;
  const float angle = 2 * std::numbers::pi_v<float> *
                      static_cast<float>(step_index * step_nanoseconds % kDay) /
                      static_cast<float>(kDay);
  const float sin = std::sin(angle);
  const float cos = std::cos(angle);
  return {sin, 2 * sin * cos,     sin * (3 - 4 * sin * sin),
          cos, 2 * cos * cos - 1, cos * (4 * cos * cos - 3)};
}

using LongRangeRow = Eigen::Array<float, kLongRangeColumns, 1>;

/// Returns one site's columns of the long-range table, or NaN if the time is not covered.
LongRangeRow read_long_range(const FloatView& table, Index sites, Index site,
                             const ArchivePosition& position) {
  if (position.row < 0) return LongRangeRow::Constant(std::nanf(""));
  const Eigen::Map<const LongRangeRow> before(table.row(position.row * sites + site).data());
  if (position.toward_next == 0) return before;
  const Eigen::Map<const LongRangeRow> after(before.data() + sites * kLongRangeColumns);
  return before + position.toward_next * (after - before);
}

/// What all sites have in common at one origin and lead.
struct LeadTiming {
  Index origin = -1, lead = -1;
  std::array<float, 5> features{};
  Harmonics turn = Harmonics::Zero();  // the daily harmonics' change from origin to target
  float change_size = 0;  // warped: the size of change to expect at the typical volatility
  ArchivePosition at_origin, before_origin, after_origin;
  std::array<ArchivePosition, 3> at_target;  // the target itself, and the two steps before it
  std::array<ArchivePosition, kPastHours.size()> past;

  LeadTiming() = default;
  LeadTiming(const OriginData& origins, Index origin_index, Index lead_steps)
      : origin(origin_index), lead(lead_steps) {
    const Index now = origins.step_indices[origin];
    const Index nanoseconds = origins.step_nanoseconds;
    const float hours =
        static_cast<float>(lead * nanoseconds) / static_cast<float>(kHourNanoseconds);
    const Harmonics midway = daily_harmonics(now + lead / 2, nanoseconds);
    features = {std::log(hours), saturated_hours(hours), 1 / static_cast<float>(lead), midway(0),
                midway(kHarmonics / 2)};
    turn = daily_harmonics(now + lead, nanoseconds) - daily_harmonics(now, nanoseconds);
    change_size = kHourlyChange * std::sqrt(hours / (1 + hours / kLevellingHours));
    if (origins.long_range.rows() == 0) return;
    // A vintage is the weather as it stood when a run came in. Reading every time from the newest
    // one that was known at the origin keeps later runs out of the features.
    const Index vintage = origins.vintages.newest_at(now);
    const auto locate = [&](Index steps) { return origins.vintages.locate(vintage, now + steps); };
    at_origin = locate(0);
    before_origin = locate(-1);
    after_origin = locate(origins.vintages.stride);
    for (Index back = 0; back < std::ssize(at_target); ++back)
      at_target[back] = locate(lead - back);
    const auto hour = std::max<Index>(
        1, std::lrint(static_cast<double>(kHourNanoseconds) / static_cast<double>(nanoseconds)));
    for (Index k = 0; k < std::ssize(past); ++k) past[k] = locate(-kPastHours[k] * hour);
  }
};

/// Writes the features of the group "weather", in the order of `lead_feature_names`. They say how
/// the long-range forecast changes, and how far it is from the site's level. If that forecast is
/// missing or `hidden`, they are zero, except for the last, which flags its absence.
void write_long_range(const FloatView& table, Index sites, Index site, const LeadTiming& timing,
                      float level, bool hidden, float* out) {
  const auto read = [&](const ArchivePosition& where) {
    return read_long_range(table, sites, site, where);
  };
  LongRangeRow start = read(timing.at_origin);
  // A weather run often starts one step after the origin.
  if (std::isnan(start(kOwnMean))) start = read(timing.after_origin);
  const LongRangeRow end = read(timing.at_target[0]);
  const bool absent = hidden || std::isnan(start(kOwnMean) + end(kOwnMean));
  const auto write = [&](float value) { *out++ = absent || std::isnan(value) ? 0 : value; };
  const std::array<LongRangeRow, 3> changes{end - start, end - read(timing.at_target[1]),
                                            start - read(timing.before_origin)};
  for (const LongRangeRow& change : changes) {
    for (const Index column : {kOwnMean, kCloseMean, kWideMean}) write(change(column));
  }
  write(end(kOwnMean) - level);
  write(start(kOwnMean) - level);
  write(read(timing.at_target[2])(kOwnMean) - level);
  write(end(kOwnMean) - kTypicalLevel);
  for (const Index bound : {kLowBound, kHighBound}) {
    write(end(bound) - end(kOwnMean));
    write(start(bound) - start(kOwnMean));
  }
  for (const ArchivePosition& earlier : timing.past)
    write(start(kOwnMean) - read(earlier)(kOwnMean));
  *out = absent ? 1 : 0;
}

void check_graph(const NeighbourGraph& graph, Index cells) {
  require(graph.neighbours.rows() > 0 && cells % graph.neighbours.rows() == 0,
          "the neighbour graph must cover the same sites as the table");
}

/// Returns the logit, with the margin, of a share of one. The warp divides logits by twice this.
float warp_half_width() { return std::log(1 + 1 / kWarpMargin); }

/// Returns the share at a warped value. Beyond 0 and 1 it goes on linearly and is not clipped,
/// since the quantiles out there give the probability of exactly zero or full power.
float unwarp(float value) {
  const float inside = std::clamp(value, 0.F, 1.F);
  return 0.5F + (0.5F + kWarpMargin) * std::tanh((inside - 0.5F) * warp_half_width()) +
         kSlopeBeyondBounds * (value - inside);
}

/// Turns (case, 16) outputs into shares, eight at a time, by a vector form of `unwarp`. `scaling`
/// is (case, 3): the level, the unit of the outputs, and a factor on their spread about the median.
/// The continued fraction of tanh is exact in single precision over the range that is needed.
WINDCORE_KERNEL void unwarp_outputs(float* outputs, const float* scaling, Index cases,
                                    float half_width) {
  const Floats zeros = {};
  for (Index i = 0; i < cases; ++i, outputs += kLevels, scaling += 3) {
    const float median = (outputs[kLevels / 2 - 1] + outputs[kLevels / 2]) / 2;
    for (int half = 0; half < 2; ++half) {
      const Floats change = as_floats(outputs)[half];
      const Floats value = scaling[0] + scaling[1] * (median + scaling[2] * (change - median));
      Floats inside = value < 0 ? zeros : value;
      inside = inside > 1 ? zeros + 1 : inside;
      const Floats x = (inside - 0.5F) * half_width;
      const Floats q = x * x;
      const Floats tanh =
          x * (135135 + q * (17325 + q * (378 + q))) / (135135 + q * (62370 + q * (3150 + q * 28)));
      const Floats share =
          0.5F + (0.5F + kWarpMargin) * tanh + kSlopeBeyondBounds * (value - inside);
      // Lower the smallest shares by a ramp, so that `kSnapToZero` lands on zero and the quantiles
      // keep their order. Nearly no power thus becomes exactly none once it is clipped.
      Floats lowering = 2 * kSnapToZero - share;
      lowering = lowering < 0 ? zeros : lowering;
      lowering = lowering > 2 * kSnapToZero ? zeros + 2 * kSnapToZero : lowering;
      as_floats(outputs)[half] = share - lowering;
    }
  }
}

std::vector<std::string> origin_feature_names(Index code_size) {
  std::vector<std::string> names{"basics.level"};
  const auto add_moves = [&](const std::string& group) {
    names.push_back(group + ".change");
    for (const double hours : kAverageHours) names.push_back(with_hours(group + ".trend", hours));
    for (const double hours : kVolatilityHours)
      names.push_back(with_hours(group + ".volatility", hours));
  };
  add_moves("own");
  names.insert(names.end(), {"own.previous_change", "own.log_level", "own.log_headroom"});
  for (const double hours : kVolatilityHours)
    names.push_back(with_hours("own.log_volatility", hours));
  names.emplace_back("own.idle");
  for (const std::string group : {"close", "wide"}) {
    names.push_back(group + ".level");
    add_moves(group);
  }
  for (const std::string stem : {"upwind.own", "upwind.wide"}) {
    for (const int hours : kUpwindHours) names.push_back(with_hours(stem, hours));
  }
  for (Index k = 0; k < code_size; ++k) names.push_back("code." + std::to_string(k));
  return names;
}

std::vector<std::string> lead_feature_names(bool with_long_range) {
  std::vector<std::string> names{"basics.log_hours", "basics.hours", "basics.inverse_steps",
                                 "clock.sin",        "clock.cos",    "cycle.recent",
                                 "cycle.lasting"};
  if (!with_long_range) return names;
  for (const char* change : {"change", "change_at_target", "change_at_origin"}) {
    for (const std::string stem : {"weather.own_", "weather.close_", "weather.wide_"})
      names.push_back(stem + change);
  }
  for (const char* name : {"gap_at_target", "gap_at_origin", "gap_before_target", "level_at_target",
                           "low_at_target", "low_at_origin", "high_at_target", "high_at_origin"})
    names.push_back(std::string("weather.") + name);
  for (const int hours : kPastHours) names.push_back(with_hours("weather.own_past", hours));
  names.emplace_back("weather.absent");
  return names;
}

}  // namespace

double OriginData::step_hours() const {
  return static_cast<double>(step_nanoseconds) / kHourNanoseconds;
}

std::vector<std::string> OriginData::feature_names() const {
  auto names = origin_feature_names(features.cols() - std::ssize(origin_feature_names(0)));
  std::ranges::move(lead_feature_names(long_range.rows() > 0), std::back_inserter(names));
  return names;
}

void OriginData::check() const {
  require(!step_indices.empty() && step_nanoseconds > 0 && states.cols() == kStateVariables &&
              sites() > 0 && states.rows() == std::ssize(step_indices) * sites() &&
              features.rows() == states.rows() &&
              features.cols() >= std::ssize(origin_feature_names(0)),
          "each origin needs every site's state and features");
  const auto has_cycles = [&](Index fold) {
    return fold >= 0 && (fold + 1) * sites() <= cycles.rows();
  };
  require(folds.size() == step_indices.size() && cycles.cols() == kDailyCycles * kHarmonics &&
              std::ranges::all_of(folds, has_cycles),
          "each origin needs daily cycles for its fold");
  if (long_range.rows() == 0) return;
  require(long_range.cols() == kLongRangeColumns, "the long-range table lacks columns");
  vintages.check(long_range.rows() / sites());
}

FloatRows origin_features(const FloatView& states, const FloatView& upwind, const FloatView& codes,
                          const NeighbourGraph& graph, double step_hours) {
  check_graph(graph, states.rows());
  const Index sites = graph.neighbours.rows();
  require(states.cols() == kStateVariables && upwind.rows() == states.rows() &&
              upwind.cols() == std::ssize(kUpwindHours) && codes.rows() == sites,
          "each origin and site needs a state, upwind predictions and a code");
  FloatRows features(states.rows(), std::ssize(origin_feature_names(codes.cols())));
  // Several origins are averaged side by side, which fills the vectors.
  constexpr Index kOriginsAtOnce = 16;
  const Index origins = states.rows() / sites;
  for (Index first = 0; first < origins; first += kOriginsAtOnce) {
    const Index count = std::min(kOriginsAtOnce, origins - first);
    FloatRows own(sites, count * kAveraged);
    FloatRows live(sites, count * kAveraged);
    for (Index k = 0; k < count; ++k) {
      for (Index site = 0; site < sites; ++site) {
        const Index cell = (first + k) * sites + site;
        const auto state = states.row(cell);
        auto columns = own.row(site).segment<kAveraged>(k * kAveraged);
        columns << state(kLevel), state(kChange),
            state(kLevel) - state.segment<kAverageHours.size()>(kAverages).array(),
            state.segment<kVolatilityHours.size()>(kVolatilities), upwind(cell, 0), upwind(cell, 1),
            1;
        live.row(site).segment<kAveraged>(k * kAveraged) =
            columns * liveness(state.data(), step_hours);
      }
    }
    const FloatRows close = live_means(own, live, graph.neighbours, graph.close);
    const FloatRows wide = live_means(own, live, graph.neighbours, graph.wide);
    for (Index k = 0; k < count; ++k) {
      for (Index site = 0; site < sites; ++site) {
        const Index cell = (first + k) * sites + site;
        const Index at = k * kAveraged;
        float* code = write_origin_features(states.row(cell).data(), &own(site, at),
                                            &close(site, at), &wide(site, at),
                                            static_cast<float>(step_hours), &features(cell, 0));
        std::copy_n(codes.row(site).data(), codes.cols(), code);
      }
    }
  }
  return features;
}

FloatRows long_range_table(const FloatView& forecasts, const NeighbourGraph& graph) {
  check_graph(graph, forecasts.rows());
  require(forecasts.cols() == 3, "each forecast needs a mean and two bounds");
  const Index sites = graph.neighbours.rows();
  const Index times = forecasts.rows() / sites;
  FloatRows table(forecasts.rows(), kLongRangeColumns);
  table.col(kOwnMean) = forecasts.col(0);
  table.rightCols(2) = forecasts.rightCols(2);
  // Eigen reshapes column by column, so this is (site, time), and `reshaped()` below undoes it.
  const FloatRows by_site = forecasts.col(0).reshaped(sites, times);
  const auto mean_by = [&](const FloatRows& weights) {
    return weights.cols() > 0 ? weighted_sums(graph.neighbours, weights, by_site) : by_site;
  };
  table.col(kCloseMean) = mean_by(graph.close).reshaped();
  table.col(kWideMean) = mean_by(graph.wide).reshaped();
  return table;
}

LeadFeatures lead_features(const OriginData& origins, const ReadingsCases& cases) {
  const Index count = std::ssize(cases);
  const Index sites = origins.sites();
  const bool with_long_range = origins.long_range.rows() > 0;
  LeadFeatures features{FloatRows(count, std::ssize(lead_feature_names(with_long_range))),
                        FloatRows(count, 3)};
  const float root_step = std::sqrt(static_cast<float>(origins.step_nanoseconds) /
                                    static_cast<float>(kHourNanoseconds));
  LeadTiming timing;
  for (Index i = 0; i < count; ++i) {
    const auto [cell, lead, hidden] = cases[i];
    require(cell >= 0 && cell < origins.states.rows() && lead > 0, "a case is out of range");
    // Successive cases often differ only in their site.
    if (cell < timing.origin * sites || cell >= (timing.origin + 1) * sites || lead != timing.lead)
      timing = LeadTiming(origins, cell / sites, lead);
    const Index site = cell - timing.origin * sites;
    const auto state = origins.states.row(cell);
    float* out = std::ranges::copy(timing.features, &features.values(i, 0)).out;
    // Each daily cycle is a regression on the harmonics, so this gives its change up to the target.
    const auto cycles = origins.cycles.row(origins.folds[timing.origin] * sites + site);
    for (Index k = 0; k < kDailyCycles; ++k)
      *out++ = cycles.segment<kHarmonics>(k * kHarmonics).dot(timing.turn);
    if (with_long_range) {
      write_long_range(origins.long_range, sites, site, timing, state(kLevel), hidden, out);
    }
    const float volatility = state.tail<2>().mean() / root_step;  // the two slower ones
    const float relative = (volatility + kLeastVolatility) / kTypicalVolatility;
    features.scaling(i, 0) = state(kLevel);
    features.scaling(i, 1) = timing.change_size * std::pow(relative, kVolatilityPower);
    // A late site's level is a guess, and its error has been growing since its last reading.
    features.scaling(i, 2) = std::sqrt(1 + state(kAge) / static_cast<float>(lead));
  }
  return features;
}

FloatRows training_targets(const FloatRows& scaling, std::span<const float> outcomes,
                           const ReadingsCases& cases, float lead_discount) {
  require(scaling.cols() == 3 && scaling.rows() == std::ssize(outcomes) &&
              cases.size() == outcomes.size(),
          "each case needs its scaling, an outcome and a lead");
  FloatRows targets(scaling.rows(), 4);
  for (Index i = 0; i < targets.rows(); ++i) {
    const float level = scaling(i, 0);
    const float unit = scaling(i, 1);
    // A central difference gives the slope of the share against the warped value.
    const float shares_per_unit = unit * (unwarp(level + 0.01F) - unwarp(level - 0.01F)) / 0.02F;
    const float discount = std::pow(static_cast<float>(cases[i].lead), lead_discount);
    // The factor of ten brings the weights near one.
    targets.row(i) << (outcomes[i] - level) / unit, -level / unit, (1 - level) / unit,
        std::sqrt(10 * shares_per_unit) / discount;
  }
  return targets;
}

void outputs_to_shares(FloatRows& outputs, const FloatRows& scaling) {
  require(outputs.cols() == kLevels && scaling.rows() == outputs.rows() && scaling.cols() == 3,
          "each case needs 16 outputs and its scaling");
  unwarp_outputs(outputs.data(), scaling.data(), outputs.rows(), warp_half_width());
}

}  // namespace windcore
