#include "inference/fit.hpp"

#include <Eigen/LU>
#include <algorithm>
#include <cmath>
#include <memory>
#include <utility>

#include "inference/correction.hpp"
#include "inference/evidence.hpp"
#include "inference/integration.hpp"
#include "inference/likelihoods.hpp"
#include "inference/start.hpp"

namespace windcore {
namespace {

constexpr int kMostAlternations = 25;
constexpr Index kSummaryDraws = 8000;

/// The log posterior of the hyperparameters that are free, and the search for its mode.
class Fitter {
 public:
  Fitter(const LatentModel& model, const FitOptions& options, const Priors& priors, Theta start,
         const Control& control)
      : model_(model),
        kind_(model.problem().model),
        evidence_(model, control),
        likelihoods_(model, evidence_, control),
        correction_(model, evidence_, control,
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
    const Vector ray = likelihoods_.ray()(free_);
    if (ray.sum() > 0 && ray.sum() == likelihoods_.ray().sum()) objective_.ray = ray;
    estimate_.solver = model.quick_solver();
    estimate_.iterative = model.iterates(estimate_.solver);
    if (model.uses_laplace()) {
      objective_.moved = [this](const Vector& point) { evidence_.settle(theta(point)); };
    } else if (estimate_.iterative) {
      objective_.moved = [this](const Vector& point) { evidence_.anchor(theta(point)); };
    }
  }
  Fitter(const Fitter&) = delete;
  Fitter& operator=(const Fitter&) = delete;

  Estimate run(bool integrate) {
    const Mode mode = search();
    const Effects effects = likelihoods_.effects_at(theta(mode.point));
    estimate_.effect_mean = effects.mean;
    estimate_.effect_sd = effects.root().rowwise().norm();
    estimate_.exact = correction_.precise();

    estimate_.converged = mode.converged && settled_ && evidence_.stand_ins().converged;
    // Away from a proper mode, a design would spread its points at random.
    integrate = integrate && mode.converged && !free_.empty();
    Objective closer;
    closer.evaluate = [this](const Matrix& points) {
      return Vector(log_posterior(points) + correction_.errors_at(points));
    };
    const auto shape = integrate ? SplitNormal::probe(closer, mode) : SplitNormal::symmetric(mode);
    const Design design =
        integrate ? central_composite(objective_, shape) : Design{mode.point, Vector::Ones(1)};
    estimate_.mixture = {thetas(design.points), design.weights};
    estimate_.evaluations = likelihoods_.evaluations() + correction_.evaluations();
    summarise(shape);
    return estimate_;
  }

 private:
  [[nodiscard]] Matrix thetas(const Matrix& points) const {
    Matrix result = start_.replicate(1, points.cols());
    result(free_, Eigen::all) = points;
    return result;
  }
  [[nodiscard]] Theta theta(const Vector& point) const { return thetas(point); }

  Vector log_posterior(const Matrix& points) {
    Vector values = likelihoods_.at(thetas(points));
    for (Index p = 0; p < points.cols(); ++p) {
      values(p) += log_prior(priors_, theta(points.col(p)), kind_) + correction_.at(points.col(p));
      if (!std::isfinite(values(p))) values(p) = -kInfinity;
    }
    return values;
  }

  /// `how` is `find_mode` or `approach_mode`.
  Mode resume(const Mode& from, decltype(find_mode)& how) {
    Mode mode = how(objective_, from.point, from.axes);
    estimate_.iterations += mode.iterations;
    return mode;
  }

  /// Expectation propagation and the search take turns until a turn moves less than `sds`.
  Mode alternate(Mode mode, double sds) {
    settled_ = false;
    for (int round = 0; round < kMostAlternations && !settled_; ++round) {
      evidence_.settle(theta(mode.point), 2);
      const Vector before = mode.point;
      mode = resume(mode, approach_mode);
      settled_ = free_.empty() || (mode.axes.inverse() * (mode.point - before)).norm() < sds;
    }
    return mode;
  }

  Mode search() {
    const bool propagates = !model_.gaussian() && !model_.uses_laplace();
    Mode mode;
    mode.point = start_(free_);
    mode.axes = start_axes_;
    // In a small problem the posterior is wide, and no quadratic holds across it.
    const bool corrects = estimate_.iterative && !model_.costs().exact_search_pays();
    if (estimate_.iterative) mode = propagates ? alternate(mode, 3) : resume(mode, approach_mode);
    if (corrects) {
      correction_.measure(mode);
    } else {
      likelihoods_.use(model_.exact_solver());
    }
    if (propagates) {
      mode = alternate(mode, 0.2);
      evidence_.settle(theta(mode.point));
    } else if (correction_.curved()) {
      mode = resume(mode, approach_mode);
    }
    if (corrects && (propagates || correction_.curved())) correction_.refine(mode);
    return resume(mode, find_mode);
  }

  void summarise(const SplitNormal& shape) {
    const Mode& mode = shape.mode;
    const Theta best = theta(mode.point);
    estimate_.log_prior = log_prior(priors_, best, kind_);
    estimate_.log_likelihood = mode.value - estimate_.log_prior;
    estimate_.covariance.setZero(kHyperCount, kHyperCount);
    estimate_.covariance(free_, free_) = Matrix(mode.axes * mode.axes.transpose());
    estimate_.summary.resize(kHyperCount, 6);
    for (int i = 0; i < kHyperCount; ++i)
      estimate_.summary.row(i).setConstant(to_natural(i, best(i)));
    estimate_.summary.col(2).setZero();
    const Matrix draws = shape.draws(kSummaryDraws);
    for (Index f = 0; f < draws.rows(); ++f) {
      const int i = free_[f];
      Eigen::ArrayXd values = draws.row(f).unaryExpr([&](double x) { return to_natural(i, x); });
      const auto quantile = [&](double level) {
        const auto at = values.begin() + std::lround(level * kSummaryDraws);
        std::nth_element(values.begin(), at, values.end());
        return *at;
      };
      const double mean = values.mean();
      estimate_.summary.row(i).tail(5) << mean, std::sqrt((values - mean).square().mean()),
          quantile(0.025), quantile(0.5), quantile(0.975);
    }
  }

  const LatentModel& model_;
  ModelKind kind_;
  Evidence evidence_;
  Likelihoods likelihoods_;
  Correction correction_;
  Priors priors_;
  Theta start_;  // with the fixed values in place
  std::vector<int> free_;
  Matrix start_axes_;  // empty if they are not known
  Objective objective_;
  bool settled_ = true;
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
  const double extent = problem.model == ModelKind::temporal ? 1 : extent_km(problem.places);
  std::unique_ptr<LatentModel> model;
  Theta start;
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
  Evidence evidence(model, control);
  evidence.settle(theta);
  const bool automatic = problem.solver == SolverKind::automatic;
  return evidence.at(theta, automatic ? model.exact_solver() : model.quick_solver(), 0);
}

}  // namespace windcore
