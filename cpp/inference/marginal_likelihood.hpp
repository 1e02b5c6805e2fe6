// The marginal likelihood of a wind power model: the probability density of the farms' readings
// given the hyperparameters `theta`, with all latent variables integrated out. A fit searches over
// it, and a forecast draws from the posterior that each evaluation leaves behind.
//
// Gaussian readings need no approximation. Others, such as those censored at zero output, are
// replaced by "pseudo-observations", which are values with Gaussian errors. Those come from
// expectation propagation or from the Laplace approximation.
#pragma once

#include <map>

#include "solvers/pseudo_observations.hpp"

namespace windcore {

/// Evaluates log p(readings | theta). Each worker thread has its own workspace, so `at` and
/// `posterior` may be called in parallel with different `worker` numbers. The other methods may
/// not.
class MarginalLikelihood {
 public:
  /// Prepares for `control.threads()` workers. Both arguments must outlive the object.
  MarginalLikelihood(const LatentModel& model, const Control& control);

  /// Recomputes the pseudo-observations at `theta`, with at most `rounds` rounds if the method is
  /// expectation propagation. `at` then holds them fixed under that method, and starts from them
  /// under the Laplace approximation. It does nothing if the readings are Gaussian.
  void update_approximation(const Theta& theta, int rounds = 60);

  /// Solves at `theta`, and makes an iterating solver start from those solutions in later calls.
  /// All threads share this start, so no result depends on what a thread has computed before.
  void set_warm_start(const Theta& theta);

  /// Returns the current pseudo-observations.
  [[nodiscard]] const PseudoObservations& pseudo_observations() const {
    return pseudo_observations_;
  }

  /// Replaces the pseudo-observations by ones that were computed for the same problem elsewhere.
  void set_pseudo_observations(PseudoObservations computed) {
    pseudo_observations_ = std::move(computed);
  }

  /// Returns log p(readings | theta) by the given solver, or −∞ if it cannot be computed. After a
  /// finite result, `posterior(solver, worker)` is the posterior at `theta`.
  double at(const Theta& theta, SolverKind solver, int worker);

  /// Returns the workspace of one solver and worker, which is made at its first use.
  Posterior& posterior(SolverKind solver, int worker);

 private:
  const LatentModel& model_;
  const Control& control_;
  PseudoObservations pseudo_observations_;
  Fields guesses_;                                           // from `set_warm_start`
  std::vector<std::map<SolverKind, Posterior>> posteriors_;  // one map per worker
};

}  // namespace windcore
