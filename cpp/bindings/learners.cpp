// Binds the "learners" of windcore's default model to Python, with pybind11. A learner forecasts
// quantiles of each site's (wind farm's) power, from the latest readings or from the weather.
// Climatology and the archive of past weather are bound here too.
//
// The functions only convert their arguments. The included headers explain the methods, and
// python/windcore/_core.pyi gives each array's axes. An "origin" is the time of a forecast's last
// reading, a "lead" is a number of steps after it, and a "share" is power divided by capacity.
// `table_of` views an array as a matrix, with all axes but the last as its rows, and `unfolded`
// undoes that. `interruptible` and `without_gil` release Python's global lock, so the views are
// taken before them. A `step` is a pandas Timedelta, whose `value` is in nanoseconds.
#include "adaptive/climatology.hpp"
#include "adaptive/power_curve.hpp"
#include "adaptive/readings_forecast.hpp"
#include "adaptive/upwind.hpp"
#include "adaptive/weather_forecast.hpp"
#include "bindings/arrays.hpp"

namespace windcore {
namespace {

using namespace pybind11::literals;

/// Converts the index of the weather archive. This function and the next three each copy a Python
/// object's attributes into the matching C++ struct.
Vintages vintages_from(py::handle vintages) {
  const auto indices = [&](const char* name) { return indices_of(vintages.attr(name)); };
  return {vintages.attr("stride").cast<Index>(), indices("known_from"), indices("known_until"),
          indices("first_points"), indices("bounds")};
}

NeighbourGraph graph_from(py::handle graph) {
  return {graph.attr("neighbours").cast<IndexRows>(), graph.attr("close").cast<FloatRows>(),
          graph.attr("wide").cast<FloatRows>()};
}

GenericCurve curve_from(py::handle settings) {
  const auto setting = attributes_of(settings);
  return {setting("speeds"),   setting("shares"),  setting("error"),    setting("relative_error"),
          setting("fleet_sd"), setting("site_sd"), setting("daily_sd"), setting("daily_shared_sd")};
}

InputScaling scaling_from(py::handle scaling) {
  const auto field = attributes_of(scaling);
  return {field("names"), field("centres"), field("spreads"), field("limit")};
}

/// Python's `OriginData`, which is what the readings networks know at some origins. Converting an
/// array may make a copy, so the arrays are held here for as long as `data` points into them.
struct HeldOriginData {
  Array<float> states, features, cycles, long_range;
  OriginData data;

  explicit HeldOriginData(py::handle given)
      : states(given.attr("states")),
        features(given.attr("features")),
        cycles(given.attr("cycles")),
        long_range(given.attr("long_range")),
        data{indices_of(given.attr("origins")),
             given.attr("step").attr("value").cast<Index>(),
             table_of(states),
             table_of(features),
             table_of(cycles),
             indices_of(given.attr("folds")),
             vintages_from(given.attr("vintages")),
             table_of(long_range)} {}
};

/// Binds the weather archive. A "vintage" is the weather forecast as it stood when a run came in.
void bind_archive(py::module_& module) {
  module.def("read_vintages", [](py::handle vintages, const Array<float>& table,
                                 const Array<Index>& origins, const Array<Index>& leads) {
    require(table.ndim() > 0 && table.size() > 0, "the table is empty");
    // Unlike `table_of`, this keeps the first axis as the rows, and flattens all the others.
    const FloatView by_row(table.data(), table.shape(0), table.size() / table.shape(0));
    Shape shape = shape_of(table);
    shape[0] = origins.size();
    FloatRows values = vintages_from(vintages).read(by_row, span_of(origins), span_of(leads));
    return py::array(py::cast(std::move(values))).reshape(shape);
  });
  module.def(
      "choose_vintages", [](const Array<Index>& issued, const Array<Index>& times,
                            const std::array<Index, 6>& span, Index stride, Index most_rows) {
        const auto [start, end, step, delay, margin, longest_horizon] = span;
        const auto [vintages, latest_issues] =
            choose_vintages(span_of(issued), span_of(times),
                            {start, end, step, delay, margin, longest_horizon}, stride, most_rows);
        return std::array{latest_issues, vintages.known_from, vintages.known_until,
                          vintages.first_points, vintages.bounds};
      });
}

/// Binds each site's running statistics of its readings (its "state"), and the "upwind" regression
/// of its coming changes on its neighbours' trends.
void bind_readings_state(py::module_& module) {
  module.attr("state_variables") = static_cast<int>(kStateVariables);
  module.attr("upwind_hours") = kUpwindHours;
  module.attr("warp_margin") = kWarpMargin;
  module.def("neighbour_products", [](const Array<float>& series, const IndexRows& neighbours) {
    return neighbour_products(table_of(series), neighbours);
  });
  module.def("track_states", [](const FloatRows& state, const Array<float>& readings,
                                const std::vector<Index>& keep, const IndexRows& neighbours,
                                double step_hours, float producing) {
    const FloatView table = table_of(readings);
    FloatRows states = interruptible(1, [&](const Control& control) {
      return track_states(state, table, keep, neighbours, step_hours, producing, control);
    });
    return unfolded(std::move(states), {std::ssize(keep), state.rows()});
  });
  module.def("fit_upwind", [](const Array<float>& states, const Array<float>& changes,
                              const std::vector<Index>& folds, const IndexRows& neighbours,
                              double step_hours, float penalty, int threads) {
    const FloatView state_table = table_of(states);
    const FloatView change_table = table_of(changes);
    UpwindFit fit = interruptible(threads, [&](const Control& control) {
      return fit_upwind(state_table, change_table, folds, neighbours, step_hours, penalty, control);
    });
    return py::make_tuple(std::move(fit.coefficients),
                          unfolded_like(std::move(fit.held_out), states));
  });
  module.def("predict_upwind", [](const Array<float>& coefficients, const Array<float>& states,
                                  const IndexRows& neighbours, double step_hours) {
    return unfolded_like(
        predict_upwind(table_of(coefficients), table_of(states), neighbours, step_hours), states);
  });
}

/// Binds the inputs and the forecasts of the networks that go by the latest readings. A "case" is
/// one site at one origin and lead, and its "cell" is origin × sites + site.
void bind_readings_networks(py::module_& module) {
  module.def(
      "origin_features", [](const Array<float>& states, const Array<float>& upwind,
                            const Array<float>& codes, py::handle neighbours, double step_hours) {
        const NeighbourGraph graph = graph_from(neighbours);
        const std::array tables{table_of(states), table_of(upwind), table_of(codes)};
        return without_gil(
            [&] { return origin_features(tables[0], tables[1], tables[2], graph, step_hours); });
      });
  module.def("long_range_table", [](const Array<float>& forecasts, py::handle graph) {
    return long_range_table(table_of(forecasts), graph_from(graph));
  });
  module.def("training_cases", [](py::handle origins, const Array<Index>& cells,
                                  const Array<Index>& leads, const Array<bool>& hidden,
                                  const Array<float>& outcomes, float lead_discount) {
    require(leads.size() == cells.size() && hidden.size() == cells.size(),
            "each case needs a cell, a lead and a flag");
    const HeldOriginData held(origins);
    ReadingsCases cases;
    for (Index i = 0; i < cells.size(); ++i)
      cases.push_back({cells.data()[i], leads.data()[i], hidden.data()[i]});
    const std::span<const float> warped = span_of(outcomes);
    ReadingsTrainingCases made =
        without_gil([&] { return training_cases(held.data, cases, warped, lead_discount); });
    return py::make_tuple(held.data.feature_names(), std::move(made.features),
                          std::move(made.targets));
  });
  module.def("scale_inputs", [](py::handle scaling, const Array<float>& features,
                                const std::vector<std::string>& names) {
    return scaling_from(scaling).apply(table_of(features), names);
  });
  module.def("forecast_from_readings", [](py::handle ensemble, py::handle input_scaling,
                                          py::handle origin_data, const Array<Index>& origins,
                                          const Array<Index>& leads, bool held_out, int threads) {
    const std::vector<Network> networks = networks_from(ensemble);
    const InputScaling scaling = scaling_from(input_scaling);
    const HeldOriginData held(origin_data);
    const std::array pairs{span_of(origins), span_of(leads)};
    FloatRows quantiles = interruptible(threads, [&](const Control& control) {
      return forecast_from_readings(networks, scaling, held.data, pairs[0], pairs[1], held_out,
                                    control);
    });
    return unfolded(std::move(quantiles), {origins.size(), held.data.sites()});
  });
}

/// Binds the inputs and the forecasts of the networks that go by the weather.
void bind_weather_networks(py::module_& module) {
  using Named = std::vector<std::pair<std::string, FloatRows>>;
  py::class_<SourceWeather>(module, "SourceWeather")
      .def(py::init<std::string, FloatRows, FloatRows, float, FloatRows, FloatRows, Named, Named,
                    Eigen::VectorXf>(),
           "prefix"_a, "driver"_a, "earlier"_a, "calm"_a, "sine"_a, "cosine"_a, "other_speeds"_a,
           "other_variables"_a, "age_hours"_a);
  py::class_<WeatherFeatures>(module, "WeatherFeatures")
      .def(py::init([](std::vector<SourceWeather> sources, py::handle archive, Index fitted_at,
                       double window_hours, IndexRows neighbours) {
        const auto step = archive.attr("step").attr("value").cast<Index>();
        ArchiveRows rows{indices_of(archive.attr("vintages").attr("of_row")),
                         indices_of(archive.attr("vintages").attr("times")),
                         archive.attr("hours_apart").cast<double>(), fitted_at * step,
                         window_hours};
        // Python counts these times in steps since 1970.
        for (Index& time : rows.nanoseconds) time *= step;
        return WeatherFeatures(std::move(sources), std::move(rows), std::move(neighbours));
      }))
      .def_property_readonly("names", &WeatherFeatures::names)
      .def("compute",
           [](const WeatherFeatures& features, const Array<Index>& sites, const Array<Index>& rows,
              const std::vector<std::string>& names, const std::array<float, 3>& hidden) {
             const std::array cases{span_of(sites), span_of(rows)};
             return without_gil([&] {
               return features.compute(cases[0], cases[1], features.positions_of(names),
                                       {hidden[0], hidden[1], hidden[2]});
             });
           });
  module.def(
      "forecast_from_weather",
      [](py::handle ensemble, const WeatherFeatures& features, const std::vector<Index>& folds,
         const std::vector<float>& familiarity, float fleet_width, int threads) {
        const std::vector<Network> networks = networks_from(ensemble);
        const auto names = ensemble.attr("names").cast<std::vector<std::string>>();
        FloatRows quantiles = interruptible(threads, [&](const Control& control) {
          return forecast_from_weather(networks, names, features, folds, {familiarity, fleet_width},
                                       control);
        });
        return unfolded(std::move(quantiles), {features.rows(), features.sites()});
      });
}

void bind_curve_and_climatology(py::module_& module) {
  module.def("fit_speed_factors", [](py::handle settings, const Array<float>& speeds,
                                     const Array<float>& shares, const Vector& days) {
    return fit_speed_factors(curve_from(settings), table_of(speeds), table_of(shares), days);
  });
  module.def("power_curve_quantiles",
             [](py::handle settings, const Array<float>& speeds, const Array<float>& factors) {
               return unfolded(
                   power_curve_quantiles(curve_from(settings), table_of(speeds), table_of(factors)),
                   shape_of(speeds));
             });
  module.def("fit_climatology", [](const Array<float>& shares, double days, py::handle settings) {
    const auto setting = attributes_of(settings);
    return fit_climatology(table_of(shares), days,
                           {setting("typical_scores"), setting("typical_shares"),
                            setting("fleet_prior_days"), setting("site_prior_days")});
  });
}

}  // namespace

void bind_learners(py::module_& module) {
  bind_archive(module);
  bind_readings_state(module);
  bind_readings_networks(module);
  bind_weather_networks(module);
  bind_curve_and_climatology(module);
}

}  // namespace windcore
