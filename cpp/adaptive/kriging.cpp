// Implements the kriging by which windcore's default model forecasts sites (wind farms) that have
// little or no history. "Targets" borrow the sampled scenarios, or "paths", of nearby "donors".
//
// Paths hold "shares" (power divided by capacity), and are interpolated as logits by ordinary
// kriging. A "level" here is such a kriged logit. Interpolation alone would be too sure, so each
// target also gets an AR(1) error in time. Kriging theory gives the errors' correlation between
// targets. Their size and persistence are measured by leaving out each donor in turn.
//
// `lean_on_analogues` is separate. It averages quantiles over sites with similar forecast wind.
#include "adaptive/kriging.hpp"

#include <Eigen/Cholesky>
#include <algorithm>
#include <array>
#include <vector>

#include "adaptive/neighbours.hpp"
#include "base/random.hpp"
#include "network/product.hpp"

namespace windcore {
namespace {

constexpr Index kLanesPerTask = 64;  // samples that are drawn side by side
// The error's size is tabulated at these levels of the neighbours, in logits.
constexpr double kLowestLevel = -3;
constexpr double kLevelStep = 0.5;
constexpr Index kTabulatedLevels = 13;

template <std::size_t Size>
/// Evaluates a polynomial by Horner's rule. The constant coefficient comes first.
double polynomial(const std::array<double, Size>& coefficients, double x) {
  double sum = 0;
  for (std::size_t k = Size; k-- > 0;) sum = sum * x + coefficients[k];
  return sum;
}

/// Returns x K₁(x), which is the Matérn correlation of smoothness 1, to about 1e-7 (Abramowitz and
/// Stegun, formulas 9.8.3, 9.8.7 and 9.8.8). Not every standard library has the Bessel functions.
double matern_correlation(double x) {
  constexpr std::array kBesselI{0.5,        0.87890594, 0.51498869, 0.15084934,
                                0.02658733, 0.00301532, 0.00032411};
  constexpr std::array kNear{1.,          0.15443144,  -0.67278579, -0.18156897,
                             -0.01919402, -0.00110404, -0.00004686};
  constexpr std::array kFar{1.25331414,  0.23498619, -0.03655620, 0.01504268,
                            -0.00780353, 0.00325614, -0.00068245};
  if (x > 2) return std::sqrt(x) * std::exp(-x) * polynomial(kFar, 2 / x);
  if (x == 0) return 1;
  return x * x * std::log(x / 2) * polynomial(kBesselI, x * x / (3.75 * 3.75)) +
         polynomial(kNear, x * x / 4);
}

double distance_km(const KrigingCovariance& covariance, Index a, Index b) {
  return (covariance.places.row(a) - covariance.places.row(b)).norm();
}

Matrix site_correlations(const KrigingCovariance& covariance, const std::vector<Index>& sites) {
  // With this convention, the Matérn correlation is about 0.14 at a distance of one range.
  const double kappa = std::sqrt(8.) / covariance.range_km;
  Matrix correlations = Matrix::Identity(std::ssize(sites), std::ssize(sites));
  for (Index i = 0; i < correlations.rows(); ++i) {
    for (Index j = 0; j < i; ++j) {
      correlations(i, j) = correlations(j, i) =
          covariance.field_share *
          matern_correlation(kappa * distance_km(covariance, sites[i], sites[j]));
    }
  }
  return correlations;
}

/// One site's ordinary kriging from the nearest donors other than itself.
struct KrigingWeights {
  Index site;
  std::vector<Index> donors;
  Vector weights;       // which sum to one
  double variance = 0;  // of the error, as a share of a site's variance

  KrigingWeights(Index target, std::span<const Index> all_donors,
                 const KrigingCovariance& covariance, Index most)
      : site(target) {
    std::vector<std::pair<double, Index>> by_distance;
    for (const Index donor : all_donors) {
      if (donor != site) by_distance.emplace_back(distance_km(covariance, site, donor), donor);
    }
    const Index count = std::min(most, std::ssize(by_distance));
    std::ranges::partial_sort(by_distance, by_distance.begin() + count);
    for (Index k = 0; k < count; ++k) donors.push_back(by_distance[k].second);
    std::vector<Index> with_site = donors;
    with_site.push_back(site);
    const Matrix correlations = site_correlations(covariance, with_site);
    const Eigen::LLT<Matrix> factor(correlations.topLeftCorner(count, count));
    const Vector with_target = correlations.col(count).head(count);
    // Start from simple kriging's weights. A Lagrange multiplier then makes them sum to one.
    const Vector simple = factor.solve(with_target);
    const Vector of_ones = factor.solve(Vector::Ones(count));
    const double multiplier = (1 - simple.sum()) / of_ones.sum();
    weights = simple + multiplier * of_ones;
    variance = 1 - weights.dot(with_target) + multiplier;
  }

  /// Returns the kriged logit at each step of the (step, site) logits. A donor without a reading
  /// takes the others' mean, and the result is NaN if none has one.
  [[nodiscard]] Eigen::ArrayXd past_levels(const Matrix& logits) const {
    const Eigen::ArrayXXd around = logits(Eigen::all, donors);
    const Matrix missing = around.isNaN().cast<double>();
    const Matrix known = around.isNaN().select(0, around);
    const Eigen::ArrayXd mean =
        known.rowwise().sum().array() / (1 - missing.array()).rowwise().sum();
    return (known * weights).array() + mean * (missing * weights).array();
  }
};

/// The size and the persistence of the kriging error, per unit of its theoretical sd.
struct KrigingErrors {
  Eigen::ArrayXd sds;  // at the tabulated levels
  double autocorrelation;

  [[nodiscard]] double sd_at(double level) const {
    const double position =
        std::clamp<double>((level - kLowestLevel) / kLevelStep, 0, kTabulatedLevels - 1);
    const Index below = std::min(static_cast<Index>(position), kTabulatedLevels - 2);
    return sds(below) + (position - static_cast<double>(below)) * (sds(below + 1) - sds(below));
  }
};

/// Measures the kriging error by predicting donors from the other donors, in (step, site) logits.
/// With too few data, it returns the sd and the autocorrelation that `covariance` assumes.
KrigingErrors cross_validate(const Matrix& logits, std::span<const Index> donors,
                             const KrigingCovariance& covariance, const KrigingOptions& options) {
  KrigingErrors errors{Eigen::ArrayXd::Constant(kTabulatedLevels, covariance.sd),
                       covariance.autocorrelation};
  if (std::ssize(donors) < std::max<Index>(options.fewest_donors, 2)) return errors;
  const Eigen::ArrayXd grid = Eigen::ArrayXd::LinSpaced(
      kTabulatedLevels, kLowestLevel, kLowestLevel + kLevelStep * (kTabulatedLevels - 1));
  Eigen::ArrayXd kernel_sums = 0 * grid;
  Eigen::ArrayXd kernel_squares = 0 * grid;
  double count = 0;
  double squares = 0;
  double changes = 0;
  double squared_changes = 0;
  const Index every = 1 + std::ssize(donors) / options.most_validated;
  for (Index k = 0; k < std::ssize(donors); k += every) {
    const KrigingWeights kriging(donors[k], donors, covariance, options.nearest_donors);
    const Eigen::ArrayXd levels = kriging.past_levels(logits);
    const Eigen::ArrayXd error =
        (logits.col(kriging.site).array() - levels) / std::sqrt(kriging.variance);
    for (Index t = 0; t < error.size(); ++t) {
      if (std::isnan(error(t))) continue;
      const Eigen::ArrayXd kernel = (-((levels(t) - grid) / options.bandwidth).square() / 2).exp();
      kernel_sums += kernel;
      kernel_squares += kernel * error(t) * error(t);
      squares += error(t) * error(t);
      ++count;
      if (t == 0 || std::isnan(error(t - 1))) continue;
      squared_changes += std::pow(error(t) - error(t - 1), 2);
      ++changes;
    }
  }
  if (count < static_cast<double>(options.fewest_errors) || changes == 0) return errors;
  const double variance = squares / count + 1e-6;
  const double prior = options.prior_share * count;
  // The sds are a kernel regression of the squared errors, shrunk towards their overall mean. The
  // autocorrelation ρ follows from the mean squared change, which is 2 (1 − ρ) × the variance.
  return {((kernel_squares + prior * variance) / (kernel_sums + prior)).sqrt(),
          std::clamp(1 - squared_changes / changes / (2 * variance), 0., 0.999)};
}

/// Returns the Cholesky factor of the covariance between the targets' kriging errors. `sites` holds
/// the donors that are used and then the targets, and `members` holds positions in it.
FloatRows error_root(const KrigingCovariance& covariance, const std::vector<Index>& sites,
                     const IndexRows& members, const FloatRows& weights) {
  const Index targets = members.rows();
  // Each error is a target less a weighted sum of donors. That map is applied from both sides.
  const auto to_errors = [&](const FloatRows& by_site) {
    return FloatRows(by_site.bottomRows(targets) - weighted_sums(members, weights, by_site));
  };
  const FloatRows correlations = site_correlations(covariance, sites).cast<float>();
  const Matrix between = to_errors(to_errors(correlations).transpose()).cast<double>();
  const Eigen::LLT<Matrix> factor(between);
  if (factor.info() != Eigen::Success) throw NumericalError("the kriging covariance is singular");
  return Matrix(factor.matrixL()).cast<float>();
}

}  // namespace

void krige_paths(std::span<double> paths, Index leads, const Matrix& recent,
                 std::span<const Index> donors, const KrigingTargets& targets,
                 const KrigingCovariance& covariance, const KrigingOptions& options,
                 std::uint64_t seed, const Control& control) {
  const Index sites = recent.cols();
  const Index count = std::ssize(targets.sites);
  const auto is_site = [&](Index site) { return site >= 0 && site < sites; };
  const auto is_target = [&](Index site) {
    return is_site(site) && std::ranges::find(donors, site) == donors.end();
  };
  require(!donors.empty() && count > 0 && std::ranges::all_of(donors, is_site) &&
              std::ranges::all_of(targets.sites, is_target) && targets.widths.size() == count,
          "kriging needs donors, and targets that are not among them");
  require(leads > 0 && std::ssize(paths) % (leads * sites) == 0 &&
              covariance.places.rows() == sites && options.nearest_donors > 0 &&
              options.most_validated > 0,
          "the paths, the readings and the places must cover the same sites");
  const auto margin = static_cast<float>(options.logit_margin);
  const auto logit = [&](const auto& shares) {
    return ((shares + margin) / (1 + margin - shares)).log();
  };
  const Matrix logits = logit(recent.array());
  const KrigingErrors errors = cross_validate(logits, donors, covariance, options);

  std::vector<Index> used;  // the donors that any target needs
  // `members` holds each target's donors, as positions in `used`.
  IndexRows members(count, std::min(options.nearest_donors, std::ssize(donors)));
  FloatRows weights(count, members.cols());
  // A target that has reported before starts from its last known error, divided by `sd_at`.
  Eigen::ArrayXf last_error = Eigen::ArrayXf::Zero(count);
  Eigen::ArrayXf remembered = Eigen::ArrayXf::Zero(count);  // its correlation with the present one
  for (Index i = 0; i < count; ++i) {
    control.check();
    const KrigingWeights kriging(targets.sites[i], donors, covariance, options.nearest_donors);
    weights.row(i) = kriging.weights.cast<float>();
    for (Index k = 0; k < members.cols(); ++k) {
      members(i, k) = std::ranges::find(used, kriging.donors[k]) - used.begin();
      if (members(i, k) == std::ssize(used)) used.push_back(kriging.donors[k]);
    }
    const Eigen::ArrayXd levels = kriging.past_levels(logits);
    for (Index t = levels.size() - 1; t >= 0; --t) {
      const double error = logits(t, kriging.site) - levels(t);
      if (std::isnan(error)) continue;
      last_error(i) = static_cast<float>(error / errors.sd_at(levels(t)));
      remembered(i) = static_cast<float>(std::pow(errors.autocorrelation, levels.size() - 1 - t));
      break;
    }
  }
  std::vector<Index> involved = used;
  involved.insert(involved.end(), targets.sites.begin(), targets.sites.end());
  const FloatRows root = error_root(covariance, involved, members, weights);

  const Index samples = std::ssize(paths) / (leads * sites);
  const auto rho = static_cast<float>(errors.autocorrelation);
  control.parallel_for((samples + kLanesPerTask - 1) / kLanesPerTask, [&](Index task, int) {
    const Index first = task * kLanesPerTask;
    const Index lanes = std::min(kLanesPerTask, samples - first);
    Random random(seed, task);
    FloatRows normals(count, kLanesPerTask);
    FloatRows shocks(count, kLanesPerTask);
    const auto draw_shocks = [&] {
      random.normals(normals.data(), normals.size());
      multiply({root.data(), count, 1}, count, normals.data(), count, kLanesPerTask, shocks.data());
    };
    draw_shocks();
    // Draw the (target, sample) errors at the last step of `recent`, given the last known ones.
    FloatRows error = (shocks.array().colwise() * (1 - remembered.square()).sqrt()).colwise() +
                      remembered * last_error;
    FloatRows lent = FloatRows::Zero(std::ssize(used), kLanesPerTask);  // the donors' shares
    for (Index lead = 0; lead < leads; ++lead) {
      control.check();
      const auto path = [&](Index lane) { return &paths[((first + lane) * leads + lead) * sites]; };
      draw_shocks();
      error = rho * error + std::sqrt(1 - rho * rho) * shocks;
      for (Index lane = 0; lane < lanes; ++lane) {
        for (Index k = 0; k < lent.rows(); ++k)
          lent(k, lane) = static_cast<float>(path(lane)[used[k]]);
      }
      FloatRows kriged = weighted_sums(members, weights, FloatRows(logit(lent.array())));
      for (Index i = 0; i < count; ++i) {
        for (Index lane = 0; lane < lanes; ++lane) {
          const double sd = targets.widths(i) * errors.sd_at(kriged(i, lane));
          kriged(i, lane) += static_cast<float>(sd) * error(i, lane);
        }
      }
      // This is the inverse of `logit`, clipped to [0, 1].
      kriged = (0.5F + (0.5F + margin) * (kriged.array() / 2).tanh()).max(0.F).min(1.F);
      for (Index lane = 0; lane < lanes; ++lane) {
        for (Index i = 0; i < count; ++i) path(lane)[targets.sites[i]] = kriged(i, lane);
      }
    }
  });
}

void lean_on_analogues(FloatOutput quantiles, const FloatView& winds,
                       std::span<const float> familiarity, const AnalogueOptions& options) {
  const Index sites = winds.rows();
  require(winds.size() > 0 && std::ssize(familiarity) == sites && quantiles.rows() % sites == 0,
          "the quantiles, the winds and the familiarity must cover the same sites");
  // For series of unit variance, half the mean squared difference is 1 − their correlation.
  const auto similarity = [&](Index a, Index b) {
    const double squares = (winds.row(a) - winds.row(b)).squaredNorm();
    return std::exp(-squares / (2 * options.scale * static_cast<double>(winds.cols())));
  };
  for (Index site = 0; site < sites; ++site) {
    if (familiarity[site] >= 1) continue;
    std::vector<std::pair<double, Index>> known;  // with the most similar first
    for (Index other = 0; other < sites; ++other) {
      if (familiarity[other] >= 1) known.emplace_back(-similarity(site, other), other);
    }
    const Index count = std::min(options.analogues, std::ssize(known));
    std::ranges::partial_sort(known, known.begin() + count);
    Matrix among = options.nugget * Matrix::Identity(count, count);
    Vector with_site(count);
    for (Index i = 0; i < count; ++i) {
      with_site(i) = -known[i].first;
      for (Index j = 0; j <= i; ++j) among(i, j) += similarity(known[i].second, known[j].second);
    }
    // Weights that are not negative, and sum to at most one, keep the quantiles in order.
    Eigen::VectorXf weights = Vector(among.llt().solve(with_site)).cwiseMax(0).cast<float>();
    weights *= 1 - familiarity[site];
    weights /= std::max(1.F, weights.sum());
    for (Index first = 0; first < quantiles.rows(); first += sites) {
      quantiles.row(first + site) *= 1 - weights.sum();
      for (Index i = 0; i < count; ++i)
        quantiles.row(first + site) += weights(i) * quantiles.row(first + known[i].second);
    }
  }
}

}  // namespace windcore
