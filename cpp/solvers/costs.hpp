#pragma once

#include <algorithm>
#include <vector>

#include "latent/chains.hpp"
#include "latent/problem.hpp"
#include "spde/matern.hpp"

namespace windcore {

/// What one likelihood is expected to take by each solver, in microseconds of the machine in
/// docs/speed.md. They follow from the problem's shape alone, so every run makes the same choice.
struct Costs {
  double low_rank = 0, dense = 0, general = 0;
  double iterating = 0;    // with its share of the correction, and of the dearer draws
  double probes = 0;       // a batch of them, for the iterating solver's log determinant
  bool few_sites = false;  // whose hyperparameters have a wide posterior

  /// `inexact`: for each site, the steps whose stand-ins count as gaps.
  static Costs of(const SpatialField& field, const GaussianData& data,
                  const std::vector<std::vector<Index>>& inexact, double knot_spacing, Index knots);

  [[nodiscard]] double exact() const { return std::min({low_rank, dense, general}); }
  [[nodiscard]] SolverKind cheapest_exact() const {
    if (dense == exact()) return SolverKind::dense;
    return low_rank <= general ? SolverKind::low_rank : SolverKind::general;
  }
  /// Beside the iterating solver's estimates, an exact answer is worth some more time.
  [[nodiscard]] bool exact_correction_pays() const { return exact() < 2 * probes + kCheap; }
  [[nodiscard]] bool exact_is_bearable() const { return exact() < 25 * probes; }
  [[nodiscard]] bool exact_search_pays() const { return few_sites && exact() < kCheap; }
  [[nodiscard]] bool exact_covariances_pay() const { return exact() < iterating + kCheap; }

 private:
  static constexpr double kCheap = 5000;
};

}  // namespace windcore
