#include "latent/hyperparameters.hpp"

#include <cmath>

#include "spde/matern.hpp"

namespace windcore {
namespace {

bool is_correlation(int index) { return index == 2 || index == 5; }

}  // namespace

bool has_hyperparameter(ModelKind model, int index) {
  if (index == 0) return true;
  return model != (index < 3 ? ModelKind::spatial : ModelKind::temporal);
}

double to_natural(int index, double internal) {
  return is_correlation(index) ? std::tanh(internal / 2) : std::exp(internal);
}

double to_internal(int index, double natural) {
  return is_correlation(index) ? 2 * std::atanh(natural) : std::log(natural);
}

Hyper Hyper::from(const Theta& theta, ModelKind model) {
  const auto at = [&](int i) { return has_hyperparameter(model, i) ? to_natural(i, theta(i)) : 0; };
  return {at(0), at(1), at(2), at(3), at(4), at(5)};
}

double Prior::log_density(double x) const {
  if (family == Family::normal) {
    return (std::log(second) - kLogTwoPi - second * (x - first) * (x - first)) / 2;
  }
  int sign = 0;  // plain lgamma writes to a global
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
  const std::array values{-2 * theta(0),        -2 * theta(1),          theta(2),
                          std::log(matern.tau), std::log(matern.kappa), theta(5)};
  double sum = 0;
  for (int i = 0; i < kHyperCount; ++i) {
    if (has_hyperparameter(model, i)) sum += priors[i].log_density(values[i]);
  }
  return sum;
}

}  // namespace windcore
