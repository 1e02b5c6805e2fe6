// Reduces each wind farm's readings to what they say about the field, the random process in space
// and time that the farms share. Every fit and forecast with the paper's models starts with this
// step, so that the solvers work on a few times (the field's "knots") rather than on every reading.
//
// At site (farm) i, the readings are y = B x + X β + u. Here x holds the field's values at the
// knots, and B interpolates from the knots to the readings' time steps. X β are the fixed effects:
// the intercept and any weather covariates. u is the site's own "local" AR(1) term plus noise, with
// covariance R_i. A Kalman filter (Durbin and Koopman, 2012) integrates u out, which leaves the
// information matrix M_i = B'R_i⁻¹B and the vector B'R_i⁻¹y. This file does not estimate β. It
// filters the covariates like the readings, so that the caller can.
//
// A site is "active" if it has any reading. An active site is "regular" if none of its readings is
// censored, and it lacks only the steps that every site lacks. Regular sites all have the same M_i.
// The other active sites are "irregular", and each has its own.
#pragma once

#include <vector>

#include "latent/local_covariance.hpp"

namespace windcore {

/// Represents the (knot, knot) information matrix M_i of every site.
///
/// When the filter runs on a series B x, its innovations (one-step prediction errors) between two
/// knots are linear in only three inputs: x at those two knots, and the filter's state at the start
/// of the interval. Each interval therefore has a "summary" of nine numbers. Six are the distinct
/// entries of the symmetric 3 × 3 information matrix of those inputs, and three are the inputs'
/// weights in the state at the interval's end. With the summaries, a product with M_i takes time
/// proportional to the number of knots.
///
/// A "group" is four consecutive sites, which are processed at once in the four positions ("lanes")
/// of a SIMD vector. A "block" is one column of `summaries_`, and holds the summaries for a group.
class SiteInformation {
 public:
  /// The sufficient statistics of several (site, step) series y_a, such as readings and covariates.
  struct FilteredSeries {
    /// (series, series): y_a'R_i⁻¹y_b, summed over the active sites.
    Matrix products;
    /// For each series, B'R_i⁻¹y as (knot, site).
    std::vector<Matrix> projections;
    /// (site, series): the filtered local term at the last step, if the series had no other
    /// component.
    Matrix states;
    /// log|2πR_i|, summed over the active sites. Missing readings are left out of R_i.
    double log_det = 0;
  };

  /// Takes B as (step, knot). In each row, only one knot or two neighbouring ones may have a
  /// weight.
  explicit SiteInformation(const Eigen::Ref<const Matrix>& basis);

  /// Runs the Kalman filters over each of the `series`, with the gaps and variances of `data`, and
  /// returns their statistics. All methods below then refer to this `hyper` and `data`.
  FilteredSeries filter(const Hyperparameters& hyper, const GaussianData& data,
                        const std::vector<const Matrix*>& series);

  /// Returns the number of knots.
  [[nodiscard]] Index knots() const { return knots_; }

  /// Returns, for each site, 1 if it has any reading and 0 if not.
  [[nodiscard]] const Vector& active() const { return active_; }

  /// Returns the rows of the irregular sites, ascending.
  [[nodiscard]] const std::vector<Index>& irregular_sites() const { return irregular_sites_; }

  /// Returns, for each active site, the variance of its local term at the last step, given its
  /// readings, the field and the fixed effects.
  [[nodiscard]] const Vector& end_variance() const { return end_variance_; }

  /// Returns the information matrix that all regular sites share.
  [[nodiscard]] Matrix common() const;

  /// Returns M_i for one site. It is zero if the site has no readings.
  [[nodiscard]] Matrix of_site(Index site) const;

  /// Returns a matrix close to the mean of M_i over the active sites. It is built from the mean of
  /// their interval summaries.
  [[nodiscard]] Matrix typical() const;

  /// Returns M_i x_i for each site i. Both `x` and the result are (knot, site).
  [[nodiscard]] Matrix times(const Eigen::Ref<const Matrix>& x) const;

  /// Returns the diagonal of V'M_iV for each site, as (mode, site). `modes` is V, as (knot, mode).
  /// Its columns may be any vectors over the knots, such as a solver's basis in time.
  [[nodiscard]] Matrix diagonals(const Matrix& modes) const;

  /// Maps standard normal numbers, as (root_size(), site), linearly to a (knot, site) matrix whose
  /// column i has the covariance M_i.
  [[nodiscard]] Matrix root_times(const Eigen::Ref<const Matrix>& normals) const;

  /// Returns the number of normal numbers that `root_times` needs for each site.
  [[nodiscard]] Index root_size() const { return 3 * intervals(); }

  /// Returns, as (knot, site), the filtered local term at the last step when the series is that
  /// knot's column of B. The filter is linear, so this gives the last state for any series B x.
  [[nodiscard]] Matrix knot_states() const;

 private:
  [[nodiscard]] Index intervals() const { return std::ssize(starts_) - 1; }
  [[nodiscard]] Index sites() const { return active_.size(); }

  /// Returns the interval summaries of the site in one lane of one block.
  [[nodiscard]] Vector summaries_of(Index block, Index lane) const;

  /// Returns the information matrix that one site's interval summaries represent.
  [[nodiscard]] Matrix dense(const Vector& summaries) const;

  Index knots_;
  std::vector<Index> starts_;  // the first step of each interval, and then the number of steps
  Matrix weights_;             // (2, step): B's weights on the knots before and after the step
  Vector active_;
  Vector end_variance_;
  std::vector<Index> irregular_sites_;
  /// For each group, the index of its block. Groups without an irregular site share block 0.
  std::vector<Index> blocks_;
  Matrix summaries_;  // (interval × 9 × lane, block): the interval summaries
};

}  // namespace windcore
