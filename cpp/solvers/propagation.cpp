// Expectation propagation on two levels. One factorisation tells each site what the others say
// about its knots and the fixed effects. Under that prior the site then settles its own stand-ins
// in O(steps) a sweep. The stand-ins are for the latent value with its noise, so holding them
// fixed leaves the right gradient in every hyperparameter.
#include <algorithm>
#include <cmath>

#include "linalg/dense.hpp"
#include "solvers/stand_ins.hpp"

namespace windcore {
namespace {

constexpr double kMeanTolerance = 0.02;  // the largest error of a marginal mean, in sds
constexpr int kMostSweeps = 12;

/// Moves a stand-in part of the way to another, in natural parameters.
void blend(double& value, double& variance, double new_value, double new_variance, double share) {
  const double precision = (1 - share) / variance + share / new_variance;
  value = ((1 - share) * value / variance + share * new_value / new_variance) / precision;
  variance = 1 / precision;
}

/// A step length that shrinks while the error grows.
class Damping {
 public:
  explicit Damping(double most) : most_(most), share_(most) {}
  double after(double error) {
    share_ = error > last_ ? std::max(0.1, share_ * 0.6) : std::min(most_, share_ * 1.2);
    last_ = error;
    return share_;
  }

 private:
  double most_, share_, last_ = kInfinity;
};

/// One site's stand-ins, with its knots and the fixed effects as regression coefficients.
class Site {
 public:
  Site(const LatentModel& model, const Hyper& hyper, const GaussianData& data, Index site)
      : model_(model),
        hyper_(hyper),
        site_(site),
        design_(Matrix::Ones(model.knots() + model.effects(), model.steps())),
        values_(data.values.row(site)),
        extra_(data.extra.row(site)) {
    design_.topRows(model.knots()) = model.basis().topRows(model.steps()).transpose();
    Index row = model.knots() + model.intercepts();
    for (const Matrix& covariate : model.problem().covariates) {
      design_.row(row++) = covariate.row(site).head(model.steps());
    }
  }

  /// Settles the stand-ins, given the coefficients' posterior. Returns the error before that.
  double settle(const Vector& mean, const Matrix& covariance) {
    filter();
    prior_precision_ = covariance.ldlt().solve(Matrix::Identity(mean.size(), mean.size()));
    prior_shift_ = prior_precision_ * mean - solved_design_ * values_.transpose();
    prior_precision_ -= information_;
    Damping damping(0.7);
    const double first = sweep(damping);
    double error = first;
    for (int i = 1; i < kMostSweeps && error > std::max(kMeanTolerance / 4, first / 10); ++i) {
      filter();
      error = sweep(damping);
    }
    return first;
  }

  void write(GaussianData& data, double share) const {
    for (const Index t : model_.inexact()[site_]) {
      blend(data.values(site_, t), data.extra(site_, t), values_(t), extra_(t), share);
    }
  }

  [[nodiscard]] double correction() const { return correction_; }

 private:
  void filter() {
    chains_ = Chains(hyper_, extra_);
    chains_.solve(design_, solved_design_);
    const Index effects = model_.effects();
    information_.resize(design_.rows(), design_.rows());
    information_.leftCols(model_.knots()).noalias() = solved_design_ * model_.past_basis();
    information_.rightCols(effects) =
        product(solved_design_, design_.bottomRows(effects).transpose());
  }

  double sweep(Damping& damping) {
    const Problem& problem = model_.problem();
    const auto& steps = model_.inexact()[site_];
    const Eigen::LLT<Matrix> factor(prior_precision_ + information_);
    if (factor.info() != Eigen::Success) return 0;  // rounding ate the prior: leave this site be
    const Vector mean = factor.solve(prior_shift_ + solved_design_ * values_.transpose());
    Matrix weighted;
    chains_.solve(Matrix(values_ - mean.transpose() * design_), weighted);
    const Matrix diagonal = chains_.inverse_diagonal();
    const Matrix explained = factor.matrixL().solve(Matrix(solved_design_(Eigen::all, steps)));
    Matrix new_values = values_;
    Matrix new_extra = extra_;
    double error = 0;
    correction_ = 0;
    for (Index c = 0; c < std::ssize(steps); ++c) {
      const Index t = steps[c];
      // Leaving this stand-in out gives the cavity.
      const double total = 1 / (diagonal(t) - explained.col(c).squaredNorm());
      const double variance = total - extra_(t);
      if (!std::isfinite(variance) || variance <= 0) continue;
      const double centre = values_(t) - weighted(t) * total;
      const auto found =
          problem.likelihood->evidence(site_, problem.readings(site_, t), centre, variance);
      const Match match(found, centre);
      new_values(t) = match.value;
      new_extra(t) = std::clamp(match.variance - variance, 1e-8 * variance, 1e6 * variance);
      correction_ += match.correction;
      const double sd = std::sqrt(variance * extra_(t) / total);
      error = std::max(error, variance * std::abs(found.slope - weighted(t)) / sd);
    }
    const double share = damping.after(error);
    for (const Index t : steps) blend(values_(t), extra_(t), new_values(t), new_extra(t), share);
    return error;
  }

  const LatentModel& model_;
  Hyper hyper_;
  Index site_;
  Matrix design_, solved_design_;  // (coefficient, step)
  Matrix values_, extra_;          // (1, step)
  Chains chains_;
  Matrix information_, prior_precision_;
  Vector prior_shift_;
  double correction_ = 0;
};

}  // namespace

StandIns propagate(Posterior& posterior, const Hyper& hyper, StandIns start, int rounds,
                   const Control& control) {
  const LatentModel& model = posterior.model();
  const Index knots = model.knots();
  const Index effects = model.effects();
  Damping damping(1);
  double share = 0.8;
  start.converged = false;
  Fields explained;
  for (int round = 0; round < rounds && !start.converged; ++round) {
    if (!std::isfinite(posterior.condition(hyper, start.data, explained))) {
      throw NumericalError("expectation propagation met an indefinite matrix");
    }
    const auto covariances = posterior.solver().site_covariances(control);
    explained = posterior.explained_fields();
    const Matrix field = posterior.field_mean(explained);
    const Matrix effect_root = posterior.effect_root();
    Vector errors = Vector::Zero(model.sites());
    Vector corrections = errors;
    control.parallel_for(std::ssize(covariances), [&](Index own, int) {
      const Index i = start.data.own[own];
      if (model.inexact()[i].empty()) return;
      Vector mean(knots + effects);
      mean.head(knots) = field.col(i);
      mean.tail(effects) = posterior.effect_mean();
      Matrix response(knots + effects, effects);
      for (Index e = 0; e < effects; ++e) response.col(e).head(knots) = -explained[1 + e].col(i);
      response.bottomRows(effects).setIdentity();
      response *= effect_root;
      Matrix covariance = response * response.transpose();
      covariance.topLeftCorner(knots, knots) += covariances[own];
      Site site(model, hyper, start.data, i);
      errors(i) = site.settle(mean, covariance);
      corrections(i) = site.correction();
      site.write(start.data, share);
    });
    start.correction = corrections.sum();
    start.converged = errors.maxCoeff() < kMeanTolerance;
    share = damping.after(errors.norm());
  }
  return start;
}

}  // namespace windcore
