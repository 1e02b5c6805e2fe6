// Defines the private Python extension module `windcore._core` with pybind11. It gives the windcore
// package, which forecasts wind power, its C++ numerics. The default model's functions are bound in
// the other files of this folder.
//
// This file binds the interface of windcore.hpp, which fits and samples the latent Gaussian models
// T (temporal), S-T (spatial) and ST+T (combined). A `Problem` holds a model and copies of its
// data. `Theta` is a vector of the six hyperparameters, and "points" with "weights" are a discrete
// approximation of their posterior. `fem` gives a mesh's finite element matrices. Arguments have
// the shapes and units that the C++ headers document, and python/windcore/_core.pyi gives the
// signatures.
#include "bindings/common.hpp"
#include "windcore.hpp"

using namespace pybind11::literals;
using namespace windcore;

namespace {

/// Binds the enumerations, under their C++ names.
void bind_enums(py::module_& module) {
  py::enum_<ModelKind>(module, "ModelKind")
      .value("temporal", ModelKind::temporal)
      .value("spatial", ModelKind::spatial)
      .value("combined", ModelKind::combined);
  py::enum_<SolverKind>(module, "SolverKind")
      .value("automatic", SolverKind::automatic)
      .value("separable", SolverKind::separable)
      .value("general", SolverKind::general)
      .value("dense", SolverKind::dense)
      .value("low_rank", SolverKind::low_rank)
      .value("independent", SolverKind::independent);
  py::enum_<Approximation>(module, "Approximation")
      .value("expectation_propagation", Approximation::expectation_propagation)
      .value("laplace", Approximation::laplace);
  py::enum_<Backend>(module, "Backend")
      .value("cholmod", Backend::cholmod)
      .value("eigen", Backend::eigen);
  py::enum_<Prior::Family>(module, "Family")
      .value("normal", Prior::Family::normal)
      .value("log_gamma", Prior::Family::log_gamma);
}

/// Binds `Problem`, its parts, and the functions on meshes and priors.
void bind_problem(py::module_& module) {
  py::class_<Mesh>(module, "Mesh")
      .def(py::init<Matrix, Eigen::MatrixXi>(), "vertices"_a, "triangles"_a);
  py::class_<Prior>(module, "Prior").def(py::init<Prior::Family, double, double>());
  py::class_<Problem>(module, "Problem")
      .def(py::init<>())
      .def_readwrite("model", &Problem::model)
      .def_readwrite("readings", &Problem::readings)
      .def_readwrite("covariates", &Problem::covariates)
      .def_readwrite("mesh", &Problem::mesh)
      .def_readwrite("places", &Problem::places)
      .def_readwrite("knot_spacing", &Problem::knot_spacing)
      .def_readwrite("intercept_precision", &Problem::intercept_precision)
      .def_readwrite("covariate_precision", &Problem::covariate_precision)
      .def_readwrite("approximation", &Problem::approximation)
      .def_readwrite("solver", &Problem::solver)
      .def_readwrite("backend", &Problem::backend)
      .def("censor", [](Problem& problem, Vector lower, Vector upper) {
        problem.likelihood = std::make_shared<Censored>(std::move(lower), std::move(upper));
      });
  module.def("default_backend", &default_backend);
  module.def("extent_km", &extent_km);
  module.def("default_priors", &default_priors);
  module.def("fem", [](const Mesh& mesh) {
    const Fem fem = assemble_fem(mesh);
    return std::tuple(fem.mass, fem.stiffness, fem.stiffness2);
  });
  module.def("locate", [](const Mesh& mesh, const Matrix& places) {
    const Projector projector = locate(mesh, places);
    return std::pair(projector.vertices, projector.weights);
  });
}

/// Binds fitting and forecasting. Each function releases Python's global lock (the GIL) while it
/// computes. `poll` is a Python function that is called now and then, and may raise to stop the
/// work.
void bind_inference(py::module_& module) {
  module.def(
      "fit",
      [](const Problem& problem, const Priors& priors, const Fixed& fixed, bool integrate,
         int threads, const py::function& poll, const std::optional<Theta>& start,
         const decltype(FitOptions::start_covariance)& start_covariance) {
        const FitOptions options{priors, fixed, start, integrate, start_covariance};
        const Estimate estimate = interruptible(
            threads, [&](const Control& control) { return fit(problem, options, control); }, poll);
        return py::dict(
            "points"_a = estimate.mixture.points, "weights"_a = estimate.mixture.weights,
            "summary"_a = estimate.summary, "covariance"_a = estimate.covariance,
            "effect_mean"_a = estimate.effect_mean, "effect_sd"_a = estimate.effect_sd,
            "log_likelihood"_a = estimate.log_likelihood, "log_prior"_a = estimate.log_prior,
            "converged"_a = estimate.converged, "iterations"_a = estimate.iterations,
            "evaluations"_a = estimate.evaluations,
            "solver"_a = py::cast(estimate.solver).attr("name"), "iterative"_a = estimate.iterative,
            "exact"_a = estimate.exact);
      },
      "problem"_a, "priors"_a, "fixed"_a, "integrate"_a, "threads"_a, "poll"_a,
      "start"_a = py::none(), "start_covariance"_a = py::none());
  module.def(
      "sample",
      [](const Problem& problem, const Matrix& points, const Vector& weights, Index leads,
         const std::vector<Index>& targets, Index samples, std::uint64_t seed, double margin,
         double offset, const Vector& ceilings, bool shares, int threads,
         const py::function& poll) {
        require(points.rows() == kHyperCount, "each point needs six hyperparameters");
        ForecastOptions options{leads, targets, samples, seed, {}};
        // With `shares`, the samples are mapped from the model's scale to power divided by
        // capacity.
        if (shares) options.transform = Transform{margin, offset, ceilings};
        py::array_t<double> out({samples, leads, std::ssize(targets)});
        const std::span<double> values(out.mutable_data(), out.size());
        interruptible(
            threads,
            [&](const Control& control) {
              sample(problem, {points, weights}, options, values, control);
            },
            poll);
        return out;
      },
      "problem"_a, "points"_a, "weights"_a, "leads"_a, "targets"_a, "samples"_a, "seed"_a,
      "margin"_a, "offset"_a, "ceilings"_a, "shares"_a, "threads"_a, "poll"_a);
  module.def("log_likelihood", &log_likelihood, py::call_guard<py::gil_scoped_release>());
  module.def(
      "moments",
      [](const Problem& problem, const Theta& theta, Index leads,
         const std::vector<Index>& targets) {
        Moments result = moments(problem, theta, leads, targets);
        return std::pair(std::move(result.mean), std::move(result.covariance));
      },
      py::call_guard<py::gil_scoped_release>());
}

}  // namespace

PYBIND11_MODULE(_core, module) {
  py::register_exception<NumericalError>(module, "NumericalError", PyExc_ArithmeticError);
  bind_enums(module);
  bind_problem(module);
  bind_inference(module);
  bind_network(module);
  bind_learners(module);
  bind_adaptive(module);
  module.attr("version") = WINDCORE_VERSION;
}
