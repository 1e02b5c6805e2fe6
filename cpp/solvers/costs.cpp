// The constants are rough. `python bench/speed.py solvers` shows what a wrong choice costs.
#include "solvers/costs.hpp"

#include <cmath>

#include "base/simd.hpp"

namespace windcore {
namespace {

// Of conjugate gradients in one likelihood, over all series: for lone gaps, and for outages.
constexpr double kFewIterations = 6, kManyIterations = 16;
constexpr double kFewSites = 100;
constexpr double kDraws = 4;  // of the field for each likelihood, in a fit and a forecast

double eigenvectors(double size) { return size * size * (5e-2 + 1.5e-3 * size); }

struct Loss {
  double rank = 0, gaps = 0, runs = 0;
};

/// A site loses at most one dimension for each gap, and for a run of them, one for each knot that
/// it touches and two for the readings on either side.
Loss loss_at(const GaussianData& data, const std::vector<Index>& inexact, Index site,
             double knot_spacing) {
  const Index steps = data.extra.cols();
  Eigen::ArrayX<bool> lost = data.extra.row(site).transpose().array() > data.common.array();
  for (const Index t : inexact) lost(t) = true;
  Loss loss;
  for (Index t = 0, run = 0; t <= steps; ++t) {
    if (t < steps && lost(t)) {
      ++run;
    } else if (run > 0) {
      const auto length = static_cast<double>(run);
      loss = {loss.rank + std::min(length, length / knot_spacing + 3), loss.gaps + length,
              loss.runs + 1};
      run = 0;
    }
  }
  return loss;
}

}  // namespace

Costs Costs::of(const SpatialField& field, const GaussianData& data,
                const std::vector<std::vector<Index>>& inexact, double knot_spacing, Index knots) {
  const Supernodes& pattern = field.supernodes();
  const auto size = static_cast<double>(knots);
  const double lanes = kLanes * (std::floor(size / kLanes) + 1);
  const auto sites = static_cast<double>(field.sites());
  const auto own = static_cast<double>(data.own.size());
  const auto entries = static_cast<double>(pattern.entries());
  Costs costs;
  double rank = 0;  // of all the gaps, or somewhat more
  double gaps = 0;
  double runs = 0;
  double path_entries = 0;
  double path_lengths = 0;
  for (const Index site : data.own) {
    const Loss loss = loss_at(data, inexact[site], site, knot_spacing);
    rank += std::min(size, loss.rank);
    gaps += loss.gaps;
    runs += loss.runs;
    pattern.climb(field.first_corner(site), [&](const Supernodes::Node& node) {
      path_entries += static_cast<double>(node.width * node.rows.size());
      path_lengths += node.width;
    });
  }
  const double pack = kLanes * (4e-5 * pattern.flops() + 1e-3 * entries);
  const double modes = lanes / kLanes * pack + eigenvectors(size);
  const double core = size * size * (8e-3 * own + 3e-4 * rank) + 1e-4 * lanes * rank * rank +
                      1.5e-5 * std::pow(rank, 3);
  const double draws = kDraws * lanes * 2e-4 * entries;
  costs.low_rank = modes + draws + core + lanes * (2e-4 * path_entries + 3e-5 * own * path_lengths);
  costs.dense = pack / 3 + eigenvectors(size) + core +
                lanes * sites * sites * (2e-5 * sites + 1e-3 + 1e-4 * own) +
                sites * (2e-4 * entries + 6e-5 * sites * static_cast<double>(pattern.size()) +
                         lanes * (2e-2 + 3e-5 * own * own));
  const double iteration = lanes * (5e-4 * entries + sites * (2e-3 + 2e-4 * size));
  const double iterations = std::lerp(kManyIterations, kFewIterations, runs / std::max(gaps, 1.0));
  costs.iterating = modes + draws + 2e-3 * sites * size * size + 1.5 * iterations * iteration;
  costs.probes = modes + 4 * kManyIterations * iteration;
  costs.few_sites = sites < kFewSites;
  const double flop = field.backend() == Backend::cholmod ? 4e-5 : 5e-4;
  costs.general = size * size * (flop * size * pattern.flops() + 1e-2 * entries);
  if (costs.exact_search_pays()) costs.iterating += costs.exact() / 2;
  return costs;
}

}  // namespace windcore
