#pragma once

#include <optional>

#include "latent/chains.hpp"
#include "latent/problem.hpp"
#include "solvers/costs.hpp"
#include "solvers/field_solver.hpp"

namespace windcore {

/// A checked problem with all that does not depend on the hyperparameters. Threads share it.
class LatentModel {
 public:
  /// `problem` must outlive the object. Throws std::invalid_argument if it is malformed.
  /// Without `exact_draws`, a solver may draw in single precision.
  LatentModel(const Problem& problem, Index leads, bool exact_draws = false);
  /// The constructor's checks, except those of the mesh.
  static void check(const Problem& problem, Index leads);

  [[nodiscard]] const Problem& problem() const { return problem_; }
  [[nodiscard]] Index sites() const { return problem_.readings.rows(); }
  [[nodiscard]] Index steps() const { return problem_.readings.cols(); }
  [[nodiscard]] Index leads() const { return basis_.rows() - steps(); }
  [[nodiscard]] Index knots() const { return basis_.cols(); }

  /// (step and lead, knot), and its rows for the steps alone.
  [[nodiscard]] const Matrix& basis() const { return basis_; }
  [[nodiscard]] const Sparse& past_basis() const { return past_basis_; }

  /// The fixed effects are the common intercept, which Model T lacks, and then the covariates.
  [[nodiscard]] Index intercepts() const { return field_ ? 1 : 0; }
  [[nodiscard]] Index effects() const { return intercepts() + std::ssize(problem_.covariates); }
  [[nodiscard]] Vector effect_precisions() const;

  /// The readings. Those that are not exact still hold their face value.
  [[nodiscard]] const GaussianData& data() const { return data_; }
  /// For each site, the steps whose readings are not exact.
  [[nodiscard]] const std::vector<std::vector<Index>>& inexact() const { return inexact_; }
  [[nodiscard]] bool gaussian() const { return gaussian_; }
  [[nodiscard]] bool uses_laplace() const {
    return !gaussian_ && problem_.approximation == Approximation::laplace;
  }

  /// The solver for most of the work, one whose log determinant is exact, and the one that gives
  /// expectation propagation its covariances. Unless the problem names one, each is the cheapest.
  [[nodiscard]] SolverKind quick_solver() const;
  [[nodiscard]] SolverKind exact_solver() const;
  [[nodiscard]] SolverKind propagation_solver() const;
  [[nodiscard]] bool iterates(SolverKind solver) const;
  [[nodiscard]] const Costs& costs() const { return costs_; }
  [[nodiscard]] std::unique_ptr<FieldSolver> make_solver(SolverKind solver) const;

 private:
  std::vector<Index> find_inexact();

  const Problem& problem_;
  bool exact_draws_;
  std::optional<SpatialField> field_;
  Matrix basis_;
  Sparse past_basis_;
  GaussianData data_;
  std::vector<std::vector<Index>> inexact_;
  bool gaussian_ = true;
  Costs costs_;
};

}  // namespace windcore
