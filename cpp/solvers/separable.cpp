// With (B'R⁻¹B) V = C⁻¹ V Λ and V'C⁻¹V = I, the field's modes in time are independent a posteriori,
// with precisions P_k = Q + λ_k A'A. Scattered gaps give each site its own V'M_iV. Its diagonal
// still goes into P_k = L_k L_k'; the rest, E = L⁻¹ A' offdiag(V'MV) A L⁻ᵀ, couples the modes
// weakly, and conjugate gradients solve with I + E.
#include <Eigen/Eigenvalues>

#include "latent/knots.hpp"
#include "linalg/lane_cholesky.hpp"
#include "solvers/field_solver.hpp"

namespace windcore {
namespace {

constexpr double kSolveTolerance = 1e-10;
constexpr double kProductTolerance = 1e-7;  // the error of an inner product is its square
constexpr int kMostGradientSteps = 2000;

WINDCORE_KERNEL void assemble(Pack* out, const double* prior, const std::vector<Index>& entries,
                              const Pack* strengths, Index stride, const double* weights,
                              const std::vector<Index>& site_entries) {
  for (Index i = 0; i < std::ssize(entries); ++i) out[entries[i]] += prior[i];
  for (Index i = 0; i < std::ssize(site_entries); ++i) {
    out[site_entries[i]] += weights[i] * strengths[i / 6 * stride];  // six pairs a triangle
  }
}

/// out[:, site] = matrices[:, :, site] x[:, site], for `packs` × 4 rows.
WINDCORE_KERNEL void multiply_by_site(const Pack* matrices, const double* x, Index packs,
                                      Index sites, Pack* out) {
  const Index lanes = packs * kLanes;
  for (Index site = 0; site < sites; ++site, matrices += packs * lanes, x += lanes) {
    for (Index p = 0; p < packs; ++p) {
      Pack even = {};
      Pack odd = {};
      for (Index k = 0; k < lanes; k += 2) {
        even += matrices[k * packs + p] * x[k];
        odd += matrices[(k + 1) * packs + p] * x[k + 1];
      }
      *out++ = even + odd;
    }
  }
}

class SeparableSolver final : public FieldSolver {
 public:
  // There is always a spare lane. With no information it factorises Q itself, for log|Q|.
  SeparableSolver(const SpatialField& field, Index knots)
      : field_(field), factors_(field.supernodes(), (knots / kLanes + 1) * kLanes) {
    const Sparse pattern = field.precision(Matern(1, 1));
    for (Index column = 0; column < pattern.cols(); ++column) {
      for (Sparse::InnerIterator it(pattern, column); it; ++it) {
        entries_.push_back(field.supernodes().entry(it.row(), column));
      }
    }
    field.for_each_site_pair([&](Index, int row, int column, double weight) {
      site_entries_.push_back(field.supernodes().entry(row, column));
      site_weights_.push_back(weight);
    });
  }

  bool factorise(const Hyper& hyper, const SiteInformation& information) override {
    if (!diagonalise(hyper.field_rho, information)) return false;
    const Matern matern(hyper.field_sd, hyper.field_range_km);
    const Sparse prior = field_.precision(matern);
    for (Index pack = 0; pack < packs(); ++pack) {
      assemble(factors_.clear(pack), prior.valuePtr(), entries_, as_packs(strengths_.data()) + pack,
               packs(), site_weights_.data(), site_entries_);
      if (!factors_.factorise(pack)) return false;
    }
    log_det_ = (factors_.log_dets().array() - factors_.log_dets()(lanes() - 1)).sum();
    if (coupled()) {
      prior_root_ =
          field_.mass().cwiseSqrt().cwiseInverse().asDiagonal() * field_.differential(matern);
    }
    return true;
  }

  Matrix solve(const Matrix& g) override {
    return modes_ * colour(uncouple(whiten(modes_.transpose() * g), kSolveTolerance));
  }

  Matrix inner_products(const std::vector<Matrix>& g) override {
    Matrix white(lanes() * field_.vertices(), g.size());
    Matrix solved(white.rows(), white.cols());
    for (Index a = 0; a < white.cols(); ++a) {
      const Matrix one = whiten(modes_.transpose() * g[a]);
      white.col(a) = one.reshaped();
      solved.col(a) = uncouple(one, kProductTolerance).reshaped();
    }
    Matrix products = white.transpose().lazyProduct(solved);
    if (!coupled()) {
      whitened_ = std::move(white);
      return products;
    }
    // b_a'x_b + b_b'x_a − x_a'(I + E)x_b is stationary at the solutions.
    Matrix applied = solved;
    for (Index a = 0; a < white.cols(); ++a) {
      applied.col(a) += couple(solved.col(a).reshaped(lanes(), field_.vertices())).reshaped();
    }
    return products + products.transpose() - solved.transpose().lazyProduct(applied);
  }

  std::vector<Matrix> solve_again(const std::vector<Matrix>& g) override {
    if (coupled()) return FieldSolver::solve_again(g);
    Matrix white = whitened_;
    std::vector<Matrix> solved = draw(white, 0);  // the same map takes normals to a draw
    for (Matrix& one : solved) one = modes_ * one;
    return solved;
  }

  [[nodiscard]] Index draw_size() const override {
    return lanes() * (field_.vertices() + (coupled() ? field_.sites() : 0));
  }

  std::vector<Matrix> draw(Matrix& normals, double tolerance) override {
    const Index vertices = field_.vertices();
    const Index each = draw_size() / lanes();
    Eigen::Map<Matrix> all(normals.data(), lanes(), each * normals.cols());
    if (!coupled()) factors_.solve_upper(all);
    std::vector<Matrix> draws;
    for (Index s = 0; s < normals.cols(); ++s) {
      const auto own = all.middleCols(s * each, each);
      draws.push_back(
          coupled() ? draw_coupled(own.leftCols(vertices), own.rightCols(field_.sites()), tolerance)
                    : field_.to_sites(own));
    }
    return draws;
  }

 private:
  [[nodiscard]] Index lanes() const { return factors_.lanes(); }
  [[nodiscard]] Index packs() const { return lanes() / kLanes; }
  [[nodiscard]] bool coupled() const { return coupling_.size() > 0; }

  bool diagonalise(double rho, const SiteInformation& information) {
    const Index knots = information.knots();
    Matrix mean = Matrix::Zero(knots, knots);
    for (const Matrix& matrix : information.matrices) mean += matrix;
    const Matrix root = ar1_root(knots, rho);
    const auto lower = root.triangularView<Eigen::Lower>();
    const Eigen::SelfAdjointEigenSolver<Matrix> eigen(lower.transpose() * (mean * lower));
    if (eigen.info() != Eigen::Success) return false;
    modes_.setZero(knots, lanes());
    modes_.leftCols(knots) = lower * eigen.eigenvectors();
    strengths_.setZero(lanes(), field_.sites());
    coupling_.resize(lanes(), information.shared() ? 0 : lanes() * field_.sites());
    information_roots_.resize(0, 0);
    if (information.shared()) {
      strengths_.topRows(knots) = eigen.eigenvalues().cwiseMax(0) * information.active.transpose();
      return true;
    }
    for (Index site = 0; site < field_.sites(); ++site) {
      auto block = coupling_.middleCols(site * lanes(), lanes());
      block.noalias() = modes_.transpose() * information.matrices[site] * modes_;
      strengths_.col(site) = block.diagonal().cwiseMax(0);
      block.diagonal().setZero();
    }
    return true;
  }

  /// L⁻¹A', from (mode, site) to (mode, vertex), and its transpose.
  [[nodiscard]] Matrix whiten(const Matrix& at_sites) const {
    Matrix result = field_.to_vertices(at_sites);
    factors_.solve_lower(result);
    return result;
  }
  [[nodiscard]] Matrix colour(Matrix white) const {
    factors_.solve_upper(white);
    return field_.to_sites(white);
  }

  [[nodiscard]] Matrix by_site(const Matrix& matrices, const Matrix& x) const {
    Matrix result(x.rows(), x.cols());
    multiply_by_site(as_packs(matrices.data()), x.data(), packs(), x.cols(),
                     as_packs(result.data()));
    return result;
  }

  /// E x.
  [[nodiscard]] Matrix couple(const Matrix& x) const {
    return whiten(by_site(coupling_, colour(x)));
  }

  /// (I + E)⁻¹ b.
  [[nodiscard]] Matrix uncouple(Matrix residual, double tolerance) const {
    if (!coupled()) return residual;
    Matrix x = Matrix::Zero(residual.rows(), residual.cols());
    Matrix direction = residual;
    double norm = residual.squaredNorm();
    const double goal = tolerance * tolerance * norm;
    for (int iteration = 0; norm > goal; ++iteration) {
      if (iteration == kMostGradientSteps)
        throw NumericalError("conjugate gradients did not converge");
      const Matrix applied = direction + couple(direction);
      const double step = norm / direction.cwiseProduct(applied).sum();
      x += step * direction;
      residual -= step * applied;
      const double before = norm;
      norm = residual.squaredNorm();
      direction = residual + (norm / before) * direction;
    }
    return x;
  }

  /// Solves for a right-hand side whose covariance is the posterior precision.
  Matrix draw_coupled(const Matrix& at_vertices, const Matrix& at_sites, double tolerance) {
    if (information_roots_.size() == 0) {
      information_roots_ = coupling_;
      for (Index site = 0; site < field_.sites(); ++site) {
        auto block = information_roots_.middleCols(site * lanes(), lanes());
        block.diagonal() = strengths_.col(site);
        block = semidefinite_root(block);
      }
    }
    Matrix b = field_.to_vertices(by_site(information_roots_, at_sites));
    b += at_vertices * prior_root_;
    factors_.solve_lower(b);
    return colour(uncouple(b, tolerance));
  }

  const SpatialField& field_;
  LaneCholesky factors_;
  std::vector<Index> entries_, site_entries_;
  std::vector<double> site_weights_;
  Matrix strengths_;          // (mode, site): λ
  Matrix coupling_;           // (mode, mode × site); empty if the sites share their information
  Matrix whitened_;           // (mode × vertex, series), from `inner_products`
  Matrix information_roots_;  // the same shape, made at the first draw
  Sparse prior_root_;         // S with S'S = Q
};

}  // namespace

std::unique_ptr<FieldSolver> make_separable_solver(const SpatialField& field, Index knots) {
  return std::make_unique<SeparableSolver>(field, knots);
}

}  // namespace windcore
