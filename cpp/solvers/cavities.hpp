#pragma once

#include "base/control.hpp"
#include "latent/information.hpp"
#include "solvers/modes.hpp"
#include "solvers/site_columns.hpp"

namespace windcore {

/// The sites' covariances for expectation propagation, where the exact ones are too dear.
///
/// What the other sites say about a site's knots is taken to be what they would say if they all had
/// the mean information of its neighbours. That splits into modes again, and a mode's share is a
/// smooth function of its strength, which a few factorisations tabulate. It is exact where the
/// others agree, in a calm as well.
class Cavities {
 public:
  /// `field` must outlive the object, and the information's active and own sites must stay.
  Cavities(const SpatialField& field, const SiteInformation& information);

  /// As `FieldSolver::site_covariances`.
  std::vector<Matrix> site_covariances(const Hyper& hyper, const SiteInformation& information,
                                       const Control& control);

 private:
  /// The neighbours' information, weighted by how much each one's moves the site's variance.
  [[nodiscard]] Matrix surroundings(Index own, const std::vector<Matrix>& matrices,
                                    Index lane) const;

  std::vector<Index> active_;  // sites; the rest go by their places among these
  std::vector<Index> own_;
  std::vector<std::vector<Index>> neighbours_;  // of each own site
  ModeSystems systems_;
  SiteColumns columns_;
};

}  // namespace windcore
