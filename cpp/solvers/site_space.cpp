// The spatial systems of the dense solver, which fits and forecasts small sets of wind farms. The
// random "field" that the sites (farms) share splits into independent components in time, the
// "modes", each in one of the four "lanes" of a SIMD "pack". Here a mode has one unknown per site,
// which is faster than one per vertex of the mesh when there are far fewer sites than vertices.
//
// Write the field's prior covariance at the sites as Φ Φ'. The field is then Φ u for standard
// normal u. In mode k, to which a site's readings give the precision λ_k, u has the posterior
// precision I + λ_k Φ'Φ = L_k L_k'. Only "active" sites, which have readings, count in Φ'Φ.
// W_k = L_k⁻¹ Φ' maps from the sites to "whitened" unknowns, whose posterior covariance is the
// identity. "Irregular" sites have gaps of their own or censored readings, and their correction
// needs their columns of W.
#include <utility>

#include "linalg/dense.hpp"
#include "solvers/mode_space.hpp"
#include "spde/site_prior.hpp"

namespace windcore {
namespace {

/// Returns a full lower triangle as a sparse pattern, with which `LaneCholesky` takes dense
/// matrices.
Sparse full_lower(Index size) {
  return Matrix(Matrix::Ones(size, size).triangularView<Eigen::Lower>()).sparseView();
}

/// Writes the lower triangle of I + eigenvalue × gram for four modes, column by column.
WINDCORE_KERNEL void assemble_dense(const Matrix& gram, const Pack& eigenvalue,
                                    Pack* __restrict out) {
  for (Index j = 0; j < gram.cols(); ++j) {
    *out++ = 1 + gram(j, j) * eigenvalue;
    for (Index i = j + 1; i < gram.rows(); ++i) *out++ = gram(i, j) * eigenvalue;
  }
}

/// Factorises one dense system over the sites for each mode.
class SiteSpace final : public ModeSpace {
 public:
  SiteSpace(const SpatialField& field, Index knots, std::vector<Index> irregular)
      : irregular_sites_(std::move(irregular)),
        prior_(field),
        pattern_(full_lower(field.sites())),
        factors_(pattern_, packs_for(knots) * kLanes, LaneCholesky::Keep::double_precision) {}

  [[nodiscard]] Index lanes() const override { return factors_.lanes(); }
  [[nodiscard]] Index size() const override { return pattern_.size(); }
  [[nodiscard]] double log_det() const override { return factors_.log_dets().sum(); }

  bool factorise(const Matern& matern, const Vector& eigenvalues, const Vector& active,
                 const std::vector<Matrix>& sides, Matrix& whitened) override {
    const Matrix prior = prior_.covariance(matern);
    if (prior.size() == 0 || !prior.allFinite()) return false;
    // The covariance is singular if, for example, two sites coincide. Columns of zeros keep Φ
    // square.
    const Matrix root =
        padded(semidefinite_root(prior, 1e-15 * prior.diagonal().maxCoeff()), size());
    loadings_ = root.transpose();
    const Matrix gram = outer_product(loadings_ * active.asDiagonal());
    // The factorisation applies L⁻¹ to `all`: first Φ' times each right-hand side, and then the
    // irregular sites' columns of Φ'.
    const Index side_columns = size() * std::ssize(sides);
    Matrix all(lanes(), side_columns + size() * std::ssize(irregular_sites_));
    for (Index a = 0; a < std::ssize(sides); ++a) {
      all.middleCols(a * size(), size()) = product(sides[a], root);
    }
    for (Index index = side_columns; index < all.cols(); ++index) {
      all.col(index).setConstant(
          loadings_(index % size(), irregular_sites_[(index - side_columns) / size()]));
    }
    // The spare lanes get λ = 0. They factorise the identity, and add nothing to `log_det`.
    const Matrix by_lane = padded(eigenvalues.transpose(), lanes());
    Matrix entries(kLanes, pattern_.nonzeros());
    for (Index pack = 0; pack < factors_.packs(); ++pack) {
      assemble_dense(gram, as_packs(by_lane.data())[pack], as_packs(entries.data()));
      if (!factors_.factorise(pack, entries, all)) return false;
    }
    whitened = all.leftCols(side_columns);
    columns_ = all.rightCols(all.cols() - side_columns);
    return true;
  }

  [[nodiscard]] std::vector<Matrix> at_sites(Eigen::Ref<Matrix> whitened) const override {
    factors_.solve_upper(whitened);
    std::vector<Matrix> fields(whitened.cols() / size());
    for (Index a = 0; a < std::ssize(fields); ++a) {
      fields[a] = product(whitened.middleCols(a * size(), size()), loadings_);
    }
    return fields;
  }

  void covariance(Index i, Index j, double* out) const override {
    dot_by_lane(column(i), column(j), size(), lanes(), out);
  }
  [[nodiscard]] Matrix at_irregular_sites(const Eigen::Ref<const Matrix>& x) const override {
    Matrix result(lanes(), std::ssize(irregular_sites_));
    for (Index i = 0; i < result.cols(); ++i)
      dot_by_lane(column(i), x.data(), size(), lanes(), &result(0, i));
    return result;
  }
  void add(const Matrix& y, Eigen::Ref<Matrix> x) const override {
    for (Index i = 0; i < y.cols(); ++i)
      x += y.col(i).asDiagonal() * columns_.middleCols(i * size(), size());
  }

 private:
  /// Returns the (lane, unknown) column of W for one irregular site.
  [[nodiscard]] const double* column(Index irregular) const {
    return &columns_(0, irregular * size());
  }

  std::vector<Index> irregular_sites_;
  SitePrior prior_;
  Supernodes pattern_;
  LaneCholesky factors_;
  Matrix loadings_;  // (unknown, site): Φ'
  Matrix columns_;   // (lane, unknown × irregular site): the columns of W for those sites
};

}  // namespace

std::unique_ptr<ModeSpace> make_site_space(const SpatialField& field, Index knots,
                                           const std::vector<Index>& irregular) {
  return std::make_unique<SiteSpace>(field, knots, irregular);
}

}  // namespace windcore
