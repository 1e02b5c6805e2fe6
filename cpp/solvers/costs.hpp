// A model of the solvers' running times, from which windcore picks the fastest way to fit a set of
// wind farms. That depends on the number of sites (farms), on the mesh, and on the gaps in the
// readings.
//
// A solver computes the posterior of the field, the random process that the sites share, at its
// "knots" in time. The "exact" solvers factorise matrices. The iterating solver uses conjugate
// gradients, and its log determinant omits a term, which an exact solver or random "probe" vectors
// must estimate. "Inexact" readings are another matter: they are those that are not Gaussian, such
// as censored ones.
#pragma once

#include <algorithm>
#include <vector>

#include "latent/local_covariance.hpp"
#include "latent/problem.hpp"
#include "spde/matern.hpp"

namespace windcore {

/// The expected time of one likelihood evaluation by each solver, in microseconds on the machine of
/// docs/speed.md. The times are computed from the problem's shape and never measured, so the same
/// problem always gets the same solver.
struct SolverCosts {
  /// The time of `SolverKind::low_rank`.
  double low_rank = 0;
  /// The time of `SolverKind::dense`.
  double dense = 0;
  /// The time of `SolverKind::general`.
  double general = 0;
  /// The time of the iterating solver. It includes a share of the cost of correcting its log
  /// determinant, and of its slower sampling.
  double iterating = 0;
  /// The time of one batch of the random probe vectors that correct that log determinant.
  double probes = 0;
  /// True if there are so few sites that the hyperparameters' posterior is wide.
  bool few_sites = false;

  /// Estimates the times. `inexact` lists each site's steps with inexact readings, which cost as
  /// much as gaps. `knot_spacing` is in steps, and `knots` is the number of knots.
  static SolverCosts of(const SpatialField& field, const GaussianData& data,
                        const std::vector<std::vector<Index>>& inexact, double knot_spacing,
                        Index knots);

  /// Returns the time of the fastest exact solver.
  [[nodiscard]] double exact() const { return std::min({low_rank, dense, general}); }

  /// Returns the fastest exact solver.
  [[nodiscard]] SolverKind cheapest_exact() const {
    if (dense == exact()) return SolverKind::dense;
    return low_rank <= general ? SolverKind::low_rank : SolverKind::general;
  }

  /// Returns true if the iterating solver's log determinant should be corrected by an exact solver
  /// rather than by probes. The exact answer is preferred even if it takes somewhat longer.
  [[nodiscard]] bool exact_correction_pays() const {
    return exact() < 2 * probes + kNegligibleTime;
  }

  /// Returns true if an exact solver is fast enough to fall back on when the probes are too noisy.
  [[nodiscard]] bool exact_is_affordable() const { return exact() < 25 * probes; }

  /// Returns true if the search for the mode should finish on an exact solver, with no correction.
  [[nodiscard]] bool exact_search_pays() const { return few_sites && exact() < kNegligibleTime; }

  /// Returns true if expectation propagation should take its covariances from an exact solver.
  [[nodiscard]] bool exact_covariances_pay() const { return exact() < iterating + kNegligibleTime; }

 private:
  /// A time, in microseconds, that is always worth spending on an exact answer.
  static constexpr double kNegligibleTime = 5000;
};

}  // namespace windcore
