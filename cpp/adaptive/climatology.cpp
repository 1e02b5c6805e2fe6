// Computes quantiles of each site's (wind farm's) long-run output, which windcore's default model
// forecasts when it knows nothing better. Output is a "share": power divided by capacity.
//
// The method is an empirical distribution function with two stages of shrinkage. It is tabulated on
// a grid of shares and counted in days, so a prior is added as so many days of made-up readings.
// The "fleet" gets the mean of the sites' counts plus a typical farm's. Each site gets its own
// counts plus the fleet's. Inverting the result gives the quantiles at 16 probabilities, or
// "levels".
#include "adaptive/climatology.hpp"

#include <algorithm>
#include <span>

namespace windcore {
namespace {

constexpr Index kShareCells = 200;  // the distribution functions are tabulated at 0, 1/200, ..., 1

/// Interpolates linearly in a table whose `from` does not fall. It is constant beyond its ends.
double interpolate(double x, std::span<const double> from, std::span<const double> to) {
  const auto after = static_cast<std::size_t>(std::ranges::upper_bound(from, x) - from.begin());
  if (after == 0) return to.front();
  if (after == from.size()) return to.back();
  const double along = (x - from[after - 1]) / (from[after] - from[after - 1]);
  return to[after - 1] + along * (to[after] - to[after - 1]);
}

}  // namespace

FloatRows fit_climatology(const FloatView& shares, double days, const ClimatologyPrior& prior) {
  require(!prior.typical_scores.empty() &&
              prior.typical_scores.size() == prior.typical_shares.size() && prior.fleet_days > 0 &&
              prior.site_days > 0,
          "the typical farm needs a share for each score, and the priors must count for something");
  const Index sites = shares.cols();
  const Vector grid = Vector::LinSpaced(kShareCells + 1, 0, 1);
  // (share, site and then the fleet): the days spent at or below that share.
  Matrix below = Matrix::Zero(grid.size(), sites + 1);
  for (Index row = 0; row < shares.rows(); ++row) {
    for (Index site = 0; site < sites; ++site) {
      if (std::isnan(shares(row, site))) continue;
      const float cell = std::ceil(std::clamp(shares(row, site), 0.F, 1.F) * kShareCells);
      below(static_cast<Index>(cell), site) += days / static_cast<double>(shares.rows());
    }
  }
  for (Index cell = 1; cell < grid.size(); ++cell) below.row(cell) += below.row(cell - 1);

  const auto reporting = static_cast<double>((below.row(kShareCells).array() > 0).count());
  Vector fleet = below.rowwise().sum() / std::max(reporting, 1.);
  for (Index cell = 0; cell < grid.size(); ++cell) {
    const double score = interpolate(grid(cell), prior.typical_shares, prior.typical_scores);
    const double typical = cell < kShareCells ? probability_below(static_cast<float>(score)) : 1;
    fleet(cell) += prior.fleet_days * typical;
  }
  // The last column has no readings of its own, so it becomes the fleet's distribution.
  below.colwise() += fleet * (prior.site_days / fleet(kShareCells));

  FloatRows quantiles(sites + 1, kLevels);
  const auto cells = static_cast<std::size_t>(grid.size());
  for (Index site = 0; site <= sites; ++site) {
    for (Index k = 0; k < kLevels; ++k) {
      const double wanted = probability_below(score_of_level(k)) * below(kShareCells, site);
      quantiles(site, k) =
          static_cast<float>(interpolate(wanted, {&below(0, site), cells}, {grid.data(), cells}));
    }
  }
  return quantiles;
}

}  // namespace windcore
