#include "inference/start.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <numeric>
#include <utility>
#include <vector>

namespace windcore {
namespace {

constexpr Index kMostCentres = 50, kMostTimes = 48, kFewestPairs = 100;

template <class Values>
double mean_of_known(const Values& values, double otherwise) {
  const auto known = static_cast<double>((!values.isNaN()).count());
  return known > 0 ? values.isNaN().select(0, values).sum() / known : otherwise;
}

struct Spread {
  double local, field;  // variances
  double range_km;
};

/// (pair, 2): the distance and half the mean square difference, between some sites and others that
/// are their 1st, 2nd, 4th, ... nearest.
Matrix spatial_variogram(const Problem& problem) {
  require(problem.places.allFinite(), "places must be finite pairs of coordinates");
  const Index sites = problem.readings.rows();
  const Index stride = 1 + problem.readings.cols() / kMostTimes;
  Matrix y(1 + (problem.readings.cols() - 1) / stride, sites);
  for (Index t = 0; t < y.rows(); ++t) y.row(t) = problem.readings.col(t * stride);
  std::vector<Index> order(sites);
  std::iota(order.begin(), order.end(), 0);
  std::vector<double> pairs;
  for (Index site = 0; site < sites; site += 1 + sites / kMostCentres) {
    const Vector squares =
        (problem.places.rowwise() - problem.places.row(site)).rowwise().squaredNorm();
    const auto nearer = [&](Index a, Index b) {
      return std::pair(squares(a), a) < std::pair(squares(b), b);
    };
    auto end = order.end();
    for (auto rank = static_cast<Index>(std::bit_floor<std::size_t>(sites - 1)); rank > 0;
         rank /= 2) {
      std::nth_element(order.begin(), order.begin() + rank, end, nearer);
      end = order.begin() + rank;
      const double found = mean_of_known((y.col(site) - y.col(*end)).array().square(), -1);
      if (found >= 0 && *end != site)
        pairs.insert(pairs.end(), {std::sqrt(squares(*end)), found / 2});
    }
  }
  return Eigen::Map<Matrix>(pairs.data(), 2, std::ssize(pairs) / 2).transpose();
}

/// u K₁(u), to within 0.001.
Eigen::ArrayXd matern_correlation(const Eigen::ArrayXd& u) {
  return (1 + u * (2 + 7.4 * u) / (1 + 4.6 * u)).sqrt() * (-u).exp();
}

/// Fits a nugget and a Matérn, over ranges that halve every third time. The errors are relative,
/// so that the nearest pairs set the nugget.
Spread fit_spread(const Problem& problem, double variance, double extent_km) {
  Spread best{variance / 4, variance, extent_km / 4};
  const Matrix pairs = spatial_variogram(problem);
  if (pairs.rows() < kFewestPairs) return best;
  const Eigen::ArrayXd observed = pairs.col(1);
  double least = kInfinity;
  for (int rung = 2; rung < 22; ++rung) {
    const double range_km = extent_km * std::exp2(-rung / 3.0);
    const Eigen::ArrayXd u = std::sqrt(8.0) * pairs.col(0) / range_km;
    const Eigen::ArrayXd rise = 1 - matern_correlation(u);
    const Eigen::ArrayXd weights =
        (0.25 + rise).inverse().square() / (0.25 + rise).inverse().square().sum();
    const Eigen::ArrayXd centred = rise - (weights * rise).sum();
    const double slope =
        (weights * centred * observed).sum() / ((weights * centred.square()).sum() + 1e-9);
    const double field = std::clamp(slope, variance / 4, 2 * variance);
    const double local =
        std::clamp((weights * (observed - field * rise)).sum(), variance / 20, variance);
    const Eigen::ArrayXd expected = local + field * rise;
    const double misfit = (observed / expected + expected.log()).sum();  // as for mean squares
    if (misfit >= least) continue;
    least = misfit;
    best = {local, field, range_km};
  }
  return best;
}

}  // namespace

Theta starting_point(const Problem& problem, double extent_km) {
  const auto y = problem.readings.array();
  const double variance = std::max(mean_of_known((y - mean_of_known(y, 0)).square(), 1), 1e-2);
  const auto variogram = [&](Index lag) {
    const Index pairs = std::max<Index>(y.cols() - lag, 0);
    const double found = mean_of_known((y.rightCols(pairs) - y.leftCols(pairs)).square(), variance);
    return std::max(found / 2, 1e-4);
  };
  // Noise lifts the variogram by a constant; the AR(1) adds a slope of local² (1 − ρ) a step.
  const double first = variogram(1);
  const double noise = std::clamp(2 * first - variogram(2), 0.05 * first, 0.9 * first);
  const double slope = first - noise;
  const bool temporal = problem.model == ModelKind::temporal;
  const Spread spread =
      temporal ? Spread{0.7 * variance, variance, 1} : fit_spread(problem, variance, extent_km);
  const double local = std::max(spread.local, 2 * slope);
  const bool spatial = problem.model == ModelKind::spatial;
  const std::array natural{std::sqrt(spatial ? variogram(2) : noise),
                           std::sqrt(local),
                           std::min(1 - slope / local, 0.999),
                           std::sqrt(spread.field),
                           spread.range_km,
                           0.8};
  Theta theta;
  for (int i = 0; i < kHyperCount; ++i) theta(i) = to_internal(i, natural[i]);
  return theta;
}

}  // namespace windcore
