#include "solvers/latent_model.hpp"

#include <algorithm>
#include <cmath>

#include "latent/knots.hpp"

namespace windcore {
namespace {

// The error at which iterating stops, in posterior sds of all the unknowns together. A likelihood's
// error is its square.
constexpr double kExactly = 1e-9, kForLikelihoods = 3e-4, kForSamples = 1e-2;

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
    basis_.setOnes(steps() + leads, 1);
  } else {
    field_.emplace(problem.mesh, problem.places, problem.backend);
    basis_ = knot_basis(steps(), leads, problem.knot_spacing);
  }
  past_basis_ = basis_.topRows(steps()).sparseView();
  data_ = GaussianData::from(problem.readings, find_inexact());
  if (field_) costs_ = Costs::of(*field_, data_, inexact_, problem.knot_spacing, knots());
}

// Returns the sites that have any.
std::vector<Index> LatentModel::find_inexact() {
  inexact_.resize(sites());
  std::vector<Index> found;
  for (Index site = 0; problem_.likelihood && site < sites(); ++site) {
    for (Index t = 0; t < steps(); ++t) {
      const double reading = problem_.readings(site, t);
      if (std::isnan(reading) || problem_.likelihood->is_exact(site, reading)) continue;
      inexact_[site].push_back(t);
    }
    if (!inexact_[site].empty()) found.push_back(site);
  }
  gaussian_ = found.empty();
  return found;
}

Vector LatentModel::effect_precisions() const {
  Vector precisions = Vector::Constant(effects(), problem_.covariate_precision);
  precisions.head(intercepts()).setConstant(problem_.intercept_precision);
  return precisions;
}

SolverKind LatentModel::quick_solver() const {
  if (!field_) return SolverKind::independent;
  if (problem_.solver != SolverKind::automatic) return problem_.solver;
  if (!data_.shared() && costs_.iterating < costs_.exact()) return SolverKind::separable;
  const SolverKind exact = costs_.cheapest_exact();
  return exact == SolverKind::low_rank && data_.shared() ? SolverKind::separable : exact;
}

SolverKind LatentModel::exact_solver() const {
  return iterates(quick_solver()) ? costs_.cheapest_exact() : quick_solver();
}

SolverKind LatentModel::propagation_solver() const {
  return costs_.exact_covariances_pay() ? exact_solver() : quick_solver();
}

bool LatentModel::iterates(SolverKind solver) const {
  return solver == SolverKind::separable && !data_.shared();
}

std::unique_ptr<FieldSolver> LatentModel::make_solver(SolverKind solver) const {
  if (!field_) return make_independent_solver(problem_.intercept_precision);
  if (solver == SolverKind::general) return make_general_solver(*field_, knots());
  if (solver == SolverKind::dense)
    return make_separable_solver(make_site_space(*field_, knots(), data_.own));
  if (iterates(solver)) {
    const double enough = leads() == 0 ? kForLikelihoods : kForSamples;
    return make_iterating_solver(*field_, knots(),
                                 exact_draws_ || uses_laplace() ? kExactly : enough);
  }
  using enum LaneCholesky::Keep;
  auto keep = leads() == 0 ? nothing : rounded;
  if (!gaussian_ || exact_draws_ || (leads() > 0 && !data_.shared())) keep = everything;
  return make_separable_solver(make_mesh_space(*field_, knots(), data_.own, keep));
}

}  // namespace windcore
