#include "inference/evidence.hpp"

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
  if (model_.problem().approximation == Approximation::laplace) {
    stand_ins_ = laplace(posterior(model_.quick_solver(), 0), hyper, stand_ins_, control_);
  } else {
    stand_ins_ =
        propagate(posterior(model_.exact_solver(), 0), hyper, stand_ins_, rounds, control_);
  }
}

double Evidence::at(const Theta& theta, SolverKind solver, int worker) {
  const Hyper hyper = Hyper::from(theta, model_.problem().model);
  try {
    if (model_.gaussian() || model_.problem().approximation != Approximation::laplace) {
      return posterior(solver, worker).condition(hyper, stand_ins_.data) + stand_ins_.correction;
    }
    const StandIns found =
        laplace(posterior(model_.quick_solver(), worker), hyper, stand_ins_, control_);
    return posterior(solver, worker).condition(hyper, found.data) + found.correction;
  } catch (const NumericalError&) {
    return -kInfinity;
  }
}

}  // namespace windcore
