#include "latent/censored.hpp"

#include <cmath>
#include <utility>

namespace windcore {

Likelihood::Evidence log_normal_cdf(double z) {
  const double log_pdf = -(z * z + kLogTwoPi) / 2;
  if (z < -6) {
    // Laplace's continued fraction gives φ/Φ + z itself, where a difference would cancel.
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
  const bool low = reading <= lower_(site);
  const double scale = (low ? -1 : 1) / std::sqrt(variance);
  const Evidence unit = log_normal_cdf((mean - (low ? lower_(site) : upper_(site))) * scale);
  return {unit.log_density, unit.slope * scale, unit.curvature / variance};
}

}  // namespace windcore
