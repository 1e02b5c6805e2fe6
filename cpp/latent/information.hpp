#pragma once

#include <vector>

#include "latent/chains.hpp"

namespace windcore {

/// M_i = B'R_i⁻¹B: what each site's readings say about the field's values at its knots.
///
/// Between two knots a Kalman filter's innovations depend on three numbers only: the values at
/// those knots, and the state it came in with. So one pass over the steps leaves nine numbers for
/// each interval, from which M_i is applied in O(knots). Four sites run side by side.
class SiteInformation {
 public:
  /// What the filters make of some (site, step) series.
  struct Reduced {
    Matrix products;                  // (series, series): y_a'R⁻¹y_b, summed over the sites
    std::vector<Matrix> projections;  // for each series B'R⁻¹y, as (knot, site)
    Matrix states;                    // (site, series): the local term at the last step
    double log_det = 0;               // Σ log|2πR_i| over the readings that are there
  };

  /// `basis`: (step, knot), with at most two neighbouring weights in a row.
  explicit SiteInformation(const Eigen::Ref<const Matrix>& basis);

  /// Runs the filters. The other methods then describe these hyperparameters and data.
  Reduced filter(const Hyper& hyper, const GaussianData& data,
                 const std::vector<const Matrix*>& series);

  [[nodiscard]] Index knots() const { return knots_; }
  /// As in the data.
  [[nodiscard]] const Vector& active() const { return active_; }
  [[nodiscard]] const std::vector<Index>& own() const { return own_; }
  /// (site): the variance of an active site's local term at the last step, given the field.
  [[nodiscard]] const Vector& end_variance() const { return end_variance_; }

  /// (knot, knot): that of a site with the common gaps, of one site, and one near the sites' mean.
  [[nodiscard]] Matrix common() const;
  [[nodiscard]] Matrix at(Index site) const;
  [[nodiscard]] Matrix typical() const;

  /// M_i x_i, for a (knot, site) x.
  [[nodiscard]] Matrix times(const Eigen::Ref<const Matrix>& x) const;
  /// (mode, site): the diagonal of V'M_iV, for (knot, mode) `modes`.
  [[nodiscard]] Matrix diagonals(const Matrix& modes) const;
  /// Maps (root_size, site) standard normal numbers to (knot, site) with the covariances M_i.
  [[nodiscard]] Matrix root_times(const Eigen::Ref<const Matrix>& normals) const;
  [[nodiscard]] Index root_size() const { return 3 * intervals(); }
  /// (knot, site): the local term at the last step that would explain each column of the basis.
  [[nodiscard]] Matrix knot_states() const;

 private:
  [[nodiscard]] Index intervals() const { return std::ssize(starts_) - 1; }
  [[nodiscard]] Index sites() const { return active_.size(); }
  [[nodiscard]] Vector links_of(Index block, Index lane) const;
  [[nodiscard]] Matrix dense(const Vector& links) const;

  Index knots_;
  std::vector<Index> starts_;  // the first step after each knot, and then the end
  Matrix weights_;             // (2, step): of the knots before and after
  Vector active_, end_variance_;
  std::vector<Index> own_;
  std::vector<Index> blocks_;  // for each four sites, their column of `links_`; 0 is the common one
  Matrix links_;               // (interval × 9 × lane, block)
};

}  // namespace windcore
