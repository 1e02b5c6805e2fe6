// Guesses a wind power model's hyperparameters from empirical variograms (Cressie, 1993), so that a
// fit starts its search near the answer. The readings are the sum of white noise, a "local" AR(1)
// term at each site (farm), and a Matérn "field" that the sites share. The variogram in time
// separates the noise from the local term. The variogram in space separates the local term, which
// is its nugget, from the field.
#include "inference/start.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <numeric>
#include <utility>
#include <vector>

namespace windcore {
namespace {

constexpr Index kMostCentres = 50;   // sites that are paired with their neighbours
constexpr Index kMostTimes = 48;     // steps at which a pair's readings are compared
constexpr Index kFewestPairs = 100;  // pairs of sites that a variogram fit needs

/// Returns the mean of the values that are not NaN, or `otherwise` if there are none.
template <class Values>
double mean_of_known(const Values& values, double otherwise) {
  const auto known = static_cast<double>((!values.isNaN()).count());
  return known > 0 ? values.isNaN().select(0, values).sum() / known : otherwise;
}

/// The parameters of a fitted spatial variogram.
struct VariogramFit {
  double local;  // the nugget: the variance that is independent between sites
  double field;  // the variance of the Matérn field
  double range_km;
};

/// Returns the empirical variogram as (pair, 2): the distance between two sites in km, and half the
/// mean squared difference of their readings. To keep it cheap, it pairs a subset of the sites with
/// their 1st, 2nd, 4th, ... nearest neighbours, at a subset of the steps.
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
      // The value −1 marks a pair that has no readings at the same steps.
      const double mean_square = mean_of_known((y.col(site) - y.col(*end)).array().square(), -1);
      if (mean_square >= 0 && *end != site)
        pairs.insert(pairs.end(), {std::sqrt(squares(*end)), mean_square / 2});
    }
  }
  return Eigen::Map<Matrix>(pairs.data(), 2, std::ssize(pairs) / 2).transpose();
}

/// Returns the Matérn correlation u K₁(u) for ν = 1, to within 0.001. `u` is κ times the distance.
Eigen::ArrayXd matern_correlation(const Eigen::ArrayXd& u) {
  return (1 + u * (2 + 7.4 * u) / (1 + 4.6 * u)).sqrt() * (-u).exp();
}

/// Fits a nugget plus a Matérn variogram. For each range on a geometric grid, weighted least
/// squares gives the two variances, and the range that fits best is kept. Errors count relative to
/// the variogram, so the nearest pairs determine the nugget. With too few pairs it returns a rough
/// guess.
VariogramFit fit_variogram(const Problem& problem, double variance, double extent_km) {
  VariogramFit best{variance / 4, variance, extent_km / 4};
  const Matrix pairs = spatial_variogram(problem);
  if (pairs.rows() < kFewestPairs) return best;
  const Eigen::ArrayXd observed = pairs.col(1);
  double least_misfit = kInfinity;
  for (int grid_index = 2; grid_index < 22; ++grid_index) {
    const double range_km = extent_km * std::exp2(-grid_index / 3.0);
    const Eigen::ArrayXd u = std::sqrt(8.0) * pairs.col(0) / range_km;
    const Eigen::ArrayXd unit_variogram = 1 - matern_correlation(u);
    const Eigen::ArrayXd weights = (0.25 + unit_variogram).inverse().square() /
                                   (0.25 + unit_variogram).inverse().square().sum();
    const Eigen::ArrayXd centred = unit_variogram - (weights * unit_variogram).sum();
    const double slope =
        (weights * centred * observed).sum() / ((weights * centred.square()).sum() + 1e-9);
    const double field = std::clamp(slope, variance / 4, 2 * variance);
    const double local =
        std::clamp((weights * (observed - field * unit_variogram)).sum(), variance / 20, variance);
    const Eigen::ArrayXd expected = local + field * unit_variogram;
    // The negative log likelihood of mean squares, which have scaled χ² distributions.
    const double misfit = (observed / expected + expected.log()).sum();
    if (misfit >= least_misfit) continue;
    least_misfit = misfit;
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
    const double mean_square =
        mean_of_known((y.rightCols(pairs) - y.leftCols(pairs)).square(), variance);
    return std::max(mean_square / 2, 1e-4);
  };
  // Noise adds a constant to the variogram in time. The AR(1) term adds a slope of about its
  // variance times (1 − ρ) per step.
  const double at_lag_one = variogram(1);
  const double noise =
      std::clamp(2 * at_lag_one - variogram(2), 0.05 * at_lag_one, 0.9 * at_lag_one);
  const double slope = at_lag_one - noise;
  const bool temporal = problem.model == ModelKind::temporal;
  const VariogramFit in_space = temporal ? VariogramFit{0.7 * variance, variance, 1}
                                         : fit_variogram(problem, variance, extent_km);
  const double local = std::max(in_space.local, 2 * slope);
  const bool spatial = problem.model == ModelKind::spatial;
  // The order is noise_sd, local_sd, local_rho, field_sd, field_range_km and field_rho, the last of
  // which is a fixed guess. The spatial model has no local term, so its noise must take up more.
  const std::array natural{std::sqrt(spatial ? variogram(2) : noise),
                           std::sqrt(local),
                           std::min(1 - slope / local, 0.999),
                           std::sqrt(in_space.field),
                           in_space.range_km,
                           0.8};
  Theta theta;
  for (int i = 0; i < kHyperCount; ++i) theta(i) = to_internal(i, natural[i]);
  return theta;
}

}  // namespace windcore
