#include "inference/evidence.hpp"

#include <cmath>

namespace windcore {

Evidence::Evidence(const LatentModel& model, const Control& control)
    : model_(model),
      control_(control),
      stand_ins_(first_stand_ins(model)),
      posteriors_(control.threads()) {}

Posterior& Evidence::posterior(SolverKind solver, int worker) {
  return posteriors_[worker].try_emplace(solver, model_, solver).first->second;
}

void Evidence::settle(const Theta& theta, int rounds) {
  if (model_.gaussian()) return;
  const Hyper hyper = Hyper::from(theta, model_.problem().model);
  if (model_.uses_laplace()) {
    stand_ins_ = laplace(posterior(model_.quick_solver(), 0), hyper, stand_ins_, control_);
  } else {
    stand_ins_ =
        propagate(posterior(model_.propagation_solver(), 0), hyper, stand_ins_, rounds, control_);
  }
}

void Evidence::anchor(const Theta& theta) {
  const SolverKind solver = model_.quick_solver();
  if (!model_.iterates(solver) || model_.uses_laplace()) return;
  if (std::isfinite(at(theta, solver, 0))) guesses_ = posterior(solver, 0).explained_fields();
}

double Evidence::at(const Theta& theta, SolverKind solver, int worker) {
  const Hyper hyper = Hyper::from(theta, model_.problem().model);
  try {
    if (!model_.uses_laplace()) {
      return posterior(solver, worker).condition(hyper, stand_ins_.data, guesses_) +
             stand_ins_.correction;
    }
    Posterior& quick = posterior(model_.quick_solver(), worker);
    const StandIns found = laplace(quick, hyper, stand_ins_, control_);
    const Fields guesses = model_.iterates(solver) ? quick.explained_fields() : Fields();
    return posterior(solver, worker).condition(hyper, found.data, guesses) + found.correction;
  } catch (const NumericalError&) {
    return -kInfinity;
  }
}

}  // namespace windcore
