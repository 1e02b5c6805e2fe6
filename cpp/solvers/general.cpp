// The general solver, which gives a fit the exact likelihood however many gaps the wind farms'
// readings have. It finds the posterior of the "field", the random process that the sites (farms)
// share. The field is defined at the vertices of a mesh and at a few times, the "knots". The solver
// treats all those values as one Gaussian Markov random field, and factorises its precision by
// sparse Cholesky (Rue and Held, 2005).
//
// Let V be the Cholesky factor of the knots' AR(1) correlation. In the basis V, whose vectors are
// this solver's "modes", the prior is independent in time, and the posterior precision is
//
//   Q ⊗ I + Σ_i a_i a_i' ⊗ V'M_iV.
//
// Q is the spatial prior precision, a_i interpolates from the vertices to site i, and M_i is the
// precision that the site's readings add at the knots. This matrix has the pattern of Q, with a
// dense (knot, knot) block per entry. "Irregular" sites have gaps of their own or censored
// readings.
#include <new>

#include "latent/knots.hpp"
#include "linalg/dense.hpp"
#include "linalg/selected_inverse.hpp"
#include "solvers/field_solver.hpp"

namespace windcore {
namespace {

/// Factorises the whole posterior precision. The unknowns are ordered by vertex, and then by knot.
class GeneralSolver final : public DirectSolver {
 public:
  GeneralSolver(const SpatialField& field, Index knots)
      : field_(field),
        knots_(knots),
        prior_factor_(make_cholesky(field.backend())),
        factor_(make_cholesky(field.backend())) {
    // The sparse matrices have 32-bit indices.
    if (field.supernodes().entries() * knots * knots > std::numeric_limits<int>::max()) {
      throw std::bad_alloc();
    }
  }

  bool factorise(const Hyperparameters& hyper, const SiteInformation& information) override {
    const Sparse prior = field_.precision(Matern(hyper.field_sd, hyper.field_range_km));
    modes_ = ar1_root(knots_, hyper.field_rho);
    if (!prior_factor_->factorise(prior)) return false;
    if (!factor_->factorise(expand(prior, blocks(prior, information)))) return false;
    // The prior precision Q ⊗ I has the log determinant knots × log|Q|.
    log_det_ = factor_->log_det() - static_cast<double>(knots_) * prior_factor_->log_det();
    return true;
  }

  Matrix solve(const Matrix& g) override {
    Matrix b(draw_size(), 1);
    field_.to_vertices(to_modes(g), Eigen::Map<Matrix>(b.data(), knots_, field_.vertices()));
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
    for (const auto& pair : field_.corner_pairs()) {
      const Matrix block = pair.weight * inverse.block(pair.row, pair.column);
      covariances[pair.site] += block;
      // The pairs of corners cover only the lower triangle, so the mirror image is added too.
      if (pair.row != pair.column) covariances[pair.site] += block.transpose();
    }
    std::vector<Matrix> at_knots;
    for (const Index site : irregular_sites())
      at_knots.push_back(product(modes_, product(covariances[site], modes_.transpose())));
    return at_knots;
  }

 private:
  /// Interpolates one column of values at all vertices and knots to the sites, as (mode, site).
  [[nodiscard]] Matrix at_sites(const Matrix& weights, Index column) const {
    return field_.to_sites(
        Eigen::Map<const Matrix>(weights.col(column).data(), knots_, field_.vertices()));
  }

  /// Returns the block of the posterior precision for each nonzero of Q, side by side, as (knot,
  /// knot × nonzero).
  [[nodiscard]] Matrix blocks(const Sparse& prior, const SiteInformation& information) const {
    Matrix result = Matrix::Zero(knots_, knots_ * prior.nonZeros());
    for (Index entry = 0; entry < prior.nonZeros(); ++entry) {
      result.middleCols(entry * knots_, knots_).diagonal().setConstant(prior.valuePtr()[entry]);
    }
    Index current = -1;
    Matrix whitened;
    for (const auto& pair : field_.corner_pairs()) {
      // The pairs are sorted by site, so V'M_iV is computed once for each site.
      if (pair.site != current)
        whitened = to_modes(product(information.of_site(pair.site), modes_));
      current = pair.site;
      result.middleCols(pair.entry * knots_, knots_) += pair.weight * whitened;
    }
    return result;
  }

  /// Assembles the lower triangle of the posterior precision from the pattern of Q and its
  /// `blocks`.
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
  std::unique_ptr<SparseCholesky> prior_factor_;  // of Q
  std::unique_ptr<SparseCholesky> factor_;        // of the posterior precision
};

}  // namespace

std::unique_ptr<FieldSolver> make_general_solver(const SpatialField& field, Index knots) {
  return std::make_unique<GeneralSolver>(field, knots);
}

}  // namespace windcore
