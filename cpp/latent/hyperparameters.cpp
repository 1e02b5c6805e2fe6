// Converts the wind power models' hyperparameters between their natural scale and the unbounded
// "internal" scale on which a fit searches for them, and evaluates their priors. The internal value
// is the logarithm of an sd or a range, and log((1 + ρ) / (1 − ρ)) for a correlation ρ.
//
// Index 0 is the noise's sd. Indices 1 and 2 are the sd and correlation of the local term, an AR(1)
// process at each farm. Indices 3 to 5 are the sd, range and correlation in time of the field, a
// Matérn process that the farms share. τ and κ are that process's scale and inverse length scale.
#include "latent/hyperparameters.hpp"

#include <cmath>

#include "spde/matern.hpp"

namespace windcore {
namespace {

bool is_correlation(int index) { return index == 2 || index == 5; }

}  // namespace

bool has_hyperparameter(ModelKind model, int index) {
  if (index == 0) return true;
  // The spatial model lacks the local term, and the temporal model lacks the field.
  return model != (index < 3 ? ModelKind::spatial : ModelKind::temporal);
}

double to_natural(int index, double internal) {
  return is_correlation(index) ? std::tanh(internal / 2) : std::exp(internal);
}

double to_internal(int index, double natural) {
  return is_correlation(index) ? 2 * std::atanh(natural) : std::log(natural);
}

Hyperparameters Hyperparameters::from(const Theta& theta, ModelKind model) {
  const auto natural_value = [&](int index) {
    return has_hyperparameter(model, index) ? to_natural(index, theta(index)) : 0;
  };
  return {natural_value(0), natural_value(1), natural_value(2),
          natural_value(3), natural_value(4), natural_value(5)};
}

double Prior::log_density(double x) const {
  if (family == Family::normal) {
    return (std::log(second) - kLogTwoPi - second * (x - first) * (x - first)) / 2;
  }
  int sign = 0;  // plain lgamma writes the sign to a global, which is not thread-safe
  return first * (std::log(second) + x) - second * std::exp(x) - lgamma_r(first, &sign);
}

Priors default_priors(double extent_km) {
  const Matern centre(1, extent_km / 3);
  const Prior precision{Prior::Family::log_gamma, 1, 5e-5};
  const Prior correlation{Prior::Family::normal, 0, 0.15};
  return {precision,
          precision,
          correlation,
          Prior{Prior::Family::normal, std::log(centre.tau), 0.1},
          Prior{Prior::Family::normal, std::log(centre.kappa), 0.1},
          correlation};
}

double log_prior(const Priors& priors, const Theta& theta, ModelKind model) {
  const Matern matern(std::exp(theta(3)), std::exp(theta(4)));
  // The priors are on R-INLA's quantities, which have log precisions in place of two of the sds.
  const std::array values{-2 * theta(0),        -2 * theta(1),          theta(2),
                          std::log(matern.tau), std::log(matern.kappa), theta(5)};
  double sum = 0;
  for (int i = 0; i < kHyperCount; ++i) {
    if (has_hyperparameter(model, i)) sum += priors[i].log_density(values[i]);
  }
  return sum;
}

}  // namespace windcore
