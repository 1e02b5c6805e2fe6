#pragma once

#include <map>

#include "solvers/stand_ins.hpp"

namespace windcore {

/// log p(readings | theta) under any likelihood, with a workspace for each thread.
class Evidence {
 public:
  /// Both arguments must outlive the object.
  Evidence(const LatentModel& model, const Control& control);

  /// Brings the stand-ins up to date at `theta`, with at most `rounds` of expectation propagation.
  /// Laplace then starts from them; expectation propagation holds them fixed.
  void settle(const Theta& theta, int rounds = 60);
  /// An iterating solver starts from its solutions at `theta` from now on. All threads share them,
  /// so that no result depends on which thread computed what before.
  void anchor(const Theta& theta);
  [[nodiscard]] const StandIns& stand_ins() const { return stand_ins_; }
  /// Continues from stand-ins that another model of the same problem has settled.
  void adopt(StandIns stand_ins) { stand_ins_ = std::move(stand_ins); }

  /// −∞ if it cannot be computed. Otherwise `posterior(solver, worker)` is now at `theta`.
  double at(const Theta& theta, SolverKind solver, int worker);
  Posterior& posterior(SolverKind solver, int worker);

 private:
  const LatentModel& model_;
  const Control& control_;
  StandIns stand_ins_;
  Fields guesses_;
  std::vector<std::map<SolverKind, Posterior>> posteriors_;
};

}  // namespace windcore
