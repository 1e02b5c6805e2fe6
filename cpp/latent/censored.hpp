// The censored normal (Tobit) likelihood (Tobin, 1958). Wind farms often stand at exactly zero or
// at their highest output, which a Gaussian model cannot describe, so a fit can treat such readings
// as censored.
//
// A site is a wind farm, and a reading is its share of capacity on the logit scale. The "latent
// value" is the Gaussian value, noise included, that the reading would have had without the bounds.
#pragma once

#include "latent/likelihood.hpp"

namespace windcore {

/// Returns log Φ(z), where Φ is the standard normal distribution function, with its first
/// derivative and minus its second. All three stay accurate far into both tails.
Likelihood::Evidence log_normal_cdf(double z);

/// A likelihood under which a reading at or beyond a bound says only that the latent value lies
/// beyond that bound. Readings between the bounds are exact. Assign it to `Problem::likelihood`.
class Censored final : public Likelihood {
 public:
  /// Sets the bounds of each site.
  ///
  /// @param lower (site): the lower bounds on the logit scale, or −∞ where there is none.
  /// @param upper (site): the upper bounds on the logit scale, or +∞ where there is none.
  /// @throws std::invalid_argument if the sizes differ, or a lower bound is not below its upper
  ///   one.
  Censored(Vector lower, Vector upper);

  /// Returns the number of sites that have bounds.
  [[nodiscard]] Index sites() const override { return lower_.size(); }

  /// Tells whether a reading is uncensored.
  ///
  /// @param site The row of the site in `Problem::readings`.
  /// @param reading The reading, on the logit scale.
  /// @return True if the reading lies strictly between the site's bounds.
  [[nodiscard]] bool is_exact(Index site, double reading) const override;

  /// Computes the probability that the latent value lies beyond the bound that a reading has
  /// reached.
  ///
  /// @param site The row of the site in `Problem::readings`.
  /// @param reading A censored reading, on the logit scale.
  /// @param mean The mean of the latent value, on the logit scale.
  /// @param variance The variance of the latent value, which must be positive.
  /// @return The log probability, with its first derivative by `mean` and minus its second.
  [[nodiscard]] Evidence evidence(Index site, double reading, double mean,
                                  double variance) const override;

 private:
  Vector lower_;
  Vector upper_;
};

}  // namespace windcore
