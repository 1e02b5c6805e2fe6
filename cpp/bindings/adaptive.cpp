// Binds to Python, with pybind11, the steps by which windcore's default model (named "adaptive")
// turns quantiles of wind power into "paths", or joint scenarios for all sites (wind farms) and
// leads (steps ahead). Those steps blend and calibrate the quantiles, join them with a copula, and
// interpolate to new sites by kriging. The energy score's sum of distances is bound here too.
//
// The functions only convert their arguments. The included headers explain the methods, and
// python/windcore/_core.pyi gives each array's axes. A "level" is one of the 16 quantiles.
// `table_of` views an array as a matrix, with all axes but the last as its rows. `noconvert` marks
// an array that is changed in place, and so must not be copied. `interruptible` releases Python's
// global lock, so the views are taken before it.
#include "adaptive/dependence.hpp"
#include "adaptive/empirical_copula.hpp"
#include "adaptive/factor_copula.hpp"
#include "adaptive/kriging.hpp"
#include "adaptive/quantiles.hpp"
#include "bindings/arrays.hpp"
#include "scores/distances.hpp"

namespace windcore {
namespace {

using namespace pybind11::literals;

/// Binds the operations that blend, calibrate and score quantiles.
void bind_quantiles(py::module_& module) {
  module.def("normal_scores", [](const Array<float>& quantiles, const Array<float>& outcomes,
                                 std::optional<std::uint64_t> seed) {
    MutableArray<float> scores(shape_of(outcomes));
    normal_scores(table_of(quantiles), span_of(outcomes), seed, mutable_span_of(scores));
    return scores;
  });
  module.def("interval_hits",
             [](const Array<float>& quantiles, const Array<float>& outcomes, float tail) {
               MutableArray<float> hits(shape_of(outcomes));
               interval_hits(table_of(quantiles), span_of(outcomes), tail, mutable_span_of(hits));
               return hits;
             });
  module.def(
      "correct_quantiles",
      [](MutableArray<float> quantiles, const Array<float>& widths, const Array<float>& shifts) {
        correct_quantiles(mutable_table_of(quantiles), span_of(widths), span_of(shifts));
      },
      "quantiles"_a.noconvert(), "widths"_a, "shifts"_a);
  module.def(
      "average_quantiles",
      [](MutableArray<float> quantiles, const Array<float>& others, MutableArray<float> weights) {
        average_quantiles(mutable_table_of(quantiles), table_of(others), mutable_span_of(weights));
      },
      "quantiles"_a.noconvert(), "others"_a, "weights"_a.noconvert());
  module.def(
      "fade_quantiles",
      [](MutableArray<float> quantiles, const Array<float>& climatology,
         const Array<float>& skill) {
        fade_quantiles(mutable_table_of(quantiles), table_of(climatology), span_of(skill));
      },
      "quantiles"_a.noconvert(), "climatology"_a, "skill"_a);
  module.def("crps_by_weight", [](const Array<float>& quantiles, const Array<float>& others,
                                  const Array<float>& outcomes, const Array<float>& weights) {
    return crps_by_weight(table_of(quantiles), table_of(others), span_of(outcomes),
                          span_of(weights));
  });
  module.def("summed_distances", &summed_distances, py::call_guard<py::gil_scoped_release>());
}

/// Binds the drawing of paths: from past errors (the empirical copula), or from a Gaussian factor
/// model (the factor copula).
void bind_copulas(py::module_& module) {
  module.def("draw_empirical_paths",
             [](const Array<float>& residuals, const std::vector<Index>& key_leads,
                const Eigen::VectorXf& capacities, const Eigen::VectorXf& shared_widths,
                const Array<float>& quantiles, Index samples, std::uint64_t seed, int threads) {
               require(quantiles.ndim() == 3, "the quantiles are (lead, site, level)");
               const PastResiduals past{table_of(residuals), key_leads, capacities, shared_widths};
               const FloatView table = table_of(quantiles);
               MutableArray<double> paths({samples, quantiles.shape(0), quantiles.shape(1)});
               const std::span<double> out = mutable_span_of(paths);
               interruptible(threads, [&](const Control& control) {
                 draw_empirical_paths(past, table, seed, out, control);
               });
               return paths;
             });
  module.def("total_interval_misses",
             [](const Array<float>& residuals, const std::vector<Index>& key_leads,
                const Eigen::VectorXf& capacities, const Eigen::VectorXf& shared_widths,
                const Array<bool>& usable, const Array<float>& quantiles,
                const Array<float>& outcomes, std::uint64_t seed) {
               return total_interval_misses(
                   {table_of(residuals), key_leads, capacities, shared_widths}, span_of(usable),
                   table_of(quantiles), table_of(outcomes), seed);
             });
  py::class_<ScoreProcess>(module, "ScoreProcess")
      .def(py::init<Eigen::VectorXf, FloatRows, Eigen::VectorXf, FloatRows>());
  module.def(
      "draw_factor_paths",
      [](MutableArray<double> paths, const std::vector<ScoreProcess>& processes, Index first,
         const Array<float>& quantiles, const FloatRows& mixture, const FloatRows& start,
         std::uint64_t seed, int threads) {
        require(paths.ndim() == 3, "the paths are (sample, lead, site)");
        const LeadSpan span{first, paths.shape(1), table_of(quantiles), mixture, start, seed};
        const std::span<double> out = mutable_span_of(paths);
        interruptible(threads, [&](const Control& control) {
          draw_factor_paths(processes, span, out, control);
        });
      },
      "paths"_a.noconvert(), "processes"_a, "first"_a, "quantiles"_a, "mixture"_a, "start"_a,
      "seed"_a, "threads"_a);
}

/// Binds the fitting of the factor copula's correlations between sites and over time.
void bind_dependence(py::module_& module) {
  module.attr("term_hours") =
      Vector(Eigen::Map<const Vector>(kTermHours.data(), kTermHours.size()));
  module.def("autocorrelation",
             [](const Array<float>& now, const Array<float>& later, Index fewest) {
               return lagged_correlations(table_of(now), table_of(later), fewest).own;
             });
  module.def("fit_dependence", [](const std::vector<Array<float>>& scores, const Vector& lag_hours,
                                  double data_weight, const Matrix& places, py::handle prior,
                                  py::handle settings, int threads) {
    const auto of_prior = attributes_of(prior);
    const auto setting = attributes_of(settings);
    const DependencePrior assumed{prior.attr("parts").cast<Vector>(), of_prior("range_km"),
                                  of_prior("near"), of_prior("far")};
    const DependenceOptions options{setting("fewest_pairs"), setting("most_factors"),
                                    setting("most_shared")};
    std::vector<FloatView> tables;
    std::ranges::transform(scores, std::back_inserter(tables), table_of);
    const Dependence fitted = interruptible(threads, [&](const Control& control) {
      return fit_dependence(tables, lag_hours, data_weight, places, assumed, options, control);
    });
    return py::make_tuple(fitted.loadings, fitted.factor_parts, fitted.own_parts);
  });
}

/// Binds the forecasts for new sites. The "targets" borrow the paths of the "donors" around them.
void bind_kriging(py::module_& module) {
  py::class_<KrigingCovariance>(module, "KrigingCovariance")
      .def(py::init<Matrix, double, double, double, double>(), "places"_a, "range_km"_a,
           "field_share"_a, "sd"_a, "autocorrelation"_a);
  module.def(
      "krige_paths",
      [](MutableArray<double> paths, const Matrix& recent, const std::vector<Index>& donors,
         const std::vector<Index>& targets, const Vector& widths,
         const KrigingCovariance& covariance, py::handle settings, std::uint64_t seed,
         int threads) {
        require(paths.ndim() == 3, "the paths are (sample, lead, site)");
        const auto setting = attributes_of(settings);
        const KrigingOptions options{setting("donors"),        setting("most_validated"),
                                     setting("fewest_donors"), setting("fewest_errors"),
                                     setting("bandwidth"),     setting("prior_share"),
                                     setting("logit_margin")};
        const std::span<double> out = mutable_span_of(paths);
        const Index leads = paths.shape(1);
        interruptible(threads, [&](const Control& control) {
          krige_paths(out, leads, recent, donors, {targets, widths}, covariance, options, seed,
                      control);
        });
      },
      "paths"_a.noconvert(), "recent"_a, "donors"_a, "targets"_a, "widths"_a, "covariance"_a,
      "settings"_a, "seed"_a, "threads"_a);
  module.def(
      "lean_on_analogues",
      [](MutableArray<float> quantiles, const Array<float>& winds, const Array<float>& familiarity,
         py::handle settings) {
        const auto setting = attributes_of(settings);
        lean_on_analogues(
            mutable_table_of(quantiles), table_of(winds), span_of(familiarity),
            {setting("analogues"), setting("analogue_scale"), setting("analogue_nugget")});
      },
      "quantiles"_a.noconvert(), "winds"_a, "familiarity"_a, "settings"_a);
}

}  // namespace

void bind_adaptive(py::module_& module) {
  bind_quantiles(module);
  bind_copulas(module);
  bind_dependence(module);
  bind_kriging(module);
}

}  // namespace windcore
