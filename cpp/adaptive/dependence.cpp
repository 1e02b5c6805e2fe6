// Estimates how wind farms' forecast errors are correlated between sites and over time, for the
// factor copula from which windcore's default model draws scenarios. The data are "scores": past
// errors on a standard normal scale, with NaN where they are missing.
//
// The correlations between sites are shrunk towards a prior that decays with distance. Principal
// axis factoring then gives the "loadings", each site's weights on a few shared factors. The
// autocorrelations are matched by a sum of AR(1) "terms" with the time scales `kTermHours`.
// Non-negative least squares gives each term's fraction of the variance, called its "part" or
// share.
#include "adaptive/dependence.hpp"

#include <Eigen/Eigenvalues>
#include <Eigen/QR>
#include <algorithm>

#include "base/random.hpp"
#include "network/product.hpp"

namespace windcore {
namespace {

constexpr Index kTerms = kTermHours.size();
constexpr int kFactorIterations = 20;
constexpr Index kSitesPerStrip = 64;

/// Replaces the prior's (site, site) correlations by their weighted mean with the measured ones.
/// Returns the mean of the measured matrix, with its diagonal counted as zero. Correlations are
/// taken about zero and not about the mean, since a bias is an error too.
double shrink_site_correlations(const FloatView& scores, double data_weight, Index fewest_pairs,
                                FloatRows& correlations, const Control& control) {
  const Index sites = scores.cols();
  const Index strips = (sites + kSitesPerStrip - 1) / kSitesPerStrip;
  // The tables are (site, time). A "strip" of 64 sites is one parallel task, and empty sites fill
  // up the last one.
  FloatRows values = FloatRows::Zero(strips * kSitesPerStrip, scores.rows());
  FloatRows known = values;
  values.topRows(sites) = scores.array().isNaN().select(0, scores).transpose();
  // Only NaN differs from itself, so this is 1 where a score is known and 0 elsewhere.
  known.topRows(sites) = (scores.array() == scores.array()).cast<float>().transpose();
  const FloatRows squares = values.cwiseAbs2();
  Vector sums = Vector::Zero(strips);
  control.parallel_for(strips, [&](Index strip, int) {
    const Index first = strip * kSitesPerStrip;
    const Index end = std::min(sites, first + kSitesPerStrip);
    const auto sum_of_products = [&](const FloatRows& left, const FloatRows& right) {
      const FloatRows columns = right.middleRows(first, kSitesPerStrip).transpose();
      FloatRows product(end, kSitesPerStrip);
      multiply({left.data(), left.cols(), 1}, end, columns.data(), left.cols(), kSitesPerStrip,
               product.data());
      return product;
    };
    // Missing scores are zero, so each sum runs over just the times at which both sites have one.
    const FloatRows products = sum_of_products(values, values);
    const FloatRows pairs = sum_of_products(known, known);
    const FloatRows norms =
        sum_of_products(squares, known).cwiseProduct(sum_of_products(known, squares));
    for (Index i = 0; i < end; ++i) {
      for (Index j = std::max(first, i + 1); j < end; ++j) {
        const float measured = products(i, j - first) / std::sqrt(norms(i, j - first) + 1e-9F);
        const float count = pairs(i, j - first);
        const float weight =
            static_cast<float>(data_weight) * count / (count + static_cast<float>(fewest_pairs));
        correlations(j, i) = correlations(i, j) += weight * (measured - correlations(i, j));
        sums(strip) += 2 * measured;
      }
    }
  });
  return sums.sum() / static_cast<double>(correlations.size());
}

/// Solves min |Ax − b| for x ≥ 0. There are so few terms that every set of them can be tried.
Vector nonnegative_least_squares(const Matrix& design, const Vector& target) {
  Vector best = Vector::Zero(kTerms);
  // Each bit of `set` says whether one term is used.
  for (unsigned set = 1; set < 1U << kTerms; ++set) {
    std::vector<Index> used;
    for (Index term = 0; term < kTerms; ++term) {
      if ((set >> term & 1U) != 0) used.push_back(term);
    }
    if (std::ssize(used) > design.rows()) continue;
    Vector trial = Vector::Zero(kTerms);
    const Matrix columns = design(Eigen::all, used);
    trial(used) = Vector(Eigen::HouseholderQR<Matrix>(columns).solve(target));
    if ((trial.array() >= 0).all() &&
        (design * trial - target).norm() < (design * best - target).norm())
      best = trial;
  }
  return best;
}

/// Returns the terms' fractions of the variance that best give the autocorrelations `measured` at
/// lags of `hours`. Those are first shrunk towards the ones that the fractions `prior` give.
Vector term_parts(const Vector& hours, const Vector& measured, const Vector& prior,
                  double data_weight) {
  constexpr double kHeavy = 100;  // the weight of the last row, which makes the shares sum to one
  Matrix design = Matrix::Constant(hours.size() + 1, kTerms, kHeavy);
  Vector target = Vector::Constant(hours.size() + 1, kHeavy);
  for (Index lag = 0; lag < hours.size(); ++lag) {
    for (Index term = 0; term < kTerms; ++term)
      design(lag, term) = std::exp(-hours(lag) / kTermHours[term]);
    const double expected = design.row(lag).dot(prior);
    const bool known = !std::isnan(measured(lag));
    const double shrunk = known ? expected + data_weight * (measured(lag) - expected) : expected;
    // Ramps depend on how far the correlation falls short of one, so short lags count for more.
    const double weight = (known ? 1 : 0.1) / (1.1 - std::clamp(shrunk, 0., 1.));
    design.row(lag) *= weight;
    target(lag) = weight * shrunk;
  }
  const Vector parts = nonnegative_least_squares(design, target);
  return parts / parts.sum();
}

/// Returns (factor, site) loadings that give the correlations between different sites, by principal
/// axis factoring. Subspace iteration finds the leading axes while the diagonal settles.
FloatRows principal_axes(FloatRows correlations, const DependenceOptions& options) {
  const Index sites = correlations.rows();
  const Index factors = std::clamp<Index>(2 * sites / 3, 1, options.most_factors);
  // The subspace has a few more axes than there are factors, in the multiple of 16 that `multiply`
  // needs.
  const Index width = (options.most_factors / 16 + 1) * 16;
  const Index axes = std::min(sites, width);
  correlations.diagonal().setZero();
  // A site's communality is the variance that the factors explain. It takes the place of the
  // diagonal, and starts as the site's largest absolute correlation.
  Vector communalities = correlations.cwiseAbs().rowwise().maxCoeff().cast<double>();
  Matrix image(sites, axes);
  Random(0, 0).normals(image.data(), image.size());
  FloatRows padded = FloatRows::Zero(sites, width);
  FloatRows product(sites, width);
  Matrix loadings;
  for (int iteration = 0; iteration < kFactorIterations; ++iteration) {
    const Matrix basis =
        Eigen::HouseholderQR<Matrix>(image).householderQ() * Matrix::Identity(sites, axes);
    padded.leftCols(axes) = basis.cast<float>();
    multiply({correlations.data(), sites, 1}, sites, padded.data(), sites, width, product.data());
    image = product.leftCols(axes).cast<double>() + communalities.asDiagonal() * basis;
    const Eigen::SelfAdjointEigenSolver<Matrix> eigen(Matrix(basis.transpose() * image));
    loadings = basis * Matrix(eigen.eigenvectors().rightCols(factors));
    loadings *= eigen.eigenvalues().tail(factors).cwiseMax(0).cwiseSqrt().asDiagonal();
    const Eigen::ArrayXd explained = loadings.rowwise().squaredNorm();
    // Scale down any site of which the factors explain more than `most_shared`.
    loadings.array().colwise() *= (options.most_shared / explained.max(options.most_shared)).sqrt();
    communalities = explained.min(options.most_shared);
  }
  return loadings.transpose().cast<float>();
}

}  // namespace

Autocorrelations lagged_correlations(const FloatView& now, const FloatView& later,
                                     Index fewest_pairs) {
  require(now.rows() == later.rows() && now.cols() == later.cols(),
          "each score needs one for the later time");
  // Each array holds a sum of products across the lag, and then a sum of products at one time.
  // Their ratio is an autocorrelation. The product of two sums over the sites covers all pairs of
  // sites, so taking away `same_site` leaves the part that different sites share.
  Eigen::Array2d same_site = Eigen::Array2d::Zero();
  Eigen::Array2d all_pairs = Eigen::Array2d::Zero();
  const auto products = [](double a, double b) { return Eigen::Array2d(2 * a * b, a * a + b * b); };
  Index times = 0;
  for (Index row = 0; row < now.rows(); ++row) {
    double sum_now = 0;
    double sum_later = 0;
    bool any = false;
    for (Index site = 0; site < now.cols(); ++site) {
      if (std::isnan(now(row, site) + later(row, site))) continue;
      same_site += products(now(row, site), later(row, site));
      sum_now += now(row, site);
      sum_later += later(row, site);
      any = true;
    }
    all_pairs += products(sum_now, sum_later);
    if (any) ++times;
  }
  if (times < fewest_pairs) return {std::nan(""), std::nan("")};
  const Eigen::Array2d between_sites = all_pairs - same_site;
  return {same_site(0) / std::max(same_site(1), 1e-9),
          std::clamp(between_sites(0) / std::max(between_sites(1), 1e-9), -1., 1.)};
}

Dependence fit_dependence(const std::vector<FloatView>& scores, const Vector& lag_hours,
                          double data_weight, const Matrix& places, const DependencePrior& prior,
                          const DependenceOptions& options, const Control& control) {
  const Index sites = places.rows();
  require(sites > 0 && std::ssize(scores) == lag_hours.size() && prior.parts.size() == kTerms &&
              options.most_factors > 0 && (scores.empty() || scores[0].cols() == sites),
          "each lag needs scores for every site, and the prior a share for each term");
  FloatRows correlations(sites, sites);
  for (Index site = 0; site < sites; ++site) {
    const Eigen::ArrayXf km = (places.rowwise() - places.row(site)).rowwise().norm().cast<float>();
    correlations.row(site) = prior.far + (prior.near - prior.far) * (-km / prior.range_km).exp();
  }
  Vector parts = prior.parts;
  Vector factor_parts = prior.parts;
  if (!scores.empty() && scores[0].rows() >= options.fewest_pairs) {
    const double mean_correlation = shrink_site_correlations(
        scores[0], data_weight, options.fewest_pairs, correlations, control);
    const Index lags = lag_hours.size() - 1;
    Vector own(lags);
    Vector shared(lags);
    for (Index lag = 0; lag < lags; ++lag) {
      const auto measured = lagged_correlations(scores[0], scores[lag + 1], options.fewest_pairs);
      own(lag) = measured.own;
      shared(lag) = measured.shared;
    }
    parts = term_parts(lag_hours.tail(lags), own, parts, data_weight);
    // Where the sites hardly move together, how they do so in time is mostly noise.
    const double together = std::clamp(20 * mean_correlation, 0., 1.);
    factor_parts = term_parts(lag_hours.tail(lags), shared, parts, data_weight * together);
  }
  FloatRows loadings = principal_axes(std::move(correlations), options);
  const double explained = loadings.squaredNorm() / static_cast<double>(sites);
  // The sites' own parts get the variance that the factors leave of each term. The tiny addition
  // keeps their sum above zero.
  const Vector rest = (parts - explained * factor_parts).cwiseMax(0) + 1e-9 * parts;
  return {std::move(loadings), factor_parts, rest / rest.sum()};
}

}  // namespace windcore
