#include "inference/start.hpp"

#include <algorithm>
#include <cmath>

namespace windcore {
namespace {

template <class Values>
double mean_of_known(const Values& values, double otherwise) {
  const auto known = static_cast<double>((!values.isNaN()).count());
  return known > 0 ? values.isNaN().select(0, values).sum() / known : otherwise;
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
  const double local = std::max((temporal ? 0.7 : 0.25) * variance, 2 * slope);
  const bool spatial = problem.model == ModelKind::spatial;
  const std::array natural{std::sqrt(spatial ? variogram(2) : noise),
                           std::sqrt(local),
                           std::min(1 - slope / local, 0.999),
                           std::sqrt(variance),
                           extent_km / 4,
                           0.8};
  Theta theta;
  for (int i = 0; i < kHyperCount; ++i) theta(i) = to_internal(i, natural[i]);
  return theta;
}

}  // namespace windcore
