// A few sites have fewer unknowns than their mesh. Their prior covariance is A Q⁻¹ A' = Φ Φ', where
// the active sites' Φ'Φ is diag(μ). Every mode's system is then diagonal: 1 + λ_k μ_j.
#include <Eigen/Eigenvalues>
#include <utility>

#include "linalg/dense.hpp"
#include "solvers/mode_space.hpp"

namespace windcore {
namespace {

class SiteSpace final : public ModeSpace {
 public:
  SiteSpace(const SpatialField& field, Index knots, std::vector<Index> own)
      : field_(field),
        lanes_((knots + kLanes - 1) / kLanes * kLanes),
        own_(std::move(own)),
        differential_(field.supernodes(), kLanes, LaneCholesky::Keep::nothing) {}

  [[nodiscard]] Index lanes() const override { return lanes_; }
  [[nodiscard]] Index size() const override { return field_.sites(); }
  [[nodiscard]] double log_det() const override { return log_det_; }

  bool factorise(const Matern& matern, const Vector& strengths, const Vector& active,
                 const std::vector<Matrix>& sides, Matrix& white) override {
    const Matrix prior = prior_covariance(matern);
    if (prior.size() == 0 || !prior.allFinite()) return false;
    const Matrix root = semidefinite_root(prior, 1e-15 * prior.diagonal().maxCoeff());
    if (root.cols() == 0) return false;
    const Eigen::SelfAdjointEigenSolver<Matrix> eigen(
        product(root.transpose(), active.asDiagonal() * root));
    if (eigen.info() != Eigen::Success) return false;
    loadings_.setZero(size(), size());
    loadings_.leftCols(root.cols()) = product(root, eigen.eigenvectors());
    transposed_ = loadings_.transpose();
    own_loadings_ = transposed_(Eigen::all, own_);
    Matrix precisions = Matrix::Ones(lanes_, size());
    precisions.topLeftCorner(strengths.size(), root.cols()) +=
        strengths * eigen.eigenvalues().cwiseMax(0).transpose();
    log_det_ = precisions.array().log().sum();
    variances_ = precisions.cwiseInverse();
    sds_ = variances_.cwiseSqrt();
    white.resize(lanes_, size() * std::ssize(sides));
    for (Index a = 0; a < std::ssize(sides); ++a) {
      white.middleCols(a * size(), size()) = sds_.cwiseProduct(product(sides[a], loadings_));
    }
    return true;
  }

  [[nodiscard]] std::vector<Matrix> at_sites(Eigen::Ref<Matrix> white) const override {
    std::vector<Matrix> fields(white.cols() / size());
    for (Index a = 0; a < std::ssize(fields); ++a) {
      fields[a] = product(sds_.cwiseProduct(white.middleCols(a * size(), size())), transposed_);
    }
    return fields;
  }

  void covariance(Index i, Index j, double* out) const override {
    Eigen::Map<Vector>(out, lanes_) =
        product(variances_, own_loadings_.col(i).cwiseProduct(own_loadings_.col(j)));
  }
  [[nodiscard]] Matrix at_own(const Eigen::Ref<const Matrix>& x) const override {
    return product(sds_.cwiseProduct(x), own_loadings_);
  }
  void add(const Matrix& y, Eigen::Ref<Matrix> x) const override {
    x += sds_.cwiseProduct(product(y, own_loadings_.transpose()));
  }

 private:
  /// A D⁻¹ C D⁻¹ A', or nothing. D is far better conditioned than Q. Every lane holds it, and solves
  /// for another site.
  [[nodiscard]] Matrix prior_covariance(const Matern& matern) {
    const Index vertices = field_.vertices();
    const Index packs = (size() + kLanes - 1) / kLanes;
    const Projector& projector = field_.projector();
    Matrix x = Matrix::Zero(kLanes, vertices * packs);
    for (Index site = 0; site < size(); ++site) {
      for (int corner = 0; corner < 3; ++corner) {
        x(site % kLanes, site / kLanes * vertices + projector.vertices(corner, site)) =
            projector.weights(corner, site);
      }
    }
    const Matrix entries = field_.differential_entries(matern).transpose().replicate<kLanes, 1>();
    if (!differential_.factorise(0, entries, x)) return {};
    differential_.solve_upper(0, x);
    Matrix half(kLanes * packs, vertices);
    const Vector root_mass = field_.mass().cwiseSqrt();
    for (Index pack = 0; pack < packs; ++pack) {
      half.middleRows<kLanes>(kLanes * pack) =
          x.middleCols(pack * vertices, vertices).topRows<kLanes>() * root_mass.asDiagonal();
    }
    return product(half, half.transpose()).topLeftCorner(size(), size());
  }

  const SpatialField& field_;
  Index lanes_;
  std::vector<Index> own_;
  LaneCholesky differential_;
  Matrix loadings_, transposed_;  // Φ as (site, unknown), and Φ'
  Matrix own_loadings_;           // (unknown, own site)
  Matrix variances_, sds_;        // (lane, unknown)
  double log_det_ = 0;
};

}  // namespace

std::unique_ptr<ModeSpace> make_site_space(const SpatialField& field, Index knots,
                                           const std::vector<Index>& own) {
  return std::make_unique<SiteSpace>(field, knots, own);
}

}  // namespace windcore
