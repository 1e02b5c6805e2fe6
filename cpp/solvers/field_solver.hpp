#pragma once

#include <memory>
#include <vector>

#include "base/control.hpp"
#include "latent/hyperparameters.hpp"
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

  /// False if a matrix is not positive definite.
  virtual bool factorise(const Hyper& hyper, const SiteInformation& information) = 0;
  /// log|I + F M|.
  [[nodiscard]] double log_det() const { return log_det_; }
  /// (F⁻¹ + M)⁻¹ g, both (knot, site).
  virtual Matrix solve(const Matrix& g) = 0;
  /// g_a' (F⁻¹ + M)⁻¹ g_b for all pairs.
  virtual Matrix inner_products(const std::vector<Matrix>& g);
  /// `solve` for each of the `g` that were last given to `inner_products`, whose work it may reuse.
  virtual std::vector<Matrix> solve_again(const std::vector<Matrix>& g);

  /// (knot, mode): the field is this matrix times the modes.
  [[nodiscard]] const Matrix& modes() const { return modes_; }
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

// `field` must outlive the solver.

/// One sparse system per mode in time. Exact if the sites share their information. Otherwise it
/// solves and draws by conjugate gradients, and `log_det` lacks a term of second order.
std::unique_ptr<FieldSolver> make_separable_solver(const SpatialField& field, Index knots);
/// One sparse system of dense knot-by-knot blocks. Exact for any gaps.
std::unique_ptr<FieldSolver> make_general_solver(const SpatialField& field, Index knots);
/// One dense system over sites and knots. Exact for any gaps, and quickest for few sites.
std::unique_ptr<FieldSolver> make_dense_solver(const SpatialField& field);
/// Model T: a "field" of one knot that is independent between sites, which is their intercepts.
std::unique_ptr<FieldSolver> make_independent_solver(double precision);

/// S with S S' = a matrix that may be singular.
Matrix semidefinite_root(const Matrix& matrix);

}  // namespace windcore
