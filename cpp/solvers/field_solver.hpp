#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "base/control.hpp"
#include "latent/hyperparameters.hpp"
#include "linalg/lane_cholesky.hpp"
#include "spde/matern.hpp"

namespace windcore {

/// M_i = B'R_i⁻¹B: what each site's readings say about the field's values at its knots.
struct SiteInformation {
  std::vector<Matrix> matrices;  // each (knot, knot): one per site, or one for all active sites
  Vector active;                 // (site), 0 or 1

  [[nodiscard]] bool shared() const { return matrices.size() == 1; }
  [[nodiscard]] Index knots() const { return matrices.front().rows(); }
  [[nodiscard]] Matrix at(Index site) const { return active(site) * matrices[shared() ? 0 : site]; }
};

/// The posterior of the field at (knot, site), with prior covariance F and information M.
class FieldSolver {
 public:
  virtual ~FieldSolver() = default;

  /// Factorises, and returns g_a' (F⁻¹ + M)⁻¹ g_b for all pairs of the (knot, site) `g`. Nothing if
  /// a matrix is not positive definite.
  virtual std::optional<Matrix> condition(const Hyper& hyper, const SiteInformation& information,
                                          const std::vector<Matrix>& g) = 0;
  /// log|I + F M|.
  [[nodiscard]] double log_det() const { return log_det_; }
  /// (F⁻¹ + M)⁻¹ g as (mode, site), for a (knot, site) g.
  virtual Matrix solve(const Matrix& g) = 0;
  /// `solve` for each of the `g` that were last given to `condition`, whose work it may reuse.
  virtual std::vector<Matrix> solve_again(const std::vector<Matrix>& g);

  /// (knot, mode): the field is this matrix times the modes.
  [[nodiscard]] const Matrix& modes() const { return modes_; }
  /// modes()' g, from (knot, site) to (mode, site).
  [[nodiscard]] Matrix to_modes(const Matrix& g) const;
  /// The standard normal numbers that one draw takes.
  [[nodiscard]] virtual Index draw_size() const = 0;
  /// Maps (draw_size, count) normals, which it may overwrite, linearly to draws with zero mean:
  /// each (mode, site). An iterative solver stops at the relative error `tolerance`.
  virtual std::vector<Matrix> draw(Matrix& normals, double tolerance) = 0;

  /// Each site's (knot, knot) posterior covariance. The separable solver does not give it.
  virtual std::vector<Matrix> site_covariances(const Control& control);

 protected:
  double log_det_ = 0;
  Matrix modes_;
};

/// A solver whose factorisation has no use for the right-hand sides.
class DirectSolver : public FieldSolver {
 public:
  std::optional<Matrix> condition(const Hyper& hyper, const SiteInformation& information,
                                  const std::vector<Matrix>& g) final;

 protected:
  /// False if a matrix is not positive definite.
  virtual bool factorise(const Hyper& hyper, const SiteInformation& information) = 0;
};

// `field` must outlive the solver.

/// One sparse system per mode in time. Exact if the sites share their information. Otherwise it
/// solves and draws by conjugate gradients, and `log_det` lacks a term of second order.
/// With shared information it can `keep` less: nothing for `condition` alone, and rounded factors
/// for `solve_again` and for draws in single precision.
std::unique_ptr<FieldSolver> make_separable_solver(const SpatialField& field, Index knots,
                                                   LaneCholesky::Keep keep);
/// One sparse system of dense knot-by-knot blocks. Exact for any gaps.
std::unique_ptr<FieldSolver> make_general_solver(const SpatialField& field, Index knots);
/// One dense system over sites and knots. Exact for any gaps, and quickest for few sites.
std::unique_ptr<FieldSolver> make_dense_solver(const SpatialField& field);
/// Model T: a "field" of one knot that is independent between sites, which is their intercepts.
std::unique_ptr<FieldSolver> make_independent_solver(double precision);

/// S with S S' = a matrix that may be singular.
Matrix semidefinite_root(const Matrix& matrix);

}  // namespace windcore
