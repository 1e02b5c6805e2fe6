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
  SeparableSolver(const SpatialField& field, Index knots, LaneCholesky::Keep keep)
      : field_(field), factors_(field.supernodes(), (knots / kLanes + 1) * kLanes, keep) {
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

  std::optional<Matrix> condition(const Hyper& hyper, const SiteInformation& information,
                                  const std::vector<Matrix>& g) override {
    if (!diagonalise(hyper.field_rho, information)) return std::nullopt;
    const Index vertices = field_.vertices();
    const Index count = std::ssize(g);
    Matrix whitened(lanes(), vertices * count);
    for (Index a = 0; a < count; ++a) {
      whitened.middleCols(a * vertices, vertices) = field_.to_vertices(to_modes(g[a]));
    }
    solved_.resizeLike(whitened);
    const Matern matern(hyper.field_sd, hyper.field_range_km);
    const Sparse prior = field_.precision(matern);
    for (Index pack = 0; pack < packs(); ++pack) {
      assemble(factors_.clear(pack), prior.valuePtr(), entries_, as_packs(strengths_.data()) + pack,
               packs(), site_weights_.data(), site_entries_);
      if (!factors_.factorise(pack, whitened)) return std::nullopt;
      if (coupled() || factors_.keeps() == LaneCholesky::Keep::nothing) continue;
      solved_.middleRows<kLanes>(kLanes * pack) = whitened.middleRows<kLanes>(kLanes * pack);
      factors_.solve_upper(pack, solved_);
    }
    log_det_ = (factors_.log_dets().array() - factors_.log_dets()(lanes() - 1)).sum();
    const Eigen::Map<Matrix> white(whitened.data(), lanes() * vertices, count);
    if (!coupled()) return white.transpose().lazyProduct(white);

    prior_root_ =
        field_.mass().cwiseSqrt().cwiseInverse().asDiagonal() * field_.differential(matern);
    Matrix solved(white.rows(), count);
    Matrix applied(white.rows(), count);
    for (Index a = 0; a < count; ++a) {
      const Matrix x = uncouple(whitened.middleCols(a * vertices, vertices), kProductTolerance);
      solved.col(a) = x.reshaped();
      applied.col(a) = solved.col(a) + couple(x).reshaped();
    }
    // b_a'x_b + b_b'x_a − x_a'(I + E)x_b is stationary at the solutions.
    const Matrix products = white.transpose().lazyProduct(solved);
    return products + products.transpose() - solved.transpose().lazyProduct(applied);
  }

  Matrix solve(const Matrix& g) override {
    return colour(uncouple(whiten(to_modes(g)), kSolveTolerance));
  }

  std::vector<Matrix> solve_again(const std::vector<Matrix>& g) override {
    if (coupled()) return FieldSolver::solve_again(g);
    const Index vertices = field_.vertices();
    std::vector<Matrix> solved(g.size());
    for (Index a = 0; a < std::ssize(g); ++a) {
      solved[a] = field_.to_sites(solved_.middleCols(a * vertices, vertices));
    }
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
  [[nodiscard]] Index packs() const { return factors_.packs(); }
  [[nodiscard]] bool coupled() const { return coupling_.size() > 0; }

  bool diagonalise(double rho, const SiteInformation& information) {
    const Index knots = information.knots();
    Matrix mean = Matrix::Zero(knots, knots);
    for (const Matrix& matrix : information.matrices) mean += matrix;
    const Eigen::SelfAdjointEigenSolver<Matrix> eigen(
        times_ar1_root(times_ar1_root(mean, rho).transpose(), rho));
    if (eigen.info() != Eigen::Success) return false;
    modes_.setZero(knots, lanes());
    modes_.leftCols(knots) = ar1_root_times(eigen.eigenvectors(), rho);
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
  Matrix information_roots_;  // the same shape, made at the first draw
  Matrix solved_;             // (mode, vertex × series): for `solve_again`, if nothing is coupled
  Sparse prior_root_;         // S with S'S = Q
};

}  // namespace

std::unique_ptr<FieldSolver> make_separable_solver(const SpatialField& field, Index knots,
                                                   LaneCholesky::Keep keep) {
  return std::make_unique<SeparableSolver>(field, knots, keep);
}

}  // namespace windcore
