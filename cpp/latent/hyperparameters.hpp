// The three models of wind power by Lenzi, Steinsland and Pinson, their six hyperparameters, and
// the priors on those. The hyperparameters are what a fit estimates: how large the fluctuations of
// power are, how long they last, and how far they reach. The priors are parameterised as in R-INLA.
//
// A site is a wind farm, a step is the time between two readings, and a reading is the logit of a
// share of capacity. "Knots" are equally spaced times, usually several steps apart.
#pragma once

#include <array>
#include <cstdint>
#include <optional>

#include "base/types.hpp"

namespace windcore {

/// The model for the reading y(s, t) at site s and step t, on the logit scale.
///
/// Below, b is an intercept and e is white noise. The "local term" w is an independent AR(1)
/// process at each site. The "field" z is Matérn in space. In time, it is AR(1) from one knot to
/// the next, and linear between knots. Any covariates add fixed effects to each model.
enum class ModelKind : std::uint8_t {
  temporal,  ///< Model T: y = b(s) + w(s, t) + e.
  spatial,   ///< Model S-T: y = b + z(s, t) + e.
  combined   ///< Model ST+T: y = b + w(s, t) + z(s, t) + e.
};

/// The number of hyperparameters of the largest model. Arrays have this length for every model.
inline constexpr int kHyperCount = 6;

/// The hyperparameters on the internal, unbounded scale on which they are optimised and integrated.
///
/// | Index | Hyperparameter | Internal value         | Models    |
/// |-------|----------------|------------------------|-----------|
/// | 0     | noise_sd       | log sd                 | all       |
/// | 1     | local_sd       | log sd                 | T, ST+T   |
/// | 2     | local_rho      | log((1 + ρ) / (1 − ρ)) | T, ST+T   |
/// | 3     | field_sd       | log sd                 | S-T, ST+T |
/// | 4     | field_range_km | log of the range in km | S-T, ST+T |
/// | 5     | field_rho      | log((1 + ρ) / (1 − ρ)) | S-T, ST+T |
///
/// `Hyperparameters` says what each one means, and `to_internal` and `to_natural` convert them. A
/// model ignores the entries that it lacks, but they should be finite.
using Theta = Eigen::Matrix<double, kHyperCount, 1>;

/// The hyperparameters on their natural scale. Every sd is marginal, and on the logit scale.
struct Hyperparameters {
  /// The sd of the white noise.
  double noise_sd = 0;
  /// The sd of the local term.
  double local_sd = 0;
  /// The local term's correlation from one step to the next.
  double local_rho = 0;
  /// The sd of the field at a knot.
  double field_sd = 0;
  /// The distance, in km, at which the field's correlation has fallen to about 0.14.
  double field_range_km = 0;
  /// The field's correlation from one knot to the next.
  double field_rho = 0;

  /// Converts from the internal scale. The hyperparameters that `model` lacks are set to 0.
  static Hyperparameters from(const Theta& theta, ModelKind model);
};

/// Returns true if `model` has the hyperparameter at `index` of `Theta`.
bool has_hyperparameter(ModelKind model, int index);

/// Converts the hyperparameter at `index` of `Theta` from the internal scale to the natural one.
double to_natural(int index, double internal);

/// Converts the hyperparameter at `index` of `Theta` from the natural scale to the internal one.
/// The result is not finite unless an sd or a range is positive, and |ρ| < 1.
double to_internal(int index, double natural);

/// The prior distribution of one real number x. `Priors` says what x is for each hyperparameter.
struct Prior {
  /// With `normal`, x is normal. With `log_gamma`, exp(x) has a gamma distribution.
  enum class Family : std::uint8_t { normal, log_gamma };
  /// The family of the distribution.
  Family family = Family::normal;
  /// The mean of the normal distribution, or the shape of the gamma distribution.
  double first = 0;
  /// The precision (1 / variance) of the normal distribution, or the rate of the gamma
  /// distribution.
  double second = 1;

  /// Returns the logarithm of the normalised density at `x`.
  [[nodiscard]] double log_density(double x) const;
};

/// Independent priors on six functions of the hyperparameters, which are those that R-INLA uses:
///
/// - 0: the noise's log precision, −2 log noise_sd
/// - 1: the local term's log precision, −2 log local_sd
/// - 2: log((1 + ρ) / (1 − ρ)) for local_rho
/// - 3: the SPDE's log τ, where τ = 1 / (√(4π) κ field_sd)
/// - 4: the SPDE's log κ, where κ = √8 / field_range_km
/// - 5: log((1 + ρ) / (1 − ρ)) for field_rho
using Priors = std::array<Prior, kHyperCount>;

/// Returns R-INLA's default priors. Those of the field are centred on an sd of 1 and on a range of
/// a third of `extent_km`, the size of the region that the sites cover.
Priors default_priors(double extent_km);

/// Returns the log prior density of the hyperparameters that `model` has. It is the density of the
/// quantities in `Priors`. They are linear in `theta`, so the density of `theta` differs from it
/// only by a constant factor.
double log_prior(const Priors& priors, const Theta& theta, ModelKind model);

/// For each hyperparameter in the order of `Theta`, a value on the natural scale at which to hold
/// it, or std::nullopt to estimate it.
using Fixed = std::array<std::optional<double>, kHyperCount>;

}  // namespace windcore
