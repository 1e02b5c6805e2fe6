// Estimates each solver's running time from counts of its operations, so that windcore can pick the
// fastest for a set of wind farms. The coefficients are rough times per operation, in microseconds.
// `python bench/speed.py solvers` shows how much a wrong choice of solver costs.
//
// The solvers find the posterior of the field that the sites (farms) share. It is defined at
// "knots" in time, and splits into as many independent "modes". Those are factorised in SIMD
// "packs" of four "lanes". An "irregular" site has gaps of its own or inexact (censored) readings,
// and a "regular" one has neither.
#include "solvers/costs.hpp"

#include <cmath>

#include "base/simd.hpp"

namespace windcore {
namespace {

// Conjugate gradient iterations in one likelihood, over all series, if the gaps are single readings
// and if they are long outages.
constexpr double kFewIterations = 6;
constexpr double kManyIterations = 16;
constexpr double kFewSites = 100;  // below this number of sites, the posterior counts as wide
constexpr double kDraws = 4;       // draws of the field per likelihood, over a fit and a forecast

/// Returns the time of the eigendecomposition of a symmetric (size, size) matrix.
double eigendecomposition_time(double size) { return size * size * (5e-2 + 1.5e-3 * size); }

/// Counts of one site's own gaps, in which inexact readings are included.
struct GapCounts {
  double rank = 0;  // roughly the rank of the information that the gaps remove
  double gaps = 0;  // missing readings
  double runs = 0;  // stretches of consecutive gaps
};

/// Counts the gaps that `site` has beyond those of a regular site. A run of gaps adds at most its
/// length to the rank. It also adds at most one for each knot that it touches, and two for the
/// readings on either side.
GapCounts count_gaps(const GaussianData& data, const std::vector<Index>& inexact, Index site,
                     double knot_spacing) {
  const Index steps = data.extra_variance.cols();
  Eigen::ArrayX<bool> is_gap =
      data.extra_variance.row(site).transpose().array() > data.common_extra_variance.array();
  for (const Index t : inexact) is_gap(t) = true;
  GapCounts counts;
  for (Index t = 0, run = 0; t <= steps; ++t) {
    if (t < steps && is_gap(t)) {
      ++run;
    } else if (run > 0) {
      const auto length = static_cast<double>(run);
      counts.rank += std::min(length, length / knot_spacing + 3);
      counts.gaps += length;
      counts.runs += 1;
      run = 0;
    }
  }
  return counts;
}

}  // namespace

SolverCosts SolverCosts::of(const SpatialField& field, const GaussianData& data,
                            const std::vector<std::vector<Index>>& inexact, double knot_spacing,
                            Index knots) {
  const Supernodes& pattern = field.supernodes();
  const auto size = static_cast<double>(knots);
  // As in `ModeSystems`, there is always a spare lane for the prior's log determinant.
  const double lanes = kLanes * (std::floor(size / kLanes) + 1);
  const auto sites = static_cast<double>(field.sites());
  const auto irregular = static_cast<double>(data.irregular_sites.size());
  const auto entries = static_cast<double>(pattern.entries());
  SolverCosts costs;
  double rank = 0;  // an upper estimate of the rank of the correction for all gaps
  double gaps = 0;
  double runs = 0;
  // The low-rank solver visits the Cholesky factor along each irregular site's path in the
  // elimination tree. These count the entries and the columns on those paths.
  double path_entries = 0;
  double path_lengths = 0;
  for (const Index site : data.irregular_sites) {
    const GapCounts counts = count_gaps(data, inexact[site], site, knot_spacing);
    rank += std::min(size, counts.rank);
    gaps += counts.gaps;
    runs += counts.runs;
    pattern.visit_path_to_root(field.first_corner(site), [&](const Supernodes::Node& node) {
      path_entries += static_cast<double>(node.width * node.rows.size());
      path_lengths += node.width;
    });
  }
  // The times of the parts that several solvers share: factorising one pack of modes, factorising
  // all modes, the low-rank correction for the gaps, and sampling.
  const double pack = kLanes * (4e-5 * pattern.flops() + 1e-3 * entries);
  const double modes = lanes / kLanes * pack + eigendecomposition_time(size);
  const double correction = size * size * (8e-3 * irregular + 3e-4 * rank) +
                            1e-4 * lanes * rank * rank + 1.5e-5 * std::pow(rank, 3);
  const double draws = kDraws * lanes * 2e-4 * entries;
  costs.low_rank =
      modes + draws + correction + lanes * (2e-4 * path_entries + 3e-5 * irregular * path_lengths);
  costs.dense = pack / 3 + eigendecomposition_time(size) + correction +
                lanes * sites * sites * (2e-5 * sites + 1e-3 + 1e-4 * irregular) +
                sites * (2e-4 * entries + 6e-5 * sites * static_cast<double>(pattern.size()) +
                         lanes * (2e-2 + 3e-5 * irregular * irregular));
  const double iteration = lanes * (5e-4 * entries + sites * (2e-3 + 2e-4 * size));
  const double iterations = std::lerp(kManyIterations, kFewIterations, runs / std::max(gaps, 1.0));
  costs.iterating = modes + draws + 2e-3 * sites * size * size + 1.5 * iterations * iteration;
  costs.probes = modes + 4 * kManyIterations * iteration;
  costs.few_sites = sites < kFewSites;
  const double time_per_flop = field.backend() == Backend::cholmod ? 4e-5 : 5e-4;
  costs.general = size * size * (time_per_flop * size * pattern.flops() + 1e-2 * entries);
  // In a small problem, a search that starts by iterating still finishes on an exact solver.
  if (costs.exact_search_pays()) costs.iterating += costs.exact() / 2;
  return costs;
}

}  // namespace windcore
