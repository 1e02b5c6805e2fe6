// The interface for likelihoods that are not Gaussian. It lets the wind power models handle
// readings that a Gaussian cannot describe, such as those of a farm that stands at exactly zero
// (latent/censored.hpp). A site is a wind farm, and a reading is its share of capacity on the logit
// scale.
#pragma once

#include "base/types.hpp"

namespace windcore {

/// Says how a reading depends on its latent value, which is the model's Gaussian y, noise included.
///
/// A reading is "exact" if it equals its latent value. For the other, "inexact" readings, both the
/// Laplace approximation and expectation propagation need only `evidence`. To add a likelihood,
/// implement this class. Its methods may be called from several threads at once.
class Likelihood {
 public:
  /// The log probability of a reading, and its derivatives by the mean of the latent value.
  struct Evidence {
    /// The logarithm of the probability, or of the density.
    double log_density;
    /// Its first derivative.
    double slope;
    /// Minus its second derivative.
    double curvature;
  };

  virtual ~Likelihood() = default;

  /// Returns the number of sites, which must equal the number of rows of `Problem::readings`.
  [[nodiscard]] virtual Index sites() const = 0;

  /// Returns true if `reading`, at row `site`, is the latent value itself.
  [[nodiscard]] virtual bool is_exact(Index site, double reading) const = 0;

  /// Returns the log probability of an inexact `reading` at row `site`, if its latent value is
  /// normal with the given `mean` and `variance`. The log probability must be concave in the mean.
  [[nodiscard]] virtual Evidence evidence(Index site, double reading, double mean,
                                          double variance) const = 0;
};

}  // namespace windcore
