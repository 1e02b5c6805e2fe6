// Gaps at many sites give each its own V'M_iV, for the modes V of their typical information. Its
// diagonal goes into P_k = L_k L_k'. The rest, E = L⁻¹ A' offdiag(V'MV) A L⁻ᵀ, couples the modes
// weakly, and conjugate gradients solve with I + E.
#include "base/random.hpp"
#include "latent/knots.hpp"
#include "linalg/dense.hpp"
#include "linalg/gradients.hpp"
#include "solvers/cavities.hpp"
#include "solvers/field_solver.hpp"
#include "solvers/modes.hpp"

namespace windcore {
namespace {

constexpr Index kProbes = 8;              // in one batch
constexpr double kProbeTolerance = 1e-3;  // the error of a quadrature is below its square
constexpr double kRounding = 1e-13;       // of a right-hand side, which no residual can get below

class IteratingSolver final : public FieldSolver {
 public:
  IteratingSolver(const SpatialField& field, Index knots, double tolerance)
      : field_(field),
        systems_(field, knots, LaneCholesky::Keep::everything),
        tolerance_(tolerance) {}

  std::optional<Matrix> condition(const Hyper& hyper, const SiteInformation& information,
                                  const Fields& g, const Fields& guesses) override {
    const auto modes = Modes::of(information.typical(), hyper.field_rho);
    if (!modes) return std::nullopt;
    hyper_ = hyper;
    information_ = &information;
    rotation_ = padded(modes->rotation, lanes()).transpose();
    modes_ = padded(modes->vectors, lanes());
    transposed_modes_ = modes_.transpose();
    systems_.set_strengths(information.diagonals(modes_));

    // A guess gives the start b − E x, in which x is needed at the sites alone.
    const Index count = std::ssize(g);
    Matrix sides(lanes(), vertices() * (count + std::ssize(guesses)));
    const Matrix knot_root = ar1_root(information.knots(), hyper.field_rho);
    const Matrix from_knots =
        knot_root.triangularView<Eigen::Lower>().solve<Eigen::OnTheRight>(rotation_);
    for (Index a = 0; a < count; ++a) {
      const Matrix own = to_modes(g[a]);
      field_.to_vertices(own, sides.middleCols(a * vertices(), vertices()));
      if (guesses.empty()) continue;
      field_.to_vertices(own - off_diagonal(product(from_knots, guesses[a])),
                         sides.middleCols((count + a) * vertices(), vertices()));
    }
    if (!systems_.factorise(matern(), sides)) return std::nullopt;
    log_det_ = systems_.log_det();

    const Eigen::Map<const Matrix> columns(sides.data(), size(), sides.size() / size());
    const Matrix b = columns.leftCols(count);
    const Eigen::ArrayXd squares = b.colwise().squaredNorm();
    const Vector goals =
        tolerance_ * tolerance_ * squares.min(1.0) + kRounding * kRounding * squares;
    ConjugateGradients found(coupling(), b, columns.rightCols(columns.cols() - count), goals);
    solved_.swap(found.solutions());
    // b_a'x_b + x_a'r_b is stationary at the solutions.
    const Matrix products =
        b.transpose().lazyProduct(solved_) + solved_.transpose().lazyProduct(found.residuals());
    return (products + products.transpose()) / 2;
  }

  // log|I + E| by Hutchinson's estimator, less the term of first order, whose mean is zero. The
  // probes are drawn by knot, since a mode can change its sign or its place from point to point.
  Vector missing_log_det(int batch) override {
    Matrix signs(rotation_.cols(), vertices() * kProbes);
    Random(batch, 0).normals(signs.data(), signs.size());
    const Matrix probes = product(rotation_, signs.cwiseSign()).reshaped(size(), kProbes);
    const Vector goals = kProbeTolerance * kProbeTolerance * probes.colwise().squaredNorm();
    return ConjugateGradients(coupling(), probes, {}, goals).log_remainders();
  }

  std::vector<Matrix> solutions() override { return at_sites(solved_); }

  [[nodiscard]] Index draw_size() const override {
    return size() + information_->root_size() * field_.sites();
  }

  // Solves for a right-hand side whose covariance is the posterior precision.
  std::vector<Matrix> draw(Matrix& normals, double tolerance) override {
    const Sparse prior_root =
        field_.mass().cwiseSqrt().cwiseInverse().asDiagonal() * field_.differential(matern());
    Matrix b(size(), normals.cols());
    for (Index s = 0; s < b.cols(); ++s) {
      const Eigen::Map<const Matrix> at_vertices(&normals(0, s), lanes(), vertices());
      const Eigen::Map<const Matrix> at_sites(&normals(size(), s), information_->root_size(),
                                              field_.sites());
      field_.to_vertices(to_modes(information_->root_times(at_sites)), by_vertex(b, s));
      by_vertex(b, s).noalias() += at_vertices * prior_root;
    }
    systems_.factors().solve_lower(side_by_side(b));
    const Vector goals = tolerance * tolerance * b.colwise().squaredNorm();
    ConjugateGradients found(coupling(), b, {}, goals);
    return at_sites(found.solutions());
  }

  std::vector<Matrix> site_covariances(const Control& control) override {
    if (!cavities_) cavities_.emplace(field_, *information_);
    return cavities_->site_covariances(hyper_, *information_, control);
  }

 private:
  [[nodiscard]] Index lanes() const { return systems_.lanes(); }
  [[nodiscard]] Index vertices() const { return field_.vertices(); }
  [[nodiscard]] Index size() const { return lanes() * vertices(); }
  [[nodiscard]] Matern matern() const { return {hyper_.field_sd, hyper_.field_range_km}; }

  /// Views of (mode × vertex, side): one side as (mode, vertex), and all as (mode, vertex × side).
  [[nodiscard]] Eigen::Map<Matrix> by_vertex(Matrix& sides, Index a) const {
    return {&sides(0, a), lanes(), vertices()};
  }
  [[nodiscard]] Eigen::Map<Matrix> side_by_side(Matrix& sides) const {
    return {sides.data(), lanes(), vertices() * sides.cols()};
  }

  /// A L⁻ᵀ x.
  [[nodiscard]] std::vector<Matrix> at_sites(Matrix white) const {
    systems_.factors().solve_upper(side_by_side(white));
    std::vector<Matrix> fields(white.cols());
    for (Index a = 0; a < white.cols(); ++a) fields[a] = field_.to_sites(by_vertex(white, a));
    return fields;
  }

  /// offdiag(V'M_iV) x_i, for a (mode, site) x.
  [[nodiscard]] Matrix off_diagonal(const Matrix& x) const {
    Matrix result = product(transposed_modes_, information_->times(product(modes_, x)));
    result -= systems_.strengths().cwiseProduct(x);
    return result;
  }

  [[nodiscard]] ConjugateGradients::Coupling coupling() const {
    return [this](const Matrix& x, Matrix& out) {
      out = x;
      systems_.factors().solve_upper(side_by_side(out));
      for (Index a = 0; a < x.cols(); ++a) {
        field_.to_vertices(off_diagonal(field_.to_sites(by_vertex(out, a))), by_vertex(out, a));
      }
      systems_.factors().solve_lower(side_by_side(out));
    };
  }

  const SpatialField& field_;
  ModeSystems systems_;
  double tolerance_;
  Hyper hyper_;
  const SiteInformation* information_ = nullptr;
  Matrix rotation_, transposed_modes_;  // each (mode, knot)
  Matrix solved_;                       // (mode × vertex, series), whitened
  std::optional<Cavities> cavities_;
};

}  // namespace

std::unique_ptr<FieldSolver> make_iterating_solver(const SpatialField& field, Index knots,
                                                   double tolerance) {
  return std::make_unique<IteratingSolver>(field, knots, tolerance);
}

}  // namespace windcore
