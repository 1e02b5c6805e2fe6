#pragma once

#include <cstdint>
#include <span>

#include "inference/fit.hpp"
#include "latent/transform.hpp"

namespace windcore {

struct ForecastOptions {
  Index leads = 20;
  std::vector<Index> targets;  // rows of the readings
  Index samples = 1000;
  std::uint64_t seed = 0;
  std::optional<Transform> transform;  // none: stay on the logit scale
};

/// Joint paths of future readings, noise included, mixed over the hyperparameters.
/// `out`: (sample, lead, target), row-major. It depends on the seed, not on the thread count.
void sample(const Problem& problem, const Mixture& mixture, const ForecastOptions& options,
            std::span<double> out, const Control& control = Control());

/// Over (lead, target), row-major, on the logit scale.
struct Moments {
  Vector mean;
  Matrix covariance;
};

/// The exact moments of what `sample` draws at `theta`. Its cost suits small problems only.
Moments moments(const Problem& problem, const Theta& theta, Index leads,
                const std::vector<Index>& targets);

}  // namespace windcore
