#pragma once

#include "base/types.hpp"

namespace windcore {

/// How a reading depends on its latent value, noise included. The Laplace approximation and
/// expectation propagation both need only `evidence`, which must be log-concave in the mean.
class Likelihood {
 public:
  struct Evidence {
    double log_density;
    double slope;      // first derivative in the mean
    double curvature;  // minus the second
  };

  virtual ~Likelihood() = default;

  [[nodiscard]] virtual Index sites() const = 0;
  /// True where the reading is the latent value itself, as under the Gaussian likelihood.
  [[nodiscard]] virtual bool is_exact(Index site, double reading) const = 0;
  /// The probability of an inexact reading when its latent value is N(mean, variance).
  [[nodiscard]] virtual Evidence evidence(Index site, double reading, double mean,
                                          double variance) const = 0;
};

}  // namespace windcore
