#include "solvers/latent_model.hpp"

#include <cmath>

#include "latent/knots.hpp"

namespace windcore {
namespace {

constexpr double kDenseFlops = 1.2e8;  // up to here the dense solver beats iterating

void check(const Problem& problem, Index leads) {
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

}  // namespace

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
  data_ = GaussianData::from(problem.readings);
  find_inexact();
}

void LatentModel::find_inexact() {
  inexact_.resize(sites());
  if (!problem_.likelihood) return;
  for (Index site = 0; site < sites(); ++site) {
    for (Index t = 0; t < steps(); ++t) {
      const double reading = problem_.readings(site, t);
      if (std::isnan(reading) || problem_.likelihood->is_exact(site, reading)) continue;
      inexact_[site].push_back(t);
      gaussian_ = false;
    }
  }
  if (gaussian_) return;
  data_.extra = problem_.readings.array().isNaN().select(kInfinity, Matrix::Zero(sites(), steps()));
}

Vector LatentModel::effect_precisions() const {
  Vector precisions = Vector::Constant(effects(), problem_.covariate_precision);
  precisions.head(intercepts()).setConstant(problem_.intercept_precision);
  return precisions;
}

SolverKind LatentModel::quick_solver() const {
  if (!field_) return SolverKind::independent;
  if (problem_.solver != SolverKind::automatic) return problem_.solver;
  const bool small = flops(SolverKind::dense) < kDenseFlops;
  return small && !data_.shared() ? SolverKind::dense : SolverKind::separable;
}

SolverKind LatentModel::exact_solver() const {
  const SolverKind quick = quick_solver();
  if (quick != SolverKind::separable || (data_.shared() && gaussian_)) return quick;
  return flops(SolverKind::dense) < flops(SolverKind::general) ? SolverKind::dense
                                                               : SolverKind::general;
}

double LatentModel::flops(SolverKind solver) const {
  const auto size = static_cast<double>(knots());
  if (!field_) return static_cast<double>(sites());
  if (solver == SolverKind::dense) return std::pow(size * static_cast<double>(sites()), 3) / 3;
  return field_->supernodes().flops() *
         (solver == SolverKind::general ? std::pow(size, 3) : size + 1);
}

std::unique_ptr<FieldSolver> LatentModel::make_solver(SolverKind solver) const {
  if (!field_) return make_independent_solver(problem_.intercept_precision);
  if (solver == SolverKind::dense) return make_dense_solver(*field_);
  if (solver == SolverKind::general) return make_general_solver(*field_, knots());
  using enum LaneCholesky::Keep;
  if (!data_.shared() || !gaussian_ || exact_draws_)
    return make_separable_solver(*field_, knots(), everything);
  return make_separable_solver(*field_, knots(), leads() == 0 ? nothing : rounded);
}

}  // namespace windcore
