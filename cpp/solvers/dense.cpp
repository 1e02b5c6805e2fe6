// A few sites have fewer unknowns than their mesh. With the knots whitened, the prior covariance
// at the sites is F = AQ⁻¹A' ⊗ I. With M = S S', site by site, everything follows from the Cholesky
// factor of I + S'F S, which exists even where sites coincide.
#include <Eigen/Cholesky>

#include "latent/knots.hpp"
#include "solvers/field_solver.hpp"

namespace windcore {
namespace {

class DenseSolver final : public DirectSolver {
 public:
  explicit DenseSolver(const SpatialField& field)
      : field_(field),
        sites_(field.sites()),
        differential_(make_cholesky(Backend::eigen)),
        projector_(field.to_vertices(Matrix::Identity(sites_, sites_)).transpose()) {}

  bool factorise(const Hyper& hyper, const SiteInformation& information) override {
    const Matern matern(hyper.field_sd, hyper.field_range_km);
    if (!differential_->factorise(field_.differential(matern))) return false;
    const Matrix half = field_.mass().cwiseSqrt().asDiagonal() *
                        differential_->solve_upper(differential_->solve_lower(projector_));
    covariance_ = half.transpose() * half;
    covariance_root_ = semidefinite_root(covariance_);
    knots_ = information.knots();
    modes_ = ar1_root(knots_, hyper.field_rho);
    roots_.resize(knots_, knots_ * sites_);
    for (Index i = 0; i < sites_; ++i) {
      roots_.middleCols(i * knots_, knots_) =
          modes_.transpose() * semidefinite_root(information.at(i));
    }
    Matrix system = Matrix::Zero(roots_.cols(), roots_.cols());
    system.selfadjointView<Eigen::Lower>().rankUpdate(roots_.transpose());
    for (Index j = 0; j < sites_; ++j) {
      for (Index i = j; i < sites_; ++i) {
        system.block(i * knots_, j * knots_, knots_, knots_) *= covariance_(i, j);
      }
    }
    system.diagonal().array() += 1;
    factor_.compute(system);
    log_det_ = 2 * factor_.matrixLLT().diagonal().array().log().sum();
    return factor_.info() == Eigen::Success && std::isfinite(log_det_);
  }

  Matrix solve(const Matrix& g) override {
    const Matrix prior = to_modes(g) * covariance_;
    return prior - spread(factor_.solve(observe(prior)));
  }

  [[nodiscard]] Index draw_size() const override { return 2 * roots_.cols(); }

  // A draw from the prior, corrected by a draw of its readings (Matheron's rule).
  std::vector<Matrix> draw(Matrix& normals, double /*tolerance*/) override {
    Matrix misfits = normals.bottomRows(roots_.cols());
    std::vector<Matrix> draws(normals.cols());
    for (Index s = 0; s < normals.cols(); ++s) {
      draws[s] =
          Eigen::Map<Matrix>(normals.col(s).data(), knots_, sites_) * covariance_root_.transpose();
      misfits.col(s) += observe(draws[s]);
    }
    factor_.solveInPlace(misfits);
    for (Index s = 0; s < normals.cols(); ++s) draws[s] -= spread(misfits.col(s));
    return draws;
  }

  std::vector<Matrix> site_covariances(const Control& control) override {
    std::vector<Matrix> covariances(sites_);
    for (Index i = 0; i < sites_; ++i) {
      control.check();
      Matrix cross = roots_.transpose();
      for (Index j = 0; j < sites_; ++j) cross.middleRows(j * knots_, knots_) *= covariance_(j, i);
      factor_.matrixL().solveInPlace(cross);
      const Matrix white =
          covariance_(i, i) * Matrix::Identity(knots_, knots_) - cross.transpose() * cross;
      covariances[i] = modes_ * white * modes_.transpose();
    }
    return covariances;
  }

 private:
  /// S'u, and F S x.
  [[nodiscard]] Vector observe(const Matrix& u) const {
    Vector result(roots_.cols());
    for (Index j = 0; j < result.size(); ++j) result(j) = roots_.col(j).dot(u.col(j / knots_));
    return result;
  }
  [[nodiscard]] Matrix spread(const Vector& x) const {
    Matrix result = Matrix::Zero(knots_, sites_);
    for (Index j = 0; j < x.size(); ++j) result.col(j / knots_) += x(j) * roots_.col(j);
    return result * covariance_;
  }

  const SpatialField& field_;
  Index sites_, knots_ = 0;
  std::unique_ptr<SparseCholesky> differential_;
  Matrix projector_;                     // A'
  Matrix covariance_, covariance_root_;  // (site, site)
  Matrix roots_;                         // (knot, knot × site)
  Eigen::LLT<Matrix> factor_;
};

}  // namespace

std::unique_ptr<FieldSolver> make_dense_solver(const SpatialField& field) {
  return std::make_unique<DenseSolver>(field);
}

}  // namespace windcore
