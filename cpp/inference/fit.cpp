// Fits one of the paper's wind power models to the farms' readings, in the manner of INLA (Rue,
// Martino and Chopin, 2009). It searches for the mode of the hyperparameters' posterior, places the
// integration points over which forecasts mix, and summarises the posterior. The search alternates
// with expectation propagation if readings are censored. If the solver iterates, its likelihood
// omits a term of a log determinant, and the "correction" estimates that term.
//
// A `Theta` holds all six hyperparameters on the unbounded "internal" scale, such as the log of an
// sd. A mode's "axes" are the principal axes of the Gaussian approximation there, each one
// posterior sd long.
#include "inference/fit.hpp"

#include <Eigen/LU>
#include <algorithm>
#include <cmath>
#include <memory>
#include <utility>

#include "inference/integration.hpp"
#include "inference/likelihood_cache.hpp"
#include "inference/log_det_correction.hpp"
#include "inference/marginal_likelihood.hpp"
#include "inference/start.hpp"

namespace windcore {
namespace {

constexpr int kMostAlternations = 25;  // between expectation propagation and the search
constexpr Index kSummaryDraws = 8000;  // from which the means, sds and quantiles are computed

/// Carries out one fit. A "point" is a vector of only the free hyperparameters, which are those
/// that the model has and that are not fixed, on the internal scale.
class Fitter {
 public:
  Fitter(const LatentModel& model, const FitOptions& options, const Priors& priors, Theta start,
         const Control& control)
      : model_(model),
        kind_(model.problem().model),
        likelihood_(model, control),
        cache_(model, likelihood_, control),
        correction_(model, likelihood_, control,
                    [this](const Vector& point) { return theta(point); }),
        priors_(priors),
        start_(std::move(start)) {
    for (int i = 0; i < kHyperCount; ++i) {
      if (!has_hyperparameter(kind_, i)) continue;
      if (const auto& value = options.fixed[i]) {
        start_(i) = to_internal(i, *value);
      } else {
        free_.push_back(i);
      }
    }
    require(start_.allFinite(), "an sd or a range must be positive, and a ρ between -1 and 1");
    if (options.start && options.start_covariance) {
      const Eigen::LLT<Matrix> root(Matrix((*options.start_covariance)(free_, free_)));
      if (root.info() == Eigen::Success) start_axes_ = root.matrixL();
    }
    objective_.evaluate = [this](const Matrix& points) { return log_posterior(points); };
    // Scaling all sds alike is a direction of the search only if none of them is fixed.
    const Vector direction = cache_.scale_direction()(free_);
    if (direction.sum() > 0 && direction.sum() == cache_.scale_direction().sum()) {
      objective_.scale_direction = direction;
    }
    estimate_.solver = model.main_solver();
    estimate_.iterative = model.iterates(estimate_.solver);
    if (model.uses_laplace()) {
      objective_.on_move = [this](const Vector& point) {
        likelihood_.update_approximation(theta(point));
      };
    } else if (estimate_.iterative) {
      objective_.on_move = [this](const Vector& point) {
        likelihood_.set_warm_start(theta(point));
      };
    }
  }
  Fitter(const Fitter&) = delete;
  Fitter& operator=(const Fitter&) = delete;

  /// Finds the mode, integrates about it if asked to, and returns the result.
  Estimate run(bool integrate) {
    const PosteriorMode mode = search();
    const FixedEffects effects = cache_.effects_at(theta(mode.point));
    estimate_.effect_mean = effects.mean;
    estimate_.effect_sd = effects.root().rowwise().norm();
    estimate_.exact = correction_.precise();

    estimate_.converged =
        mode.converged && alternation_converged_ && likelihood_.pseudo_observations().converged;
    // Without a proper mode the Hessian means nothing, and neither would a design that is built on
    // it.
    integrate = integrate && mode.converged && !free_.empty();
    // The posterior's shape is measured two sds out, where the quadratic correction is too rough.
    Objective remeasured;
    remeasured.evaluate = [this](const Matrix& points) {
      return Vector(log_posterior(points) + correction_.errors_at(points));
    };
    const auto shape =
        integrate ? SplitNormal::fit_to(remeasured, mode) : SplitNormal::symmetric(mode);
    const IntegrationDesign design = integrate ? central_composite(objective_, shape)
                                               : IntegrationDesign{mode.point, Vector::Ones(1)};
    estimate_.mixture = {thetas(design.points), design.weights};
    estimate_.evaluations = cache_.evaluations() + correction_.evaluations();
    summarise(shape);
    return estimate_;
  }

 private:
  /// Completes each column of `points` to a `Theta`, by adding the hyperparameters that are not
  /// free.
  [[nodiscard]] Matrix thetas(const Matrix& points) const {
    Matrix result = start_.replicate(1, points.cols());
    result(free_, Eigen::all) = points;
    return result;
  }
  [[nodiscard]] Theta theta(const Vector& point) const { return thetas(point); }

  /// Returns the unnormalised log posterior at each column of `points`, or −∞ where it fails.
  Vector log_posterior(const Matrix& points) {
    Vector values = cache_.at(thetas(points));
    for (Index p = 0; p < points.cols(); ++p) {
      values(p) += log_prior(priors_, theta(points.col(p)), kind_) + correction_.at(points.col(p));
      if (!std::isfinite(values(p))) values(p) = -kInfinity;
    }
    return values;
  }

  /// Continues the search from `from` with `find_mode` or `approach_mode`, and counts its
  /// iterations.
  PosteriorMode resume(const PosteriorMode& from, decltype(find_mode)& optimise) {
    PosteriorMode mode = optimise(objective_, from.point, from.axes);
    estimate_.iterations += mode.iterations;
    return mode;
  }

  /// Alternates between expectation propagation and the search, until one round moves the mode by
  /// less than `tolerance_sds` posterior sds.
  PosteriorMode alternate(PosteriorMode mode, double tolerance_sds) {
    alternation_converged_ = false;
    for (int round = 0; round < kMostAlternations && !alternation_converged_; ++round) {
      likelihood_.update_approximation(theta(mode.point), 2);
      const Vector before = mode.point;
      mode = resume(mode, approach_mode);
      alternation_converged_ =
          free_.empty() || (mode.axes.inverse() * (mode.point - before)).norm() < tolerance_sds;
    }
    return mode;
  }

  /// Finds the posterior mode. An iterating solver first gets near it without any correction. The
  /// search then goes on with a measured correction, or with an exact solver.
  PosteriorMode search() {
    const bool uses_propagation = !model_.gaussian() && !model_.uses_laplace();
    PosteriorMode mode;
    mode.point = start_(free_);
    mode.axes = start_axes_;
    // A small problem has a wide posterior, across which no quadratic correction holds.
    const bool needs_correction = estimate_.iterative && !model_.costs().exact_search_pays();
    if (estimate_.iterative)
      mode = uses_propagation ? alternate(mode, 3) : resume(mode, approach_mode);
    if (needs_correction) {
      correction_.measure(mode);
    } else {
      // If the main solver does not iterate, it is itself the exact solver.
      cache_.set_solver(model_.exact_solver());
    }
    if (uses_propagation) {
      mode = alternate(mode, 0.2);
      likelihood_.update_approximation(theta(mode.point));
    } else if (correction_.curved()) {
      mode = resume(mode, approach_mode);
    }
    if (needs_correction && (uses_propagation || correction_.curved())) correction_.refine(mode);
    return resume(mode, find_mode);
  }

  /// Fills in the estimate's summary, covariance, log prior and log likelihood.
  void summarise(const SplitNormal& shape) {
    const PosteriorMode& mode = shape.mode;
    const Theta best = theta(mode.point);
    estimate_.log_prior = log_prior(priors_, best, kind_);
    estimate_.log_likelihood = mode.value - estimate_.log_prior;
    estimate_.covariance.setZero(kHyperCount, kHyperCount);
    estimate_.covariance(free_, free_) = Matrix(mode.axes * mode.axes.transpose());
    estimate_.summary.resize(kHyperCount, 6);
    for (int i = 0; i < kHyperCount; ++i)
      estimate_.summary.row(i).setConstant(to_natural(i, best(i)));
    // Column 2 is the sd. It stays zero for the hyperparameters that are not estimated.
    estimate_.summary.col(2).setZero();
    const Matrix draws = shape.draws(kSummaryDraws);
    for (Index f = 0; f < draws.rows(); ++f) {
      const int i = free_[f];
      Eigen::ArrayXd values = draws.row(f).unaryExpr([&](double x) { return to_natural(i, x); });
      const auto quantile = [&](double level) {
        const auto nth = values.begin() + std::lround(level * kSummaryDraws);
        std::nth_element(values.begin(), nth, values.end());
        return *nth;
      };
      const double mean = values.mean();
      estimate_.summary.row(i).tail(5) << mean, std::sqrt((values - mean).square().mean()),
          quantile(0.025), quantile(0.5), quantile(0.975);
    }
  }

  const LatentModel& model_;
  ModelKind kind_;
  MarginalLikelihood likelihood_;
  LikelihoodCache cache_;
  LogDetCorrection correction_;
  Priors priors_;
  Theta start_;            // with the fixed values in place
  std::vector<int> free_;  // the indices in Theta of the free hyperparameters
  Matrix start_axes_;      // a root of the starting covariance, or empty if none was given
  Objective objective_;
  bool alternation_converged_ = true;  // false if `alternate` stopped at its limit
  Estimate estimate_;
};

}  // namespace

double extent_km(const Matrix& places) {
  require(places.rows() > 0 && places.cols() == 2, "places must be pairs of coordinates");
  const double extent = (places.colwise().maxCoeff() - places.colwise().minCoeff()).maxCoeff();
  return extent > 1e-3 ? extent : 50;
}

Estimate fit(const Problem& problem, const FitOptions& options, const Control& control) {
  LatentModel::check(problem, 0);
  // The temporal model has no places, and the extent affects only hyperparameters that it lacks.
  const double extent = problem.model == ModelKind::temporal ? 1 : extent_km(problem.places);
  std::unique_ptr<LatentModel> model;
  Theta start;
  // Preparing the mesh and computing the starting point are independent, so they run side by side.
  control.parallel_for(2, [&](Index task, int) {
    if (task == 0) model = std::make_unique<LatentModel>(problem, 0);
    if (task == 1) start = options.start ? *options.start : starting_point(problem, extent);
  });
  require(model->data().active.sum() > 0, "there are no readings to fit");
  const Priors priors = options.priors.value_or(default_priors(extent));
  return Fitter(*model, options, priors, start, control).run(options.integrate);
}

double log_likelihood(const Problem& problem, const Theta& theta) {
  const LatentModel model(problem, 0);
  const Control control;
  MarginalLikelihood likelihood(model, control);
  likelihood.update_approximation(theta);
  const bool automatic = problem.solver == SolverKind::automatic;
  return likelihood.at(theta, automatic ? model.exact_solver() : model.main_solver(), 0);
}

}  // namespace windcore
