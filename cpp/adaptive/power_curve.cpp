// Fits and applies the generic power curve, which turns forecast wind speed into power while
// windcore's default model has little history to learn from. Power is a "share" of capacity.
//
// Each site (wind farm) has one "factor" on its forecast speed. A grid search estimates its
// logarithm, and a normal hierarchical model shrinks that towards the mean of the "fleet" of all
// sites. A forecast takes the wind to be normal, and maps its quantiles at 16 probabilities, or
// "levels", through the piecewise linear curve. Speeds are in m/s.
#include "adaptive/power_curve.hpp"

#include <algorithm>
#include <span>

#include "base/floats.hpp"

namespace windcore {
namespace {

void check_curve(const GenericCurve& curve) {
  require(!curve.speeds.empty() && curve.speeds.size() == curve.shares.size() &&
              std::ranges::adjacent_find(curve.speeds, std::greater_equal()) == curve.speeds.end(),
          "a power curve needs a share for each speed, and speeds that rise");
}

/// Replaces speeds by shares. It adds up every segment's rise, which vectorises where a search for
/// the right segment would not.
WINDCORE_KERNEL void apply_curve(const GenericCurve& curve, const float* speeds, Index count,
                                 float* __restrict shares) {
  std::fill_n(shares, count, curve.shares[0]);
  for (std::size_t k = 1; k < curve.speeds.size(); ++k) {
    const float start = curve.speeds[k - 1];
    const float length = curve.speeds[k] - start;
    const float slope = (curve.shares[k] - curve.shares[k - 1]) / length;
    for (Index i = 0; i < count; ++i) {
      float along = speeds[i] - start;
      along = along < 0 ? 0 : along;
      shares[i] += slope * (along > length ? length : along);
    }
  }
}

/// Returns each site's log factor with the least absolute error, from a grid between ±0.8.
Eigen::ArrayXd best_log_factors(const GenericCurve& curve, const FloatView& speeds,
                                const FloatView& shares) {
  Eigen::ArrayXd best = Eigen::ArrayXd::Zero(speeds.cols());
  Eigen::ArrayXd least_errors = best + kInfinity;
  FloatRows modelled(speeds.rows(), speeds.cols());
  for (int step = -16; step <= 16; ++step) {
    const float log_factor = 0.05F * static_cast<float>(step);
    const FloatRows scaled = std::exp(log_factor) * speeds;
    apply_curve(curve, scaled.data(), scaled.size(), modelled.data());
    // The small penalty settles a tie, as in a calm, in favour of no change.
    modelled = (modelled.cwiseMax(0) - shares).array().abs() + 0.02F * std::abs(log_factor);
    const Eigen::ArrayXd errors =
        (speeds + shares).array().isNaN().select(0, modelled).colwise().sum().cast<double>();
    best = (errors < least_errors).select(log_factor, best);
    least_errors = least_errors.min(errors);
  }
  return best;
}

}  // namespace

FloatRows fit_speed_factors(const GenericCurve& curve, const FloatView& speeds,
                            const FloatView& shares, const Vector& days) {
  check_curve(curve);
  const Index sites = speeds.cols();
  require(speeds.rows() == shares.rows() && shares.cols() == sites && days.size() == sites,
          "each speed needs a share, and each site its days");
  // The extra last entry is a new site. It has almost no history, and so gets the fleet's factor.
  Eigen::ArrayXd estimates = Eigen::ArrayXd::Zero(sites + 1);
  Eigen::ArrayXd history = Eigen::ArrayXd::Constant(sites + 1, 1e-9);  // days
  if (speeds.size() > 0) estimates.head(sites) = best_log_factors(curve, speeds, shares);
  history.head(sites) += days.array();
  const double fleet_variance = curve.fleet_sd * curve.fleet_sd;
  const double site_variance = curve.site_sd * curve.site_sd;
  // A site's estimate differs from the fleet's mean by its own noise and by its true difference.
  const Eigen::ArrayXd precisions = 1 / (curve.daily_sd * curve.daily_sd / history + site_variance);
  // The error that all sites share does not average out over sites, but only over days.
  const double fleet_noise =
      1 / precisions.sum() + curve.daily_shared_sd * curve.daily_shared_sd / history.maxCoeff();
  const double fleet_weight = fleet_variance / (fleet_variance + fleet_noise);
  const double fleet = fleet_weight * (precisions * estimates).sum() / precisions.sum();
  const Eigen::ArrayXd site_weights = site_variance * precisions;
  Matrix posterior(sites + 1, 2);
  // The columns are the mean and the sd. Each site's variance includes all of the fleet's.
  posterior << fleet + site_weights * (estimates - fleet),
      ((1 - site_weights) * site_variance + (1 - fleet_weight) * fleet_variance).sqrt();
  return posterior.cast<float>();
}

FloatRows power_curve_quantiles(const GenericCurve& curve, const FloatView& speeds,
                                const FloatView& factors) {
  check_curve(curve);
  require(factors.rows() > 0 && factors.cols() == 2, "each factor needs a mean and an sd");
  const Eigen::ArrayXf medians = factors.col(0).array().exp();
  FloatRows quantiles(speeds.size(), kLevels);
  FloatRows winds(speeds.cols(), kLevels);
  for (Index row = 0; row < speeds.rows(); ++row) {
    for (Index site = 0; site < speeds.cols(); ++site) {
      const Index own = std::min(site, factors.rows() - 1);
      const float speed = speeds(row, site) * medians(own);
      const float forecast_sd = curve.error + curve.relative_error * speed;
      const float factor_sd = factors(own, 1) * speed;
      const float sd = std::sqrt(forecast_sd * forecast_sd + factor_sd * factor_sd);
      for (Index k = 0; k < kLevels; ++k) winds(site, k) = speed + sd * score_of_level(k);
    }
    apply_curve(curve, winds.data(), winds.size(), &quantiles(row * speeds.cols(), 0));
  }
  for (Index i = 0; i < quantiles.rows(); ++i) {
    const std::span<float> levels(&quantiles(i, 0), kLevels);
    if (!std::ranges::is_sorted(levels)) std::ranges::sort(levels);
  }
  return quantiles;
}

}  // namespace windcore
