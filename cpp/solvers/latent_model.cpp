// Checks a wind power model and its readings before a fit or a forecast, prepares what does not
// depend on the hyperparameters, and chooses and configures a solver. The solver computes the
// posterior of the "field", the random process that the sites (farms) share, at its "knots" in
// time. Model T, the temporal model, has no field. "Leads" are the steps to forecast, and a fit has
// none.
//
// An "inexact" reading is one that is not Gaussian, such as a censored one. A site is "irregular"
// if it has such readings or gaps of its own. An "exact" solver is one that does not iterate.
#include "solvers/latent_model.hpp"

#include <algorithm>
#include <cmath>

#include "latent/knots.hpp"

namespace windcore {
namespace {

// The errors at which the iterating solver stops, in posterior sds of all unknowns together. The
// error of a log likelihood is about the square of that.
constexpr double kTightTolerance = 1e-9;       // for exact moments and for Newton's method
constexpr double kLikelihoodTolerance = 3e-4;  // in a fit
constexpr double kSamplingTolerance = 1e-2;    // for the mean of sampled paths

}  // namespace

void LatentModel::check(const Problem& problem, Index leads) {
  const Matrix& readings = problem.readings;
  require(readings.size() > 0, "there must be at least one site and one step");
  require(!readings.array().isInf().any(), "readings must be finite, or NaN where missing");
  require(leads >= 0, "the number of leads cannot be negative");
  for (const Matrix& covariate : problem.covariates) {
    require(covariate.rows() == readings.rows() && covariate.cols() >= readings.cols() + leads &&
                covariate.allFinite(),
            "each covariate needs a finite value for every site, step and lead");
  }
  require(problem.intercept_precision > 0 && problem.covariate_precision > 0,
          "the fixed effects' prior precisions must be positive");
  require(!problem.likelihood || problem.likelihood->sites() == readings.rows(),
          "the likelihood and the readings differ in their number of sites");
  if (problem.model == ModelKind::temporal) return;
  require(problem.places.rows() == readings.rows(), "every site needs a place");
  require(problem.solver != SolverKind::independent, "the independent solver is for Model T");
}

LatentModel::LatentModel(const Problem& problem, Index leads, bool exact_draws)
    : problem_(problem), exact_draws_(exact_draws) {
  check(problem, leads);
  if (problem.model == ModelKind::temporal) {
    // Each site's intercept takes the field's place, as a single knot that holds for all time.
    basis_.setOnes(steps() + leads, 1);
  } else {
    field_.emplace(problem.mesh, problem.places, problem.backend);
    basis_ = knot_basis(steps(), leads, problem.knot_spacing);
  }
  past_basis_ = basis_.topRows(steps()).sparseView();
  data_ = GaussianData::from(problem.readings, find_inexact());
  if (field_) costs_ = SolverCosts::of(*field_, data_, inexact_, problem.knot_spacing, knots());
}

std::vector<Index> LatentModel::find_inexact() {
  inexact_.resize(sites());
  std::vector<Index> inexact_sites;
  for (Index site = 0; problem_.likelihood && site < sites(); ++site) {
    for (Index t = 0; t < steps(); ++t) {
      const double reading = problem_.readings(site, t);
      if (std::isnan(reading) || problem_.likelihood->is_exact(site, reading)) continue;
      inexact_[site].push_back(t);
    }
    if (!inexact_[site].empty()) inexact_sites.push_back(site);
  }
  gaussian_ = inexact_sites.empty();
  return inexact_sites;
}

Vector LatentModel::effect_precisions() const {
  Vector precisions = Vector::Constant(effects(), problem_.covariate_precision);
  precisions.head(intercepts()).setConstant(problem_.intercept_precision);
  return precisions;
}

SolverKind LatentModel::main_solver() const {
  if (!field_) return SolverKind::independent;
  if (problem_.solver != SolverKind::automatic) return problem_.solver;
  if (!data_.all_regular() && costs_.iterating < costs_.exact()) return SolverKind::separable;
  // Without irregular sites there is nothing to correct, and `low_rank` is the same as `separable`.
  const SolverKind exact = costs_.cheapest_exact();
  return exact == SolverKind::low_rank && data_.all_regular() ? SolverKind::separable : exact;
}

SolverKind LatentModel::exact_solver() const {
  return iterates(main_solver()) ? costs_.cheapest_exact() : main_solver();
}

SolverKind LatentModel::propagation_solver() const {
  return costs_.exact_covariances_pay() ? exact_solver() : main_solver();
}

bool LatentModel::iterates(SolverKind solver) const {
  return solver == SolverKind::separable && !data_.all_regular();
}

std::unique_ptr<FieldSolver> LatentModel::make_solver(SolverKind solver) const {
  if (!field_) return make_independent_solver(problem_.intercept_precision);
  if (solver == SolverKind::general) return make_general_solver(*field_, knots());
  if (solver == SolverKind::dense)
    return make_separable_solver(make_site_space(*field_, knots(), data_.irregular_sites));
  if (iterates(solver)) {
    const double tolerance = leads() == 0 ? kLikelihoodTolerance : kSamplingTolerance;
    return make_iterating_solver(*field_, knots(),
                                 exact_draws_ || uses_laplace() ? kTightTolerance : tolerance);
  }
  // Keeping less of the factors is faster. A Gaussian likelihood needs none afterwards, and
  // sampling needs only single precision unless there are irregular sites.
  using enum LaneCholesky::Keep;
  auto keep = leads() == 0 ? nothing : single_precision;
  if (!gaussian_ || exact_draws_ || (leads() > 0 && !data_.all_regular())) keep = double_precision;
  // What remains is `low_rank`, or `separable` without irregular sites. They are the same solver.
  return make_separable_solver(make_mesh_space(*field_, knots(), data_.irregular_sites, keep));
}

}  // namespace windcore
