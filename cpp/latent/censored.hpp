#pragma once

#include "latent/likelihood.hpp"

namespace windcore {

/// log Φ(z) and its derivatives, accurate far into both tails.
Likelihood::Evidence log_normal_cdf(double z);

/// A reading at or beyond a bound says only that the latent value lies beyond that bound.
class Censored final : public Likelihood {
 public:
  /// (site), on the logit scale.
  Censored(Vector lower, Vector upper);

  [[nodiscard]] Index sites() const override { return lower_.size(); }
  [[nodiscard]] bool is_exact(Index site, double reading) const override;
  [[nodiscard]] Evidence evidence(Index site, double reading, double mean,
                                  double variance) const override;

 private:
  Vector lower_, upper_;
};

}  // namespace windcore
