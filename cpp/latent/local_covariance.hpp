// The part of the wind power models that is independent between sites (farms): a "local" AR(1)
// process plus white noise. R denotes its covariance over the time steps at one site. Fits with
// censored readings need products with R⁻¹, which the Kalman filter and smoother give in linear
// time, without forming R (Durbin and Koopman, 2012).
//
// This file also defines the form in which every fit and forecast with these models passes on its
// readings. A reading is "exact" if it gives the model's value itself, and "inexact" if it does
// not, as when it is censored at zero output.
#pragma once

#include <vector>

#include "latent/hyperparameters.hpp"

namespace windcore {

/// Readings with Gaussian errors, in the form that the Kalman filters take. They are real readings,
/// or pseudo-observations that approximate another likelihood (solvers/pseudo_observations.hpp).
///
/// A gap is a reading with infinite variance. A site is "active" if it has any reading. An active
/// site is "regular" if its readings are all exact and its only gaps are steps that every site
/// lacks, and "irregular" otherwise. All regular sites share one Kalman filter, which makes them
/// cheap.
struct GaussianData {
  /// (site, step): the readings on the logit scale, with 0 in the gaps.
  Matrix values;
  /// (site, step): the error variance that each reading has in addition to the model's noise. It is
  /// 0 for an exact reading and infinite in a gap. The matrix is empty if no site is irregular.
  Matrix extra_variance;
  /// (step): the extra variance at a regular site. It is infinite where no site has a reading, and
  /// 0 elsewhere.
  Vector common_extra_variance;
  /// (site): 1 for an active site, and 0 for a site without readings.
  Vector active;
  /// The rows of the irregular sites, ascending.
  std::vector<Index> irregular_sites;

  /// Converts (site, step) `readings` that have NaN in their gaps. `inexact` lists, in ascending
  /// order, the sites with inexact readings, which are irregular whatever their gaps.
  static GaussianData from(const Matrix& readings, const std::vector<Index>& inexact = {});

  /// Returns true if no site is irregular.
  [[nodiscard]] bool all_regular() const { return irregular_sites.empty(); }
};

/// Multiplies time series by R⁻¹. It holds one Kalman filter for each pattern of gaps and extra
/// variances, and runs them side by side.
class LocalCovariance {
 public:
  /// Makes an object without filters, to be assigned later.
  LocalCovariance() = default;

  /// Computes the filters' gains. `extra_variance` is (pattern, step), with values as in
  /// `GaussianData`.
  LocalCovariance(const Hyperparameters& hyper, const Matrix& extra_variance);

  /// Sets `out` = `series` R⁻¹. Each row of `series` is a time series, and uses the pattern of the
  /// same row. If there is only one pattern, any number of rows share it.
  void solve(const Eigen::Ref<const Matrix>& series, Matrix& out) const;

  /// Returns the diagonal of R⁻¹ for each pattern, as (pattern, step).
  [[nodiscard]] Matrix inverse_diagonal() const;

 private:
  double rho_ = 0;    // the local process's correlation from one step to the next
  Matrix precision_;  // (pattern, step): 1 / the innovation's variance, and 0 in a gap
  Matrix gain_;       // (pattern, step): the Kalman gain
};

}  // namespace windcore
