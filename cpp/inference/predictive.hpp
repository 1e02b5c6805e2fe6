// Builds single paths of future wind power, at one value of the hyperparameters. A forecast with
// the paper's models consists of many such paths.
//
// A "lead" is a future time step, and a "target" is a site (farm) to forecast. A reading is the sum
// of fixed effects (an intercept and the weather's effects), the "field" that the sites share, the
// site's "local" AR(1) term, and noise. The field is defined at a few times, its "knots". A solver
// returns it as coefficients in a basis over the knots, whose vectors are the "modes".
#pragma once

#include "solvers/posterior.hpp"

namespace windcore {

/// Turns a draw of the field and some standard normal numbers into one future path on the logit
/// scale.
///
/// A path is the predictive mean plus three independent deviations: one from the fixed effects, one
/// from the field, and one from each site's local term and noise. It is an affine function of its
/// inputs. `Real` is the precision of the last stage: float for sampling, and double for exact
/// moments.
template <class Real>
class Predictive {
 public:
  /// A matrix in the precision of the paths.
  using Table = Eigen::MatrixX<Real>;

  /// Prepares to forecast the sites in the rows `targets`. `posterior` must have been conditioned
  /// at `hyper`. It and `targets` must outlive the object and stay unchanged.
  Predictive(Posterior& posterior, const Hyperparameters& hyper, const std::vector<Index>& targets);

  /// Returns the number of standard normal numbers that `path` needs besides the field's draw: one
  /// for each lead and target, and one for each fixed effect.
  [[nodiscard]] Index normals_per_path() const { return mean_.size() + std::ssize(effect_paths_); }

  /// Extracts what the future depends on from a (mode, site) draw of `FieldSolver::draw`. The
  /// result has one row per target. Its columns are the field at each knot that a lead depends on,
  /// and lastly the change that the draw implies for the local term at the last step.
  [[nodiscard]] Matrix future_inputs(const Matrix& field) const;

  /// Writes one path to `out`, as (lead, target) in row-major order. `inputs` is the result of
  /// `future_inputs`, and `normals` points to `normals_per_path()` standard normal numbers.
  void path(Table inputs, const Real* normals, Real* out) const;

 private:
  /// Sets `mean_` and `effect_paths_`.
  void set_means(Posterior& posterior);

  /// Sets `sd_` and `gain_`.
  void set_innovations(const Hyperparameters& hyper);

  /// Returns the (target, lead) forecast of one series. It takes the series' (mode, site) `field`,
  /// and its (site) filtered local term at the last step, from before the field is subtracted.
  [[nodiscard]] Matrix extrapolate(const Matrix& field, const Vector& state) const;

  const Posterior& posterior_;
  const std::vector<Index>& targets_;
  double rho_;            // the local term's correlation from one step to the next
  Index first_knot_ = 0;  // the first knot that any lead depends on
  Matrix future_modes_;   // (mode, knot from `first_knot_` on): the modes' values
  Matrix state_modes_;    // (mode, site): each mode's effect on the last local term
  Table mean_;            // (target, lead): the predictive mean
  /// For each normal number of the fixed effects, the (target, lead) change of the path per unit.
  std::vector<Table> effect_paths_;
  /// (target, lead): the sd of the innovation of the local term plus noise.
  Table sd_;
  /// (target, lead): the change of the local term per sd of that innovation.
  Table gain_;
};

}  // namespace windcore
