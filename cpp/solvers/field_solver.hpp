// The interface of the solvers that compute the Gaussian posterior of the "field", the random
// process in space and time that the sites (wind farms) share. A fit calls a solver for every
// likelihood, and a forecast calls it for draws of the field. Which solver is fastest depends on
// the number of sites and on their gaps.
//
// The unknowns are the field's values at every site and "knot", one of the few times at which it is
// defined. F is their prior covariance. M is the information (precision) in the readings, with one
// (knot, knot) block per site. The posterior precision is F⁻¹ + M, and the posterior mean is
// (F⁻¹ + M)⁻¹ g, where the right-hand side g is the readings' projection on the knots. A site is
// "irregular" if it has gaps of its own or censored readings, so that its block of M differs from
// the usual one.
#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "base/control.hpp"
#include "latent/information.hpp"
#include "solvers/mode_space.hpp"
#include "spde/matern.hpp"

namespace windcore {

/// Several fields, or right-hand sides for them. Each is (knot, site).
using Fields = std::vector<Matrix>;

/// Factorises the field's posterior precision, solves with it, and draws from the posterior.
///
/// Each solver has its own basis in time, whose vectors are called modes, and returns fields as
/// (mode, site) coefficients in that basis. Call `condition` before any other method.
class FieldSolver {
 public:
  virtual ~FieldSolver() = default;

  /// Factorises F⁻¹ + M for the given hyperparameters, and solves for the right-hand sides.
  ///
  /// @param hyper The hyperparameters, which give F.
  /// @param information M. It must stay alive and unchanged while the other methods are in use.
  /// @param g The right-hand sides.
  /// @param guesses Approximate solutions from which an iterative solver starts, or none.
  /// @return The matrix of g_a' (F⁻¹ + M)⁻¹ g_b over all pairs of right-hand sides, or std::nullopt
  ///   if a matrix is not numerically positive definite.
  virtual std::optional<Matrix> condition(const Hyperparameters& hyper,
                                          const SiteInformation& information, const Fields& g,
                                          const Fields& guesses) = 0;

  /// Returns log|I + F M|, the field's term in the log determinant of the readings' covariance.
  [[nodiscard]] double log_det() const { return log_det_; }

  /// Returns independent random estimates of the term that `log_det` omits, or an empty vector if
  /// `log_det` is exact. The argument numbers a batch of random probe vectors. The same batch
  /// always has the same probes, so its estimates are smooth functions of the hyperparameters.
  virtual Vector missing_log_det(int /*batch*/) { return {}; }

  /// Returns (F⁻¹ + M)⁻¹ g as (mode, site), for each right-hand side of the last `condition`.
  virtual std::vector<Matrix> solutions() = 0;

  /// Returns the basis V as (knot, mode). A field is V times its (mode, site) coefficients. V may
  /// end in columns of zeros, which fill up a SIMD vector.
  [[nodiscard]] const Matrix& modes() const { return modes_; }

  /// Returns V'g, which takes a right-hand side from (knot, site) to (mode, site).
  [[nodiscard]] Matrix to_modes(const Eigen::Ref<const Matrix>& g) const;

  /// Returns the number of standard normal numbers that one draw needs.
  [[nodiscard]] virtual Index draw_size() const = 0;

  /// Returns draws of the field's deviation from its posterior mean, each as (mode, site). They are
  /// a linear function of `normals`, which is (draw_size(), draw) and may be overwritten. An
  /// iterative solver stops at the relative error `tolerance`.
  virtual std::vector<Matrix> draw(Matrix& normals, double tolerance) = 0;

  /// Returns the field's (knot, knot) posterior covariance at each irregular site, in the order of
  /// `SiteInformation::irregular_sites`.
  virtual std::vector<Matrix> site_covariances(const Control& control) = 0;

 protected:
  double log_det_ = 0;  // set by `condition`
  Matrix modes_;        // set by `condition`
};

/// A base class for solvers that first factorise, and then solve for one right-hand side at a time.
class DirectSolver : public FieldSolver {
 public:
  /// Calls `factorise`, and then `solve` for each right-hand side.
  std::optional<Matrix> condition(const Hyperparameters& hyper, const SiteInformation& information,
                                  const Fields& g, const Fields& guesses) final;

  /// Returns the solutions that `condition` has stored.
  std::vector<Matrix> solutions() final { return solutions_; }

 protected:
  /// Factorises F⁻¹ + M, and sets `log_det_` and `modes_`. Returns false if a matrix is not
  /// positive definite.
  virtual bool factorise(const Hyperparameters& hyper, const SiteInformation& information) = 0;

  /// Returns (F⁻¹ + M)⁻¹ g as (mode, site), for a (knot, site) right-hand side.
  virtual Matrix solve(const Matrix& g) = 0;

  /// Returns the rows of the irregular sites in the last `condition`.
  [[nodiscard]] const std::vector<Index>& irregular_sites() const { return irregular_sites_; }

 private:
  std::vector<Matrix> solutions_;
  std::vector<Index> irregular_sites_;
};

/// Returns an exact solver with one system for each temporal mode, and a correction of low rank for
/// the irregular sites. `space` holds the systems, and must have been made for those sites.
std::unique_ptr<FieldSolver> make_separable_solver(std::unique_ptr<ModeSpace> space);

/// Returns a solver that uses conjugate gradients, preconditioned by one sparse system for each
/// temporal mode. It stops when the error of all unknowns together is `tolerance` posterior sds.
/// Its `log_det` omits a term of second order, and its `site_covariances` are approximate. `field`
/// must outlive the solver.
std::unique_ptr<FieldSolver> make_iterating_solver(const SpatialField& field, Index knots,
                                                   double tolerance);

/// Returns a solver that factorises one sparse matrix of dense (knot, knot) blocks, and is exact
/// for any gaps. `field` must outlive the solver.
std::unique_ptr<FieldSolver> make_general_solver(const SpatialField& field, Index knots);

/// Returns the solver for Model T, in which the sites share nothing. It treats their intercepts as
/// a field with one knot that is independent between sites, and has the given prior `precision`.
std::unique_ptr<FieldSolver> make_independent_solver(double precision);

}  // namespace windcore
