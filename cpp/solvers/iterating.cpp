// The iterating solver, which keeps fits and forecasts fast when many sites (wind farms) have gaps
// in their readings. It finds the posterior of the "field", the random process that the sites
// share, by preconditioned conjugate gradients (Saad, 2003). The field is defined at the vertices
// of a mesh and at a few times, the "knots".
//
// Site i's readings add the (knot, knot) precision M_i, its "information". Let V be the basis in
// time that makes both the prior and a typical site's information diagonal. Its vectors are the
// "modes", and each occupies one SIMD "lane". V'M_iV is then nearly diagonal. Keeping only the
// diagonals gives one sparse system P_k = L_k L_k' for each mode k, and these form the
// preconditioner L L'. The preconditioned precision is I + E, where
//
//   E = L⁻¹ A' offdiag(V'MV) A L⁻ᵀ
//
// couples the modes weakly, and A interpolates from the mesh to the sites. A vector is called
// "whitened" if it is in the coordinates of I + E.
#include "base/random.hpp"
#include "latent/knots.hpp"
#include "linalg/conjugate_gradients.hpp"
#include "linalg/dense.hpp"
#include "solvers/approximate_covariances.hpp"
#include "solvers/field_solver.hpp"
#include "solvers/modes.hpp"

namespace windcore {
namespace {

constexpr Index kProbes = 8;  // random probe vectors in one batch
// The relative residual at which a probe stops. The quadrature's error is below its square.
constexpr double kProbeTolerance = 1e-3;
constexpr double kRounding = 1e-13;  // the smallest relative residual that rounding allows

/// Solves by conjugate gradients. Its `log_det` is that of the preconditioner, without log|I + E|.
class IteratingSolver final : public FieldSolver {
 public:
  IteratingSolver(const SpatialField& field, Index knots, double tolerance)
      : field_(field),
        systems_(field, knots, LaneCholesky::Keep::double_precision),
        tolerance_(tolerance) {}

  std::optional<Matrix> condition(const Hyperparameters& hyper, const SiteInformation& information,
                                  const Fields& g, const Fields& guesses) override {
    const auto modes = TemporalModes::of(information.typical(), hyper.field_rho);
    if (!modes) return std::nullopt;
    hyper_ = hyper;
    information_ = &information;
    // The spare lanes get modes of zeros. They have no information, and so factorise the prior.
    rotation_ = padded(modes->rotation, lanes()).transpose();
    modes_ = padded(modes->vectors, lanes());
    transposed_modes_ = modes_.transpose();
    systems_.set_data_precisions(information.diagonals(modes_));

    // A guess x is turned into the starting value b − E x, which needs x only at the sites. The
    // starting values follow the right-hand sides, so that the factorisation whitens both.
    const Index count = std::ssize(g);
    Matrix sides(lanes(), vertices() * (count + std::ssize(guesses)));
    const Matrix knot_root = ar1_root(information.knots(), hyper.field_rho);
    // This is V⁻¹, which takes a field from the knots to the modes.
    const Matrix from_knots =
        knot_root.triangularView<Eigen::Lower>().solve<Eigen::OnTheRight>(rotation_);
    for (Index a = 0; a < count; ++a) {
      const Matrix in_modes = to_modes(g[a]);
      field_.to_vertices(in_modes, sides.middleCols(a * vertices(), vertices()));
      if (guesses.empty()) continue;
      field_.to_vertices(in_modes - off_diagonal(product(from_knots, guesses[a])),
                         sides.middleCols((count + a) * vertices(), vertices()));
    }
    if (!systems_.factorise(matern(), sides)) return std::nullopt;
    log_det_ = systems_.log_det();

    const Eigen::Map<const Matrix> columns(sides.data(), size(), sides.size() / size());
    const Matrix b = columns.leftCols(count);
    // A whitened residual is in posterior sds. The tolerance is absolute for a large right-hand
    // side and relative for a small one, and is never tighter than rounding allows.
    const Eigen::ArrayXd squares = b.colwise().squaredNorm();
    const Vector goals =
        tolerance_ * tolerance_ * squares.min(1.0) + kRounding * kRounding * squares;
    ConjugateGradients solver(coupling(), b, columns.rightCols(columns.cols() - count), goals);
    solved_.swap(solver.solutions());
    // With the residuals r, b_a'x_b + x_a'r_b has an error of only second order in that of x.
    const Matrix products =
        b.transpose().lazyProduct(solved_) + solved_.transpose().lazyProduct(solver.residuals());
    return (products + products.transpose()) / 2;
  }

  // Estimates log|I + E| by Hutchinson's (1989) trace estimator with Lanczos quadrature (Ubaru,
  // Chen and Saad, 2017). The term of first order, tr E, is zero, so it is left out to reduce the
  // variance. The random signs are drawn per knot and then rotated to the modes. Signs drawn per
  // mode would make the estimate jump when a mode changes its sign or its rank.
  Vector missing_log_det(int batch) override {
    Matrix signs(rotation_.cols(), vertices() * kProbes);
    Random(batch, 0).normals(signs.data(), signs.size());
    const Matrix probes = product(rotation_, signs.cwiseSign()).reshaped(size(), kProbes);
    const Vector goals = kProbeTolerance * kProbeTolerance * probes.colwise().squaredNorm();
    return ConjugateGradients(coupling(), probes, {}, goals).log_quadratic_forms();
  }

  std::vector<Matrix> solutions() override { return at_sites(solved_); }

  [[nodiscard]] Index draw_size() const override {
    return size() + information_->root_size() * field_.sites();
  }

  // If b is normal with the posterior precision as its covariance, then the solution for b has the
  // posterior covariance (Papandreou and Yuille, 2010). b is the sum of a term from the sites'
  // information and a term from the prior.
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
    ConjugateGradients solver(coupling(), b, {}, goals);
    return at_sites(solver.solutions());
  }

  std::vector<Matrix> site_covariances(const Control& control) override {
    if (!covariances_) covariances_.emplace(field_, *information_);
    return covariances_->site_covariances(hyper_, *information_, control);
  }

 private:
  [[nodiscard]] Index lanes() const { return systems_.lanes(); }
  [[nodiscard]] Index vertices() const { return field_.vertices(); }
  [[nodiscard]] Index size() const { return lanes() * vertices(); }
  [[nodiscard]] Matern matern() const { return {hyper_.field_sd, hyper_.field_range_km}; }

  /// Views column `a` of a (mode × vertex, right-hand side) matrix as (mode, vertex).
  [[nodiscard]] Eigen::Map<Matrix> by_vertex(Matrix& sides, Index a) const {
    return {&sides(0, a), lanes(), vertices()};
  }

  /// Views the whole of such a matrix as (mode, vertex × right-hand side).
  [[nodiscard]] Eigen::Map<Matrix> side_by_side(Matrix& sides) const {
    return {sides.data(), lanes(), vertices() * sides.cols()};
  }

  /// Returns the (mode, site) field A L⁻ᵀ x for each whitened column x.
  [[nodiscard]] std::vector<Matrix> at_sites(Matrix whitened) const {
    systems_.factors().solve_upper(side_by_side(whitened));
    std::vector<Matrix> fields(whitened.cols());
    for (Index a = 0; a < whitened.cols(); ++a) fields[a] = field_.to_sites(by_vertex(whitened, a));
    return fields;
  }

  /// Returns offdiag(V'M_iV) x_i for each site i. Both `x` and the result are (mode, site).
  [[nodiscard]] Matrix off_diagonal(const Matrix& x) const {
    Matrix result = product(transposed_modes_, information_->times(product(modes_, x)));
    result -= systems_.data_precisions().cwiseProduct(x);
    return result;
  }

  /// Returns the function that multiplies by E.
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
  double tolerance_;  // in posterior sds of all unknowns together
  Hyperparameters hyper_;
  const SiteInformation* information_ = nullptr;
  Matrix rotation_;          // (mode, knot): the transpose of TemporalModes::rotation
  Matrix transposed_modes_;  // (mode, knot): V'
  Matrix solved_;            // (mode × vertex, right-hand side): the whitened solutions
  std::optional<ApproximateCovariances> covariances_;  // made at its first use
};

}  // namespace

std::unique_ptr<FieldSolver> make_iterating_solver(const SpatialField& field, Index knots,
                                                   double tolerance) {
  return std::make_unique<IteratingSolver>(field, knots, tolerance);
}

}  // namespace windcore
