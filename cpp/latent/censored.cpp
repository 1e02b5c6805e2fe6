// Computes the censored normal (Tobit) likelihood (Tobin, 1958), with which a fit handles wind
// farms that stand at zero or at their highest output. Such a reading says only that the model's
// Gaussian value lies beyond the bound. A reading between the bounds is "exact": it equals that
// value.
//
// The results are a log probability, its derivative by the Gaussian's mean (the slope), and minus
// its second derivative (the curvature). φ and Φ are the standard normal density and distribution
// function.
#include "latent/censored.hpp"

#include <cmath>
#include <utility>

namespace windcore {

Likelihood::Evidence log_normal_cdf(double z) {
  const double log_pdf = -(z * z + kLogTwoPi) / 2;
  if (z < -6) {
    // Far in the lower tail, φ/Φ is almost −z, so computing φ/Φ + z would lose its digits.
    // Laplace's continued fraction for the Mills ratio gives that small excess directly.
    double excess = 0;
    for (int k = 30; k >= 1; --k) excess = k / (excess - z);
    const double slope = excess - z;
    return {log_pdf - std::log(slope), slope, slope * excess};
  }
  const double tail = std::erfc(std::abs(z) / std::numbers::sqrt2) / 2;
  const double log_cdf = z < 0 ? std::log(tail) : std::log1p(-tail);
  const double slope = std::exp(log_pdf - log_cdf);
  return {log_cdf, slope, slope * (slope + z)};
}

Censored::Censored(Vector lower, Vector upper)
    : lower_(std::move(lower)), upper_(std::move(upper)) {
  require(lower_.size() == upper_.size() && (lower_.array() < upper_.array()).all(),
          "each site needs a lower bound that is below its upper bound");
}

bool Censored::is_exact(Index site, double reading) const {
  return lower_(site) < reading && reading < upper_(site);
}

Likelihood::Evidence Censored::evidence(Index site, double reading, double mean,
                                        double variance) const {
  const bool at_lower_bound = reading <= lower_(site);
  // The sign turns the probability of lying below the lower bound into the same form, Φ(z).
  const double scale = (at_lower_bound ? -1 : 1) / std::sqrt(variance);
  const Evidence standard =
      log_normal_cdf((mean - (at_lower_bound ? lower_(site) : upper_(site))) * scale);
  return {standard.log_density, standard.slope * scale, standard.curvature / variance};
}

}  // namespace windcore
