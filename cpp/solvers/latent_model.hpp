// Checks a wind power model and its readings, prepares them once for a fit or a forecast, and
// chooses the solver. At site (farm) s and time step t, the logit of the share of capacity is
//
//   y(s, t) = fixed effects + local term w(s, t) + field z(s, t) + white noise.
//
// The fixed effects are an intercept and any weather covariates. w is an AR(1) process at each
// site. z is shared by the sites, and is defined on a mesh in space and at equally spaced times,
// the "knots". Model ST+T has every term, and Model S-T lacks w. Model T lacks z, and has an
// intercept for each site in its place. A "solver" computes the posterior of z, or of those
// intercepts.
//
// The word "exact" has three uses here:
//
//   - An exact reading gives y itself. An inexact one does not, as when it is censored at zero.
//   - An exact solver computes the whole log determinant. The iterating solver omits a term.
//   - Exact draws are posterior samples of the field z that are accurate to double precision.
#pragma once

#include <optional>

#include "latent/local_covariance.hpp"
#include "latent/problem.hpp"
#include "solvers/costs.hpp"
#include "solvers/field_solver.hpp"

namespace windcore {

/// Holds everything about a problem that does not depend on the hyperparameters: the mesh's
/// matrices, the knots and the pattern of gaps. It never changes, so threads can share it.
class LatentModel {
 public:
  /// Checks and prepares a problem.
  ///
  /// @param problem The model and its readings. It must outlive the object.
  /// @param leads The number of steps to forecast, or 0 if only likelihoods are needed.
  /// @param exact_draws If true, the solvers keep their factors in double precision and iterate to
  ///   a tight tolerance, as `moments` needs. If false, they save time by giving the field's mean
  ///   and random draws only as precisely as sampled paths need them.
  /// @throws std::invalid_argument if the problem is malformed.
  LatentModel(const Problem& problem, Index leads, bool exact_draws = false);

  /// Makes the constructor's checks, except those of the mesh, the places in it and the knot
  /// spacing.
  static void check(const Problem& problem, Index leads);

  /// Returns the problem that the model was made from.
  [[nodiscard]] const Problem& problem() const { return problem_; }

  /// Returns the number of sites, including those without readings.
  [[nodiscard]] Index sites() const { return problem_.readings.rows(); }

  /// Returns the number of steps of readings.
  [[nodiscard]] Index steps() const { return problem_.readings.cols(); }

  /// Returns the number of steps to forecast.
  [[nodiscard]] Index leads() const { return basis_.rows() - steps(); }

  /// Returns the number of knots that cover the steps and the leads. Model T has one.
  [[nodiscard]] Index knots() const { return basis_.cols(); }

  /// Returns the matrix B that interpolates from the knots, as (steps + leads, knot).
  [[nodiscard]] const Matrix& basis() const { return basis_; }

  /// Returns the rows of B for the steps of readings, as a sparse matrix.
  [[nodiscard]] const Sparse& past_basis() const { return past_basis_; }

  /// Returns the number of intercepts among the fixed effects. It is 0 in Model T, where each site
  /// has its own intercept in place of the field, and otherwise 1.
  [[nodiscard]] Index intercepts() const { return field_ ? 1 : 0; }

  /// Returns the number of fixed effects: first the intercept, if any, and then the covariates.
  [[nodiscard]] Index effects() const { return intercepts() + std::ssize(problem_.covariates); }

  /// Returns the prior precision of each fixed effect.
  [[nodiscard]] Vector effect_precisions() const;

  /// Returns the readings. Inexact ones, such as censored ones, appear here as if they were exact.
  [[nodiscard]] const GaussianData& data() const { return data_; }

  /// Returns, for each site, the steps whose readings are inexact.
  [[nodiscard]] const std::vector<std::vector<Index>>& inexact() const { return inexact_; }

  /// Returns true if every reading is exact, so that the likelihood needs no approximation.
  [[nodiscard]] bool gaussian() const { return gaussian_; }

  /// Returns true if there are inexact readings, and the problem asks for the Laplace
  /// approximation.
  [[nodiscard]] bool uses_laplace() const {
    return !gaussian_ && problem_.approximation == Approximation::laplace;
  }

  /// Returns the solver for most of the work: the one that the problem names, or else the fastest.
  [[nodiscard]] SolverKind main_solver() const;

  /// Returns a solver whose log determinant is exact: the main solver, or the fastest exact one if
  /// the main solver iterates.
  [[nodiscard]] SolverKind exact_solver() const;

  /// Returns the solver from which expectation propagation takes its covariances.
  [[nodiscard]] SolverKind propagation_solver() const;

  /// Returns true if `solver` uses conjugate gradients on this problem.
  [[nodiscard]] bool iterates(SolverKind solver) const;

  /// Returns the solvers' estimated running times.
  [[nodiscard]] const SolverCosts& costs() const { return costs_; }

  /// Returns a new solver of the given kind, which must not outlive this object.
  [[nodiscard]] std::unique_ptr<FieldSolver> make_solver(SolverKind solver) const;

 private:
  /// Sets `inexact_` and `gaussian_`, and returns the sites that have inexact readings.
  std::vector<Index> find_inexact();

  const Problem& problem_;
  bool exact_draws_;
  std::optional<SpatialField> field_;  // empty in Model T
  Matrix basis_;
  Sparse past_basis_;
  GaussianData data_;
  std::vector<std::vector<Index>> inexact_;
  bool gaussian_ = true;
  SolverCosts costs_;
};

}  // namespace windcore
