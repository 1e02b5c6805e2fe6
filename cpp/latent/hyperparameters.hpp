#pragma once

#include <array>
#include <cstdint>
#include <optional>

#include "base/types.hpp"

namespace windcore {

/// The paper's models T, S-T and ST+T.
enum class ModelKind : std::uint8_t { temporal, spatial, combined };

inline constexpr int kHyperCount = 6;

/// The hyperparameters in the order of `Hyper`, on the scale that is searched and integrated:
/// the logarithm of each sd and of the range, and log((1 + ρ) / (1 − ρ)).
using Theta = Eigen::Matrix<double, kHyperCount, 1>;

/// Every sd is marginal, on the logit scale.
struct Hyper {
  double noise_sd = 0;
  double local_sd = 0;   // 0 in S-T
  double local_rho = 0;  // per step
  double field_sd = 0;
  double field_range_km = 0;
  double field_rho = 0;  // per knot

  static Hyper from(const Theta& theta, ModelKind model);
};

bool has_hyperparameter(ModelKind model, int index);
double to_natural(int index, double internal);
double to_internal(int index, double natural);

struct Prior {
  enum class Family : std::uint8_t { normal, log_gamma };
  Family family = Family::normal;
  double first = 0;   // mean, or shape
  double second = 1;  // precision, or rate

  [[nodiscard]] double log_density(double x) const;
};

/// In R-INLA's terms: the noise's and the local term's log precision, the local internal ρ,
/// log τ, log κ, and the field's internal ρ.
using Priors = std::array<Prior, kHyperCount>;

/// R-INLA's defaults, centred on a unit sd and a range of a third of `extent_km`.
Priors default_priors(double extent_km);

/// The normalised density on R-INLA's scale, which is linear in theta.
double log_prior(const Priors& priors, const Theta& theta, ModelKind model);

/// Values on the natural scale that are not to be estimated.
using Fixed = std::array<std::optional<double>, kHyperCount>;

}  // namespace windcore
