// A few sites have fewer unknowns than their mesh. With their prior covariance A Q⁻¹ A' = Φ Φ', a
// mode's system is the dense I + λ_k Φ'Φ, in which only the active sites' rows of Φ count.
#include <utility>

#include "linalg/dense.hpp"
#include "solvers/mode_space.hpp"
#include "spde/site_prior.hpp"

namespace windcore {
namespace {

Sparse full_lower(Index size) {
  return Matrix(Matrix::Ones(size, size).triangularView<Eigen::Lower>()).sparseView();
}

/// The lower triangle of I + strength × gram, column by column.
WINDCORE_KERNEL void assemble_dense(const Matrix& gram, const Pack& strength,
                                    Pack* __restrict out) {
  for (Index j = 0; j < gram.cols(); ++j) {
    *out++ = 1 + gram(j, j) * strength;
    for (Index i = j + 1; i < gram.rows(); ++i) *out++ = gram(i, j) * strength;
  }
}

class SiteSpace final : public ModeSpace {
 public:
  SiteSpace(const SpatialField& field, Index knots, std::vector<Index> own)
      : own_(std::move(own)),
        prior_(field),
        pattern_(full_lower(field.sites())),
        factors_(pattern_, (knots + kLanes - 1) / kLanes * kLanes, LaneCholesky::Keep::everything) {
  }

  [[nodiscard]] Index lanes() const override { return factors_.lanes(); }
  [[nodiscard]] Index size() const override { return pattern_.size(); }
  [[nodiscard]] double log_det() const override { return factors_.log_dets().sum(); }

  bool factorise(const Matern& matern, const Vector& strengths, const Vector& active,
                 const std::vector<Matrix>& sides, Matrix& white) override {
    const Matrix prior = prior_.covariance(matern);
    if (prior.size() == 0 || !prior.allFinite()) return false;
    const Matrix root =
        padded(semidefinite_root(prior, 1e-15 * prior.diagonal().maxCoeff()), size());
    loadings_ = root.transpose();
    const Matrix gram = outer_product(loadings_ * active.asDiagonal());
    const Index given = size() * std::ssize(sides);
    Matrix all(lanes(), given + size() * std::ssize(own_));
    for (Index a = 0; a < std::ssize(sides); ++a) {
      all.middleCols(a * size(), size()) = product(sides[a], root);
    }
    for (Index at = given; at < all.cols(); ++at) {
      all.col(at).setConstant(loadings_(at % size(), own_[(at - given) / size()]));
    }
    const Matrix by_lane = padded(strengths.transpose(), lanes());
    Matrix entries(kLanes, pattern_.nonzeros());
    for (Index pack = 0; pack < factors_.packs(); ++pack) {
      assemble_dense(gram, as_packs(by_lane.data())[pack], as_packs(entries.data()));
      if (!factors_.factorise(pack, entries, all)) return false;
    }
    white = all.leftCols(given);
    columns_ = all.rightCols(all.cols() - given);
    return true;
  }

  [[nodiscard]] std::vector<Matrix> at_sites(Eigen::Ref<Matrix> white) const override {
    factors_.solve_upper(white);
    std::vector<Matrix> fields(white.cols() / size());
    for (Index a = 0; a < std::ssize(fields); ++a) {
      fields[a] = product(white.middleCols(a * size(), size()), loadings_);
    }
    return fields;
  }

  void covariance(Index i, Index j, double* out) const override {
    dot_by_lane(column(i), column(j), size(), lanes(), out);
  }
  [[nodiscard]] Matrix at_own(const Eigen::Ref<const Matrix>& x) const override {
    Matrix result(lanes(), std::ssize(own_));
    for (Index i = 0; i < result.cols(); ++i)
      dot_by_lane(column(i), x.data(), size(), lanes(), &result(0, i));
    return result;
  }
  void add(const Matrix& y, Eigen::Ref<Matrix> x) const override {
    for (Index i = 0; i < y.cols(); ++i)
      x += y.col(i).asDiagonal() * columns_.middleCols(i * size(), size());
  }

 private:
  [[nodiscard]] const double* column(Index own) const { return &columns_(0, own * size()); }

  std::vector<Index> own_;
  SitePrior prior_;
  Supernodes pattern_;
  LaneCholesky factors_;
  Matrix loadings_;  // Φ'
  Matrix columns_;   // (lane, unknown × own site): W at those sites
};

}  // namespace

std::unique_ptr<ModeSpace> make_site_space(const SpatialField& field, Index knots,
                                           const std::vector<Index>& own) {
  return std::make_unique<SiteSpace>(field, knots, own);
}

}  // namespace windcore
