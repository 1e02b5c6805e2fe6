// With the knots whitened by V = chol(C), the posterior precision of the vertex weights is
// Q ⊗ I + Σ_i a_i a_i' ⊗ V'M_iV: the pattern of Q, in dense knot-by-knot blocks.
#include <algorithm>
#include <new>

#include "latent/knots.hpp"
#include "linalg/selected_inverse.hpp"
#include "solvers/field_solver.hpp"

namespace windcore {
namespace {

class GeneralSolver final : public DirectSolver {
 public:
  GeneralSolver(const SpatialField& field, Index knots)
      : field_(field),
        knots_(knots),
        prior_factor_(make_cholesky(field.backend())),
        factor_(make_cholesky(field.backend())) {
    if (field.supernodes().entries() * knots * knots > std::numeric_limits<int>::max()) {
      throw std::bad_alloc();
    }
  }

  bool factorise(const Hyper& hyper, const SiteInformation& information) override {
    const Sparse prior = field_.precision(Matern(hyper.field_sd, hyper.field_range_km));
    modes_ = ar1_root(knots_, hyper.field_rho);
    if (!prior_factor_->factorise(prior)) return false;
    if (!factor_->factorise(expand(prior, blocks(prior, information)))) return false;
    log_det_ = factor_->log_det() - static_cast<double>(knots_) * prior_factor_->log_det();
    return true;
  }

  Matrix solve(const Matrix& g) override {
    const Matrix b = field_.to_vertices(to_modes(g)).reshaped();
    return at_sites(factor_->solve_upper(factor_->solve_lower(b)), 0);
  }

  [[nodiscard]] Index draw_size() const override { return knots_ * field_.vertices(); }

  std::vector<Matrix> draw(Matrix& normals, double /*tolerance*/) override {
    const Matrix weights = factor_->solve_upper(normals);
    std::vector<Matrix> draws(weights.cols());
    for (Index s = 0; s < weights.cols(); ++s) draws[s] = at_sites(weights, s);
    return draws;
  }

  std::vector<Matrix> site_covariances(const Control& control) override {
    const SelectedInverse inverse(field_.supernodes(), factor_->factor(), control);
    std::vector<Matrix> covariances(field_.sites(), Matrix::Zero(knots_, knots_));
    field_.for_each_site_pair([&](Index site, int row, int column, double weight) {
      const Matrix block = weight * inverse.block(row, column);
      covariances[site] += block;
      if (row != column) covariances[site] += block.transpose();
    });
    for (Matrix& covariance : covariances) covariance = modes_ * covariance * modes_.transpose();
    return covariances;
  }

 private:
  [[nodiscard]] Matrix at_sites(const Matrix& weights, Index column) const {
    return field_.to_sites(
        Eigen::Map<const Matrix>(weights.col(column).data(), knots_, field_.vertices()));
  }

  /// (knot, knot × entry of `prior`).
  [[nodiscard]] Matrix blocks(const Sparse& prior, const SiteInformation& information) const {
    Matrix result = Matrix::Zero(knots_, knots_ * prior.nonZeros());
    for (Index entry = 0; entry < prior.nonZeros(); ++entry) {
      result.middleCols(entry * knots_, knots_).diagonal().setConstant(prior.valuePtr()[entry]);
    }
    Index current = -1;
    Matrix whitened;
    field_.for_each_site_pair([&](Index site, int row, int column, double weight) {
      if (site != current) whitened = modes_.transpose() * information.at(site) * modes_;
      current = site;
      const int* rows = prior.innerIndexPtr();
      const int* starts = prior.outerIndexPtr();
      const Index entry =
          std::lower_bound(rows + starts[column], rows + starts[column + 1], row) - rows;
      result.middleCols(entry * knots_, knots_) += weight * whitened;
    });
    return result;
  }

  [[nodiscard]] Sparse expand(const Sparse& prior, const Matrix& values) const {
    Sparse lower(draw_size(), draw_size());
    lower.reserve(values.size());
    for (Index column = 0; column < lower.cols(); ++column) {
      lower.startVec(column);
      const Index vertex = column / knots_;
      const Index knot = column % knots_;
      for (Index e = prior.outerIndexPtr()[vertex]; e < prior.outerIndexPtr()[vertex + 1]; ++e) {
        const Index row = prior.innerIndexPtr()[e];
        for (Index k = row == vertex ? knot : 0; k < knots_; ++k) {
          lower.insertBack(row * knots_ + k, column) = values(k, e * knots_ + knot);
        }
      }
    }
    lower.finalize();
    return lower;
  }

  const SpatialField& field_;
  Index knots_;
  std::unique_ptr<SparseCholesky> prior_factor_, factor_;
};

}  // namespace

std::unique_ptr<FieldSolver> make_general_solver(const SpatialField& field, Index knots) {
  return std::make_unique<GeneralSolver>(field, knots);
}

}  // namespace windcore
