// Evaluates the likelihood of the wind farms' readings at the hyperparameters `theta`, with all
// latent variables integrated out, for fits and forecasts with the paper's models. Censored
// readings are replaced by "pseudo-observations", which are values with Gaussian errors. The log
// likelihood is then that of a Gaussian model, plus a correction for the replacement. A "worker" is
// a thread, and `guesses_` are earlier solutions from which an iterating solver starts.
#include "inference/marginal_likelihood.hpp"

#include <cmath>

namespace windcore {

MarginalLikelihood::MarginalLikelihood(const LatentModel& model, const Control& control)
    : model_(model),
      control_(control),
      pseudo_observations_(initial_pseudo_observations(model)),
      posteriors_(control.threads()) {}

Posterior& MarginalLikelihood::posterior(SolverKind solver, int worker) {
  return posteriors_[worker].try_emplace(solver, model_, solver).first->second;
}

void MarginalLikelihood::update_approximation(const Theta& theta, int rounds) {
  if (model_.gaussian()) return;
  const Hyperparameters hyper = Hyperparameters::from(theta, model_.problem().model);
  if (model_.uses_laplace()) {
    pseudo_observations_ = laplace_approximation(posterior(model_.main_solver(), 0), hyper,
                                                 pseudo_observations_, control_);
  } else {
    pseudo_observations_ = expectation_propagation(posterior(model_.propagation_solver(), 0), hyper,
                                                   pseudo_observations_, rounds, control_);
  }
}

void MarginalLikelihood::set_warm_start(const Theta& theta) {
  const SolverKind solver = model_.main_solver();
  // Under the Laplace approximation, `at` takes its guesses from its own Newton search.
  if (!model_.iterates(solver) || model_.uses_laplace()) return;
  if (std::isfinite(at(theta, solver, 0))) guesses_ = posterior(solver, 0).series_fields();
}

double MarginalLikelihood::at(const Theta& theta, SolverKind solver, int worker) {
  const Hyperparameters hyper = Hyperparameters::from(theta, model_.problem().model);
  try {
    if (!model_.uses_laplace()) {
      return posterior(solver, worker).condition(hyper, pseudo_observations_.data, guesses_) +
             pseudo_observations_.correction;
    }
    // The Laplace approximation needs the latent variables' mode at this very theta.
    Posterior& main_posterior = posterior(model_.main_solver(), worker);
    const PseudoObservations at_mode =
        laplace_approximation(main_posterior, hyper, pseudo_observations_, control_);
    const Fields guesses = model_.iterates(solver) ? main_posterior.series_fields() : Fields();
    return posterior(solver, worker).condition(hyper, at_mode.data, guesses) + at_mode.correction;
  } catch (const NumericalError&) {
    // A breakdown at one trial value must not end the fit. The search backs away from −∞.
    return -kInfinity;
  }
}

}  // namespace windcore
