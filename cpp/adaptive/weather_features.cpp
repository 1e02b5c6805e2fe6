// Computes the features from which windcore's neural networks forecast a wind farm's power from the
// weather. The unnamed factors and offsets bring each feature to a size of about one. Saved
// networks depend on every constant here, so do not change an existing feature.
//
// A "case" is one "site" (farm) at one "row" of the weather archive. A row is one valid time, the
// "target", of one "vintage", which is the weather as it was known when a run came in. A "source"
// is one weather model. Its "driver" is its main variable, usually the wind speed near hub height,
// and its "details" are its other variables. All arrive standardised, so their unit is a standard
// deviation (sd). "Bends" and "sectors" are radial basis functions of the driver and of the
// direction, from which a site's own weights learn its power curve and its wakes.
#include "adaptive/weather_features.hpp"

#include <algorithm>
#include <array>

#include "base/random.hpp"

namespace windcore {
namespace {

// The hours from the target at which each kind of feature is read.
constexpr std::array kDirectionHours{-3, 0, 3};
constexpr std::array kComparedHours{-2, 0, 2};  // for other speeds, and for the earlier runs
constexpr std::array kSlopeHours{-2, -1, 1, 2};
constexpr int kVariabilityHours = 3;  // on each side
constexpr int kSmoothingHours = 2;    // on each side, for the neighbours' wind

constexpr float kSaturation = 1.5F;  // sds of the driver, beyond which the output hardly follows it
constexpr float kDirectionSd = 0.7F;  // by which the sine and the cosine have been divided
constexpr std::array kBends{-1.5F, -1.F, -0.5F, 0.F, 0.5F, 1.F, 1.5F, 2.2F};  // sds of the driver
constexpr std::array kBendNames{"-1.5", "-1", "-0.5", "+0", "+0.5", "+1", "+1.5", "+2.2"};
constexpr int kSectors = 12;
constexpr float kSectorSharpness = 8;  // with which a sector's function is a third in the next one
constexpr double kDayNanoseconds = 86'400e9;
constexpr double kDriftDays = 100;  // in which the drift's weight falls to 1/e
constexpr float kDriftSize = 0.35F;

// A source's wind features come in this order. Where a source is absent, the others stand in for
// these, while its remaining features are zero.
constexpr Index kSpeedAtTarget = 13 + kSlopeHours.size();  // after the hourly speeds and the slopes
constexpr Index kWindWithoutDirection = kSpeedAtTarget + 2;
constexpr Index kSineAtTarget = kWindWithoutDirection + 2;
constexpr Index kWindFeatures = kWindWithoutDirection + 2 * kDirectionHours.size() + 2;

std::string at_hours(const std::string& stem, int hours) {
  return stem + (hours < 0 ? "_" : "_+") + std::to_string(hours) + "h";
}

bool has_details(const SourceWeather& source) {
  return source.sine.size() > 0 || !source.other_speeds.empty() || !source.other_variables.empty();
}

/// Adds the names of one source's features, in the order in which `read_source` gives them.
void add_source_names(const SourceWeather& source, int window_hours,
                      std::vector<std::string>& names) {
  const auto add = [&](const std::string& name) {
    names.push_back(source.prefix + "weather." + name);
  };
  for (int hours = -window_hours; hours <= window_hours; ++hours) add(at_hours("speed", hours));
  for (const int hours : kSlopeHours) add(at_hours("slope", hours));
  add("speed");
  add("unrest");  // the saved name of the driver's variability
  if (source.sine.size() > 0) {
    for (const int hours : kDirectionHours) {
      add(at_hours("sin", hours));
      add(at_hours("cos", hours));
    }
    add("double_sin");
    add("double_cos");
  }
  add("cut_short");
  for (const auto& [name, values] : source.other_speeds) {
    for (const int hours : kComparedHours) add(at_hours("[" + name + "]", hours));
  }
  for (const auto& [name, values] : source.other_variables) add("[" + name + "]");
  if (has_details(source)) add("details_absent");
  if (source.age_hours.size() > 0) {
    add("age");
    for (const int hours : kComparedHours) add(at_hours("earlier", hours));
  }
}

/// Returns (row, 8): a one, the drift, and the sine and cosine of the day, the half day and the
/// year. The drift fades into the past, which lets a site's power curve change with time.
FloatRows calendar_features(const ArchiveRows& rows) {
  FloatRows calendar(std::ssize(rows.nanoseconds), 8);
  for (Index row = 0; row < calendar.rows(); ++row) {
    const double days = static_cast<double>(rows.nanoseconds[row]) / kDayNanoseconds;
    const double days_ago =
        std::max(0., static_cast<double>(rows.fitted_at) / kDayNanoseconds - days);
    float* out = &calendar(row, 0);
    *out++ = 1;
    *out++ = kDriftSize * static_cast<float>(std::exp(-days_ago / kDriftDays));
    for (const double period : {1., 0.5, 365.25}) {
      const double turns = days / period;
      const auto angle = static_cast<float>(2 * std::numbers::pi * (turns - std::floor(turns)));
      *out++ = std::sin(angle);
      *out++ = std::cos(angle);
    }
  }
  return calendar;
}

/// Appends a Gaussian bump of the standardised speed around each of `kBends`.
void add_radial_bases(float speed, std::vector<float>& out) {
  using Bends = Eigen::Array<float, kBends.size(), 1>;
  const Bends values = 2 * (-(2 * (speed - Eigen::Map<const Bends>(kBends.data()))).square()).exp();
  out.insert(out.end(), values.begin(), values.end());
}

/// Appends a von Mises bump of the direction around each of 12 sectors. The sine and the cosine may
/// have any common scale.
void add_sectors(float sine, float cosine, std::vector<float>& out) {
  using Sectors = Eigen::Array<float, kSectors, 1>;
  static const Sectors angles =
      Sectors::LinSpaced(0, kSectors - 1) * (2 * std::numbers::pi_v<float> / kSectors);
  static const Sectors sines = angles.sin();
  static const Sectors cosines = angles.cos();
  const float length = std::max(std::sqrt(sine * sine + cosine * cosine), 1e-6F);
  const Sectors values =
      2 * (kSectorSharpness * ((sine * sines + cosine * cosines) / length - 1)).exp();
  out.insert(out.end(), values.begin(), values.end());
}

}  // namespace

/// One case, what is hidden from it, and room to work in.
struct WeatherFeatures::CaseState {
  Index site = 0, row = 0;
  Index last_row = 0;  // beyond which the weather is hidden
  bool without_details = false;
  Eigen::VectorXf shares;                // (source): equal among those that are used, else zero
  FloatRows winds;                       // (source, wind feature)
  std::vector<std::vector<float>> rest;  // by source: its other features
  std::vector<float> features;           // the result, in the order of the names
};

WeatherFeatures::WeatherFeatures(std::vector<SourceWeather> sources, ArchiveRows rows,
                                 IndexRows neighbours)
    : rows_(std::move(rows)), neighbours_(std::move(neighbours)) {
  require(!sources.empty() && rows_.vintages.size() == rows_.nanoseconds.size() &&
              rows_.hours_apart > 0 && neighbours_.rows() > 0 && (neighbours_.array() >= 0).all() &&
              (neighbours_.array() < sources[0].driver.rows()).all(),
          "the features need a source, a time for each row, and neighbours that have weather");
  for (int hours = -kWindowHours; hours <= kWindowHours; ++hours) {
    const double within = std::clamp<double>(hours, -rows_.window_hours, rows_.window_hours);
    offsets_.push_back(std::lrint(within / rows_.hours_apart));
  }
  calendar_ = calendar_features(rows_);
  names_ = {"constant.one",       "drift.lately",       "clock.day_sin",   "clock.day_cos",
            "clock.half_day_sin", "clock.half_day_cos", "season.year_sin", "season.year_cos"};
  for (SourceWeather& source : sources) {
    add_source_names(source, kWindowHours, names_);
    if (sources.size() > 1) names_.push_back(source.prefix + "weather.absent");
    has_direction_ = has_direction_ || source.sine.size() > 0;
    sources_.push_back(prepared(std::move(source)));
  }
  for (int sector = 0; has_direction_ && sector < kSectors; ++sector)
    names_.push_back("sector." + std::to_string(sector * 360 / kSectors));
  for (const char* bend : kBendNames) names_.push_back(std::string("bend.at_") + bend);
  for (Index k = 0; k < neighbours_.cols(); ++k) {
    for (const char* part : {"_speed", "_east", "_north"})
      names_.push_back("neighbour." + std::to_string(k) + part);
  }
}

WeatherFeatures::PreparedSource WeatherFeatures::prepared(SourceWeather weather) const {
  const Index sites = sources_.empty() ? weather.driver.rows() : sources_[0].saturated.rows();
  const Index rows = calendar_.rows();
  const auto fits = [&](const FloatRows& table) {
    return sites > 0 && table.rows() == sites && table.cols() == rows;
  };
  const auto named_fits = [&](const auto& named) { return fits(named.second); };
  const bool has_direction = weather.sine.size() > 0;
  require(fits(weather.driver) && fits(weather.earlier) &&
              (!has_direction || (fits(weather.sine) && fits(weather.cosine))) &&
              std::ranges::all_of(weather.other_speeds, named_fits) &&
              std::ranges::all_of(weather.other_variables, named_fits) &&
              (weather.age_hours.size() == 0 || weather.age_hours.size() == rows),
          "each table of a source must cover every site and row");

  // Find the unbroken stretch of weather around each row, so that a window in time never runs into
  // another vintage or a gap. A source lacks a row for all sites at once, so site 0 tells.
  std::vector<Index> first(rows);
  std::vector<Index> last(rows);
  const auto continues = [&](Index row) {
    return row > 0 && row < rows && rows_.vintages[row] == rows_.vintages[row - 1] &&
           std::isnan(weather.driver(0, row)) == std::isnan(weather.driver(0, row - 1));
  };
  for (Index row = 0; row < rows; ++row) first[row] = continues(row) ? first[row - 1] : row;
  for (Index row = rows - 1; row >= 0; --row) last[row] = continues(row + 1) ? last[row + 1] : row;

  // A site's wind as its neighbours see it is a five-hour mean of the speed and its two components.
  // `driver − calm` is the speed in sds above zero, and hypot(1, calm) is its root mean square.
  FloatRows smoothed(sites, 3 * rows);
  Eigen::Matrix3Xf vectors = Eigen::Matrix3Xf::Zero(3, rows);
  const float to_unit_sd = kDirectionSd / std::hypot(1.F, weather.calm);
  for (Index site = 0; site < sites; ++site) {
    vectors.row(0) = weather.driver.row(site);
    if (has_direction) {
      const auto length = (weather.driver.row(site).array() - weather.calm) * to_unit_sd;
      vectors.row(1) = length * weather.sine.row(site).array();
      vectors.row(2) = length * weather.cosine.row(site).array();
    }
    vectors = vectors.array().isNaN().select(0, vectors);
    for (Index row = 0; row < rows; ++row) {
      Eigen::Vector3f sum = Eigen::Vector3f::Zero();
      for (int hours = -kSmoothingHours; hours <= kSmoothingHours; ++hours)
        sum += vectors.col(std::clamp(row + rows_apart(hours), first[row], last[row]));
      smoothed.row(site).segment<3>(3 * row) = sum / (2 * kSmoothingHours + 1);
    }
  }
  FloatRows saturated = kSaturation * (weather.driver.array() / kSaturation).tanh();
  return {std::move(weather), std::move(saturated), std::move(smoothed), std::move(first),
          std::move(last)};
}

/// Writes one source's features for one case, in the order of `add_source_names`. Those of the
/// driver and the direction go to `wind`, and the others to `rest`. Unknown values are NaN.
void WeatherFeatures::read_source(const PreparedSource& source, const CaseState& state, float* wind,
                                  std::vector<float>& rest) const {
  const SourceWeather& weather = source.weather;
  const Index last = std::min(source.last[state.row], state.last_row);
  // Beyond its ends, the weather is taken to stay as it was there.
  const auto at = [&](const FloatRows& table, int hours) {
    return table(state.site,
                 std::clamp(state.row + rows_apart(hours), source.first[state.row], last));
  };
  const auto detail = [&](const FloatRows& table, int hours) {
    return state.without_details ? std::nanf("") : at(table, hours);
  };
  float details = 0;
  float absent_details = 0;
  const auto count_detail = [&](const FloatRows& table) {
    ++details;
    if (std::isnan(detail(table, 0))) ++absent_details;
  };

  const float speed = at(weather.driver, 0);
  for (int hours = -kWindowHours; hours <= kWindowHours; ++hours)
    *wind++ = at(source.saturated, hours);
  for (const int hours : kSlopeHours) *wind++ = 3 * (at(weather.driver, hours) - speed);
  *wind++ = speed;
  Eigen::Array<float, 2 * kVariabilityHours + 1, 1> around;
  for (int k = 0; k < around.size(); ++k) around(k) = at(weather.driver, k - kVariabilityHours);
  *wind++ = 4 * std::sqrt((around - around.mean()).square().mean()) - 1;
  if (weather.sine.size() > 0) {
    for (const int hours : kDirectionHours) {
      *wind++ = detail(weather.sine, hours);
      *wind++ = detail(weather.cosine, hours);
    }
    const float sine = detail(weather.sine, 0);
    const float cosine = detail(weather.cosine, 0);
    // These are the sine and the cosine of twice the direction, which opposite winds have in
    // common.
    *wind++ = 2 * kDirectionSd * sine * cosine;
    *wind++ = kDirectionSd * (cosine * cosine - sine * sine);
    count_detail(weather.sine);
  }

  const double hours_left = rows_.hours_apart * static_cast<double>(last - state.row);
  // The feature "cut_short" rises from 0 to 1 as the weather ends sooner within the next six hours.
  rest.assign(1, static_cast<float>(1 - std::min(hours_left / kWindowHours, 1.)));
  for (const auto& [name, table] : weather.other_speeds) {
    // Another speed is much like the driver, so what it adds is in the difference.
    for (const int hours : kComparedHours)
      rest.push_back(2 * (detail(table, hours) - at(weather.driver, hours)));
    count_detail(table);
  }
  for (const auto& [name, table] : weather.other_variables) {
    rest.push_back(detail(table, 0));
    count_detail(table);
  }
  if (has_details(weather)) rest.push_back(absent_details / details);
  if (weather.age_hours.size() > 0) {
    rest.push_back(2 * std::log1p(weather.age_hours(state.row) / 24) - 1.4F);
    for (const int hours : kComparedHours)
      rest.push_back(2 * (at(weather.earlier, hours) - at(weather.driver, hours)));
  }
}

/// Fills `state.features` with all the features of one case. A source that is absent or hidden
/// takes the mean wind features of those that are used.
void WeatherFeatures::write_case(CaseState& state) const {
  using Wind = Eigen::Array<float, 1, kWindFeatures>;
  Wind mean_wind = Wind::Zero();
  for (Index s = 0; s < std::ssize(sources_); ++s) {
    read_source(sources_[s], state, &state.winds(s, 0), state.rest[s]);
    const Wind wind = state.winds.row(s);
    mean_wind += state.shares(s) * wind.isNaN().select(0, wind);
  }
  std::vector<float>& out = state.features;
  out.assign(&calendar_(state.row, 0), &calendar_(state.row, 0) + calendar_.cols());
  for (Index s = 0; s < std::ssize(sources_); ++s) {
    const bool used = state.shares(s) > 0;
    const float* wind = used ? &state.winds(s, 0) : mean_wind.data();
    const bool has_direction = sources_[s].weather.sine.size() > 0;
    out.insert(out.end(), wind, wind + (has_direction ? kWindFeatures : kWindWithoutDirection));
    if (!used) std::ranges::fill(state.rest[s], 0);
    out.insert(out.end(), state.rest[s].begin(), state.rest[s].end());
    if (sources_.size() > 1) out.push_back(used ? 0 : 1);
  }
  if (has_direction_) add_sectors(mean_wind(kSineAtTarget), mean_wind(kSineAtTarget + 1), out);
  add_radial_bases(mean_wind(kSpeedAtTarget), out);
  // A site that came after the fit has no weights for its neighbours' wind, so any row serves it.
  for (const Index other : neighbours_.row(std::min(state.site, neighbours_.rows() - 1))) {
    Eigen::RowVector3f wind = Eigen::RowVector3f::Zero();
    for (Index s = 0; s < std::ssize(sources_); ++s)
      wind += state.shares(s) * sources_[s].smoothed.row(other).segment<3>(3 * state.row);
    if (state.without_details) wind.tail<2>().setZero();
    for (const float part : wind) out.push_back(part);
  }
}

std::vector<Index> WeatherFeatures::positions_of(const std::vector<std::string>& wanted) const {
  std::vector<Index> positions;
  for (const std::string& name : wanted) {
    positions.push_back(std::ranges::find(names_, name) - names_.begin());
    require(positions.back() < std::ssize(names_), "a network's input is not among the features");
  }
  return positions;
}

bool WeatherFeatures::has_weather(Index row) const {
  return std::ranges::any_of(sources_, [&](const PreparedSource& source) {
    return !std::isnan(source.weather.driver(0, row));
  });
}

FloatRows WeatherFeatures::compute(std::span<const Index> sites, std::span<const Index> rows,
                                   std::span<const Index> wanted, const InputHiding& hiding) const {
  const auto below = [](std::span<const Index> indices, Index end) {
    return std::ranges::all_of(indices, [&](Index i) { return i >= 0 && i < end; });
  };
  require(sites.size() == rows.size() && below(sites, sources_[0].saturated.rows()) &&
              below(rows, calendar_.rows()) && below(wanted, std::ssize(names_)),
          "each case needs a site and a row of the archive, and each feature must exist");
  const Index source_count = std::ssize(sources_);
  FloatRows values(std::ssize(sites), std::ssize(wanted));
  Random random(hiding.seed, 3);
  CaseState state;
  state.shares.resize(source_count);
  state.winds.setZero(source_count, kWindFeatures);
  state.rest.resize(source_count);
  for (Index i = 0; i < values.rows(); ++i) {
    state.site = sites[i];
    state.row = rows[i];
    state.last_row = calendar_.rows();
    if (random.uniform() < hiding.later_hours) {
      const double hours = std::floor(random.uniform() * kWindowHours);
      state.last_row = state.row + static_cast<Index>(hours / rows_.hours_apart);
    }
    state.without_details = random.uniform() < hiding.details;
    const auto use_sources = [&](float hidden_share) {
      for (Index s = 0; s < source_count; ++s) {
        const bool present = !std::isnan(sources_[s].weather.driver(state.site, state.row));
        state.shares(s) = present && random.uniform() >= hidden_share ? 1 : 0;
      }
      return state.shares.sum() > 0;
    };
    // If chance has hidden every source, the case gets all those that are present.
    require(use_sources(hiding.source) || use_sources(0), "a case has no weather");
    state.shares /= state.shares.sum();
    write_case(state);
    for (Index j = 0; j < values.cols(); ++j) {
      const float value = state.features[wanted[j]];
      values(i, j) = std::isnan(value) ? 0 : value;
    }
  }
  return values;
}

}  // namespace windcore
