#include "solvers/cavities.hpp"

#include <Eigen/Cholesky>
#include <algorithm>
#include <cmath>
#include <numeric>

#include "linalg/dense.hpp"

namespace windcore {
namespace {

constexpr Index kNeighbours = 16;
constexpr Index kRungs = 11;    // strengths in the table, which ends with zero in the spare lane
constexpr double kRatio = 2.5;  // of one to the next

std::vector<Index> active_sites(const Vector& active) {
  std::vector<Index> sites;
  for (Index site = 0; site < active.size(); ++site) {
    if (active(site) > 0) sites.push_back(site);
  }
  return sites;
}

/// Between the rungs, a precision is nearly a power of the strength. Below them it is linear.
double look_up_precision(const Vector& rungs, const Vector& precisions, double strength) {
  const Index last = kRungs - 1;
  if (strength <= rungs(last)) {
    return std::lerp(precisions(kRungs), precisions(last), strength / rungs(last));
  }
  const double place = std::log(rungs(0) / strength) / std::log(kRatio);
  const Index above = std::clamp<Index>(static_cast<Index>(place), 0, last - 1);
  return precisions(above) *
         std::pow(precisions(above + 1) / precisions(above), place - static_cast<double>(above));
}

}  // namespace

Cavities::Cavities(const SpatialField& field, const SiteInformation& information)
    : active_(active_sites(information.active())),
      systems_(field, kRungs, LaneCholesky::Keep::nothing),
      columns_(field, active_, systems_.lanes()) {
  const Matrix places = field.places()(active_, Eigen::all);
  std::vector<Index> order(active_.size());
  for (const Index site : information.own()) {
    own_.push_back(std::ranges::lower_bound(active_, site) - active_.begin());
    Vector distances = (places.rowwise() - places.row(own_.back())).rowwise().squaredNorm();
    distances(own_.back()) = kInfinity;
    std::iota(order.begin(), order.end(), 0);
    const auto end = order.begin() + std::min(kNeighbours, std::ssize(order) - 1);
    std::ranges::partial_sort(order, end, {}, [&](Index j) { return std::pair(distances(j), j); });
    neighbours_.emplace_back(order.begin(), end);
  }
}

Matrix Cavities::surroundings(Index own, const std::vector<Matrix>& matrices, Index lane) const {
  Matrix sum = Matrix::Zero(matrices[0].rows(), matrices[0].cols());
  Vector covariance(systems_.lanes());
  double total = 0;
  for (const Index other : neighbours_[own]) {
    columns_.covariance(own_[own], other, covariance.data());
    const double weight = covariance(lane) * covariance(lane);
    sum += weight * matrices[other];
    total += weight;
  }
  return total > 0 ? Matrix(sum / total) : sum;
}

std::vector<Matrix> Cavities::site_covariances(const Hyper& hyper,
                                               const SiteInformation& information,
                                               const Control& control) {
  const auto modes_of = [&](const Matrix& matrix) {
    auto modes = Modes::of(matrix, hyper.field_rho);
    if (!modes) throw NumericalError("a site's information has no modes");
    return std::move(*modes);
  };
  const Vector common = modes_of(information.common()).strengths;  // no site knows more
  Vector rungs = Vector::Zero(systems_.lanes());
  rungs(0) = common.maxCoeff();
  for (Index k = 1; k < kRungs; ++k) rungs(k) = rungs(k - 1) / kRatio;
  Index typical = 0;
  (rungs.array() - common(common.size() / 2)).abs().head(kRungs).minCoeff(&typical);
  systems_.set_strengths(rungs, information.active());
  Matrix none(systems_.lanes(), 0);
  if (!systems_.factorise(Matern(hyper.field_sd, hyper.field_range_km), none,
                          [&](Index pack) { columns_.solve(systems_.factors(), pack); })) {
    throw NumericalError("expectation propagation met an indefinite matrix");
  }

  std::vector<Matrix> matrices;
  matrices.reserve(active_.size());
  for (const Index site : active_) matrices.push_back(information.at(site));
  std::vector<Matrix> covariances(own_.size());
  control.parallel_for(std::ssize(own_), [&](Index i, int) {
    Vector table(systems_.lanes());
    columns_.covariance(own_[i], own_[i], table.data());
    table = (table.cwiseInverse() - rungs).cwiseMax(1 / table(kRungs));  // less the site's own
    const Modes modes = modes_of(surroundings(i, matrices, typical));
    Matrix precision =
        product(modes.vectors.transpose(), product(matrices[own_[i]], modes.vectors));
    for (Index k = 0; k < precision.rows(); ++k) {
      precision(k, k) += look_up_precision(rungs, table, modes.strengths(k));
    }
    const Matrix half = precision.llt().matrixL().solve(modes.vectors.transpose());
    covariances[i] = product(half.transpose(), half);
  });
  return covariances;
}

}  // namespace windcore
