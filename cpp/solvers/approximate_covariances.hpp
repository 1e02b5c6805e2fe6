// Approximate posterior covariances, at single sites (wind farms), of the random field that the
// sites share. Expectation propagation needs them to fit readings that are censored at zero or full
// output, and uses this approximation when an exact solver would be too slow.
//
// The field is defined at a few times, its "knots". A site's "information" is the (knot, knot)
// precision that its readings add. An "active" site has readings. A "temporal mode" is a vector of
// the basis in time that makes both the prior and a given information diagonal, and its eigenvalue
// is the information about it. A "lane" is the place of one of several systems that are factorised
// together.
#pragma once

#include "base/control.hpp"
#include "latent/information.hpp"
#include "solvers/modes.hpp"
#include "solvers/site_columns.hpp"

namespace windcore {

/// Approximates the (knot, knot) posterior covariance of the field at each irregular site, which is
/// a site with its own gaps or with censored readings.
///
/// A site's posterior precision is its own information plus its cavity precision, which is what the
/// prior and all other sites contribute. The cavity precision is computed as if every other site
/// had the mean information of this site's neighbours. The problem then separates into temporal
/// modes (solvers/modes.hpp). A mode's cavity precision is a smooth function of its eigenvalue, so
/// it is interpolated from a table that a few factorisations fill.
///
/// Apart from that interpolation, the result is exact if all other sites have the same information,
/// as in a calm that censors them all.
class ApproximateCovariances {
 public:
  /// Finds the neighbours of each irregular site. `field` must outlive the object, and later calls
  /// must have the same active and irregular sites as `information`.
  ApproximateCovariances(const SpatialField& field, const SiteInformation& information);

  /// Returns the covariance of each irregular site, in the order of
  /// `information.irregular_sites()`. Throws NumericalError if a factorisation fails.
  std::vector<Matrix> site_covariances(const Hyperparameters& hyper,
                                       const SiteInformation& information, const Control& control);

 private:
  /// Returns a weighted mean of the information `matrices` of the neighbours of irregular site
  /// number `irregular`. A neighbour's weight is its squared covariance with that site in the given
  /// `lane`, which measures how much its information changes the site's variance.
  [[nodiscard]] Matrix neighbour_information(Index irregular, const std::vector<Matrix>& matrices,
                                             Index lane) const;

  std::vector<Index> active_;                   // the rows of the sites that have readings
  std::vector<Index> irregular_;                // the irregular sites, as indices into `active_`
  std::vector<std::vector<Index>> neighbours_;  // of each irregular site, as indices into `active_`
  ModeSystems systems_;                         // one lane for each entry of the table
  SiteColumns columns_;                         // for all active sites
};

}  // namespace windcore
