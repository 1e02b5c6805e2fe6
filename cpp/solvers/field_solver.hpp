#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "base/control.hpp"
#include "latent/information.hpp"
#include "solvers/mode_space.hpp"
#include "spde/matern.hpp"

namespace windcore {

/// Several fields, or right-hand sides for them: each (knot, site).
using Fields = std::vector<Matrix>;

/// The posterior of the field at (knot, site), with prior covariance F and information M.
class FieldSolver {
 public:
  virtual ~FieldSolver() = default;

  /// Factorises, and returns g_a' (F⁻¹ + M)⁻¹ g_b for all pairs. Nothing if a matrix is not
  /// positive definite. `guesses` is empty, or near the solutions. `information` must outlive the
  /// call's use.
  virtual std::optional<Matrix> condition(const Hyper& hyper, const SiteInformation& information,
                                          const Fields& g, const Fields& guesses) = 0;
  /// log|I + F M|.
  [[nodiscard]] double log_det() const { return log_det_; }
  /// Independent estimates of what `log_det` lacks, which are smooth in the hyperparameters for one
  /// `batch`. None if it is exact.
  virtual Vector missing_log_det(int /*batch*/) { return {}; }
  /// (F⁻¹ + M)⁻¹ g as (mode, site), for each g that was last given to `condition`.
  virtual std::vector<Matrix> solutions() = 0;

  /// (knot, mode): the field is this matrix times the modes.
  [[nodiscard]] const Matrix& modes() const { return modes_; }
  /// modes()' g, from (knot, site) to (mode, site).
  [[nodiscard]] Matrix to_modes(const Eigen::Ref<const Matrix>& g) const;
  /// The standard normal numbers that one draw takes.
  [[nodiscard]] virtual Index draw_size() const = 0;
  /// Maps (draw_size, count) normals, which it may overwrite, linearly to draws with zero mean:
  /// each (mode, site). An iterative solver stops at the relative error `tolerance`.
  virtual std::vector<Matrix> draw(Matrix& normals, double tolerance) = 0;

  /// The (knot, knot) posterior covariance of each site that has gaps of its own, in their order.
  virtual std::vector<Matrix> site_covariances(const Control& control) = 0;

 protected:
  double log_det_ = 0;
  Matrix modes_;
};

/// A solver whose factorisation has no use for the right-hand sides.
class DirectSolver : public FieldSolver {
 public:
  std::optional<Matrix> condition(const Hyper& hyper, const SiteInformation& information,
                                  const Fields& g, const Fields& guesses) final;
  std::vector<Matrix> solutions() final { return solutions_; }

 protected:
  /// False if a matrix is not positive definite.
  virtual bool factorise(const Hyper& hyper, const SiteInformation& information) = 0;
  /// (F⁻¹ + M)⁻¹ g as (mode, site).
  virtual Matrix solve(const Matrix& g) = 0;

  [[nodiscard]] const std::vector<Index>& own_sites() const { return own_; }

 private:
  std::vector<Matrix> solutions_;
  std::vector<Index> own_;
};

/// One system per mode in time, and a term of low rank for the gaps of the own sites, which the
/// `space` was made with. Exact.
std::unique_ptr<FieldSolver> make_separable_solver(std::unique_ptr<ModeSpace> space);

// `field` must outlive the solver.

/// The sparse systems of the modes precondition conjugate gradients, which stop at an error of
/// `tolerance` sds in all the unknowns together. `log_det` lacks a term of second order, and
/// `site_covariances` is an approximation.
std::unique_ptr<FieldSolver> make_iterating_solver(const SpatialField& field, Index knots,
                                                   double tolerance);
/// One sparse system of dense knot-by-knot blocks. Exact for any gaps.
std::unique_ptr<FieldSolver> make_general_solver(const SpatialField& field, Index knots);
/// Model T: a "field" of one knot that is independent between sites, which is their intercepts.
std::unique_ptr<FieldSolver> make_independent_solver(double precision);

}  // namespace windcore
