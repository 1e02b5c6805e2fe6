#pragma once

#include "solvers/posterior.hpp"

namespace windcore {

/// Future readings on the logit scale at one value of the hyperparameters, as an affine map of
/// standard normal numbers: some for the field, and the rest for the fixed effects and the sites.
/// `Real` is the precision of the map's last step: float to sample, double for exact moments.
template <class Real>
class Predictive {
 public:
  using Table = Eigen::MatrixX<Real>;

  /// `posterior` is conditioned at `hyper`. `targets`: the rows of the sites to forecast.
  Predictive(Posterior& posterior, const Hyper& hyper, const std::vector<Index>& targets);

  [[nodiscard]] Index own_size() const { return mean_.size() + std::ssize(effect_paths_); }

  /// The part of a solver's draw that the future depends on: (target, knot and then local term).
  [[nodiscard]] Matrix reduce(const Matrix& field) const;
  /// `normals`: own_size() of them. `out`: (lead, target), row-major.
  void path(Table reduced, const Real* normals, Real* out) const;

 private:
  void set_means(Posterior& posterior);
  void set_innovations(const Hyper& hyper);
  [[nodiscard]] Matrix extrapolate(const Matrix& field, const Vector& state) const;

  const Posterior& posterior_;
  const std::vector<Index>& targets_;
  double rho_;
  Index first_knot_ = 0;             // that any lead depends on
  Matrix future_modes_;              // (mode, knot from first_knot_)
  Matrix state_modes_;               // (mode, site): how a mode shifts the local term
  Table mean_;                       // (target, lead)
  std::vector<Table> effect_paths_;  // the same shape, for one sd of each whitened effect
  Table sd_, gain_;                  // (target, lead): local term and noise in innovation form
};

}  // namespace windcore
