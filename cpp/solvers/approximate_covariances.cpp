// Approximates the posterior covariance over time, at single sites (wind farms), of the random
// field that the sites share. It lets expectation propagation fit censored readings in large
// portfolios.
//
// A site's "information" is the precision that its readings add. Its "cavity precision" is what the
// prior and all other sites contribute. That is tabulated as a function of λ, the precision that
// each of those sites gives to one independent component in time (a "mode"), with one λ in each
// SIMD "lane". "Active" sites have readings. "Irregular" ones also have gaps of their own or
// censored readings, and the other active sites are "regular".
#include "solvers/approximate_covariances.hpp"

#include <Eigen/Cholesky>
#include <algorithm>
#include <cmath>
#include <numeric>

#include "linalg/dense.hpp"

namespace windcore {
namespace {

constexpr Index kNeighbours = 16;   // nearest sites whose information is averaged
constexpr Index kGridSize = 11;     // positive values of λ in the table; λ = 0 follows them
constexpr double kGridRatio = 2.5;  // of each value of λ to the next

/// Returns the indices at which `active` is positive.
std::vector<Index> active_sites(const Vector& active) {
  std::vector<Index> sites;
  for (Index site = 0; site < active.size(); ++site) {
    if (active(site) > 0) sites.push_back(site);
  }
  return sites;
}

/// Interpolates the table of cavity `precisions` over the decreasing `grid` of λ, at `eigenvalue`.
/// Between grid points the precision is nearly a power of λ, so the interpolation is on a log-log
/// scale. Below the smallest positive grid point it is linear.
double look_up_precision(const Vector& grid, const Vector& precisions, double eigenvalue) {
  const Index last = kGridSize - 1;
  if (eigenvalue <= grid(last)) {
    return std::lerp(precisions(kGridSize), precisions(last), eigenvalue / grid(last));
  }
  const double position = std::log(grid(0) / eigenvalue) / std::log(kGridRatio);
  const Index above = std::clamp<Index>(static_cast<Index>(position), 0, last - 1);
  return precisions(above) *
         std::pow(precisions(above + 1) / precisions(above), position - static_cast<double>(above));
}

}  // namespace

ApproximateCovariances::ApproximateCovariances(const SpatialField& field,
                                               const SiteInformation& information)
    : active_(active_sites(information.active())),
      systems_(field, kGridSize, LaneCholesky::Keep::nothing),
      columns_(field, active_, systems_.lanes()) {
  const Matrix places = field.places()(active_, Eigen::all);
  std::vector<Index> order(active_.size());
  for (const Index site : information.irregular_sites()) {
    irregular_.push_back(std::ranges::lower_bound(active_, site) - active_.begin());
    Vector distances = (places.rowwise() - places.row(irregular_.back())).rowwise().squaredNorm();
    // A site is not its own neighbour.
    distances(irregular_.back()) = kInfinity;
    std::iota(order.begin(), order.end(), 0);
    const auto end = order.begin() + std::min(kNeighbours, std::ssize(order) - 1);
    std::ranges::partial_sort(order, end, {}, [&](Index j) { return std::pair(distances(j), j); });
    neighbours_.emplace_back(order.begin(), end);
  }
}

Matrix ApproximateCovariances::neighbour_information(Index irregular,
                                                     const std::vector<Matrix>& matrices,
                                                     Index lane) const {
  Matrix sum = Matrix::Zero(matrices[0].rows(), matrices[0].cols());
  Vector covariance(systems_.lanes());
  double total = 0;
  for (const Index other : neighbours_[irregular]) {
    columns_.covariance(irregular_[irregular], other, covariance.data());
    const double weight = covariance(lane) * covariance(lane);
    sum += weight * matrices[other];
    total += weight;
  }
  return total > 0 ? Matrix(sum / total) : sum;
}

std::vector<Matrix> ApproximateCovariances::site_covariances(const Hyperparameters& hyper,
                                                             const SiteInformation& information,
                                                             const Control& control) {
  const auto modes_of = [&](const Matrix& matrix) {
    auto modes = TemporalModes::of(matrix, hyper.field_rho);
    if (!modes) throw NumericalError("a site's information has no modes");
    return std::move(*modes);
  };
  // No site has more information than a regular one, so its largest eigenvalue starts the grid.
  const Vector regular_eigenvalues = modes_of(information.common()).eigenvalues;
  Vector grid = Vector::Zero(systems_.lanes());
  grid(0) = regular_eigenvalues.maxCoeff();
  for (Index k = 1; k < kGridSize; ++k) grid(k) = grid(k - 1) / kGridRatio;
  // The neighbours are weighted by their covariances at the grid point nearest the median
  // eigenvalue.
  Index median_lane = 0;
  (grid.array() - regular_eigenvalues(regular_eigenvalues.size() / 2))
      .abs()
      .head(kGridSize)
      .minCoeff(&median_lane);
  systems_.set_data_precisions(grid, information.active());
  // The factors are not kept, so the sites' columns are solved as each four lanes are factorised.
  Matrix no_right_hand_sides(systems_.lanes(), 0);
  if (!systems_.factorise(Matern(hyper.field_sd, hyper.field_range_km), no_right_hand_sides,
                          [&](Index pack) { columns_.solve(systems_.factors(), pack); })) {
    throw NumericalError("expectation propagation met an indefinite matrix");
  }

  std::vector<Matrix> matrices;
  matrices.reserve(active_.size());
  for (const Index site : active_) matrices.push_back(information.of_site(site));
  std::vector<Matrix> covariances(irregular_.size());
  control.parallel_for(std::ssize(irregular_), [&](Index i, int) {
    Vector table(systems_.lanes());
    columns_.covariance(irregular_[i], irregular_[i], table.data());
    // The cavity precision is the posterior precision minus the site's own λ. It is at least the
    // prior's, which is in lane kGridSize, where λ = 0.
    table = (table.cwiseInverse() - grid).cwiseMax(1 / table(kGridSize));
    const TemporalModes modes = modes_of(neighbour_information(i, matrices, median_lane));
    Matrix precision =
        product(modes.vectors.transpose(), product(matrices[irregular_[i]], modes.vectors));
    for (Index k = 0; k < precision.rows(); ++k) {
      precision(k, k) += look_up_precision(grid, table, modes.eigenvalues(k));
    }
    const Matrix root = precision.llt().matrixL().solve(modes.vectors.transpose());
    covariances[i] = product(root.transpose(), root);
  });
  return covariances;
}

}  // namespace windcore
