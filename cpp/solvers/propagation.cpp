// Expectation propagation (Minka, 2001; Rasmussen and Williams, 2006, section 3.6), the default way
// to fit "inexact" readings, such as a wind farm's when it is censored at zero output. It replaces
// each by a "pseudo-observation": a value with a Gaussian error, whose variance is its "extra
// variance". It runs on two levels.
//
// In the outer loop, one factorisation gives each site (farm) the distribution, given all other
// sites, of the fixed effects and of the field at its knots. The field is the random process that
// the sites share, and the knots are the times at which it is defined. In the inner loop, each site
// takes that as its prior and updates its own pseudo-observations, by Kalman filter sweeps whose
// cost is linear in the steps.
//
// The pseudo-observations refer to the latent value including its noise. The likelihood of a
// reading given that value has no hyperparameters. The marginal likelihood therefore has the right
// gradient in every hyperparameter when converged pseudo-observations are held fixed.
#include <algorithm>
#include <cmath>

#include "linalg/dense.hpp"
#include "solvers/pseudo_observations.hpp"

namespace windcore {
namespace {

// The largest error of a marginal mean at convergence, in sds.
constexpr double kMeanTolerance = 0.02;
constexpr int kMostSweeps = 12;  // of the inner loop, per site and factorisation

/// Moves a pseudo-observation the fraction `share` of the way to a new one. It interpolates the
/// natural parameters, which are the precision and the precision times the value.
void blend(double& value, double& variance, double new_value, double new_variance, double share) {
  const double precision = (1 - share) / variance + share / new_variance;
  value = ((1 - share) * value / variance + share * new_value / new_variance) / precision;
  variance = 1 / precision;
}

/// An adaptive damping factor, which shrinks when the error grows and recovers when it falls.
class Damping {
 public:
  explicit Damping(double largest_share) : largest_share_(largest_share), share_(largest_share) {}

  /// Returns the fraction of the next update to apply, given the latest error.
  double next_share(double error) {
    share_ =
        error > last_error_ ? std::max(0.1, share_ * 0.6) : std::min(largest_share_, share_ * 1.2);
    last_error_ = error;
    return share_;
  }

 private:
  double largest_share_;
  double share_;
  double last_error_ = kInfinity;
};

/// The inner loop for one site. It treats the site as a Bayesian linear regression, whose
/// coefficients are the field at the site's knots and the fixed effects, and whose errors are the
/// local term and the noise.
class SitePropagation {
 public:
  SitePropagation(const LatentModel& model, const Hyperparameters& hyper, const GaussianData& data,
                  Index site)
      : model_(model),
        hyper_(hyper),
        site_(site),
        design_(Matrix::Ones(model.knots() + model.effects(), model.steps())),
        values_(data.values.row(site)),
        extra_variance_(data.extra_variance.row(site)) {
    design_.topRows(model.knots()) = model.basis().topRows(model.steps()).transpose();
    Index row = model.knots() + model.intercepts();
    for (const Matrix& covariate : model.problem().covariates) {
      design_.row(row++) = covariate.row(site).head(model.steps());
    }
  }

  /// Updates the pseudo-observations until they nearly converge. `mean` and `covariance` are the
  /// coefficients' posterior under the current ones. Returns the error before any update, in sds.
  double iterate(const Vector& mean, const Matrix& covariance) {
    filter();
    // Removing the site's own information from the posterior leaves its prior.
    prior_precision_ = covariance.ldlt().solve(Matrix::Identity(mean.size(), mean.size()));
    prior_shift_ = prior_precision_ * mean - solved_design_ * values_.transpose();
    prior_precision_ -= information_;
    Damping damping(0.7);
    const double first_error = sweep(damping);
    double error = first_error;
    for (int i = 1; i < kMostSweeps && error > std::max(kMeanTolerance / 4, first_error / 10);
         ++i) {
      filter();
      error = sweep(damping);
    }
    return first_error;
  }

  /// Moves the site's pseudo-observations in `data` the fraction `share` of the way to the new
  /// ones.
  void write(GaussianData& data, double share) const {
    for (const Index t : model_.inexact()[site_]) {
      blend(data.values(site_, t), data.extra_variance(site_, t), values_(t), extra_variance_(t),
            share);
    }
  }

  /// Returns the site's term of `PseudoObservations::correction`.
  [[nodiscard]] double correction() const { return correction_; }

 private:
  /// Recomputes the site's information about the coefficients from the current extra variances.
  void filter() {
    local_covariance_ = LocalCovariance(hyper_, extra_variance_);
    local_covariance_.solve(design_, solved_design_);
    const Index effects = model_.effects();
    information_.resize(design_.rows(), design_.rows());
    information_.leftCols(model_.knots()).noalias() = solved_design_ * model_.past_basis();
    information_.rightCols(effects) =
        product(solved_design_, design_.bottomRows(effects).transpose());
  }

  /// Updates all of the site's pseudo-observations in parallel, with damping. Returns the largest
  /// difference between a marginal mean and its moment-matched value, in sds.
  double sweep(Damping& damping) {
    const Problem& problem = model_.problem();
    const auto& steps = model_.inexact()[site_];
    const Eigen::LLT<Matrix> factor(prior_precision_ + information_);
    // The prior is a difference, and rounding can leave it indefinite. Then skip the update.
    if (factor.info() != Eigen::Success) return 0;
    const Vector mean = factor.solve(prior_shift_ + solved_design_ * values_.transpose());
    Matrix weighted;
    local_covariance_.solve(Matrix(values_ - mean.transpose() * design_), weighted);
    const Matrix diagonal = local_covariance_.inverse_diagonal();
    const Matrix whitened_design =
        factor.matrixL().solve(Matrix(solved_design_(Eigen::all, steps)));
    Matrix new_values = values_;
    Matrix new_extra_variance = extra_variance_;
    double error = 0;
    correction_ = 0;
    for (Index c = 0; c < std::ssize(steps); ++c) {
      const Index t = steps[c];
      // The cavity distribution is that of the latent value given all readings but this one. It
      // follows from the leave-one-out identities of a Gaussian model.
      const double predictive_variance = 1 / (diagonal(t) - whitened_design.col(c).squaredNorm());
      const double cavity_variance = predictive_variance - extra_variance_(t);
      if (!std::isfinite(cavity_variance) || cavity_variance <= 0) continue;
      const double cavity_mean = values_(t) - weighted(t) * predictive_variance;
      const auto derivatives = problem.likelihood->evidence(site_, problem.readings(site_, t),
                                                            cavity_mean, cavity_variance);
      const GaussianMatch match(derivatives, cavity_mean);
      new_values(t) = match.value;
      // The matched variance includes the cavity's. The limits keep the rest positive and finite.
      new_extra_variance(t) = std::clamp(match.variance - cavity_variance, 1e-8 * cavity_variance,
                                         1e6 * cavity_variance);
      correction_ += match.correction;
      // This is the latent value's marginal sd. Its current and its moment-matched mean differ by
      // the cavity variance times the difference of the two slopes.
      const double sd = std::sqrt(cavity_variance * extra_variance_(t) / predictive_variance);
      error = std::max(error, cavity_variance * std::abs(derivatives.slope - weighted(t)) / sd);
    }
    const double share = damping.next_share(error);
    for (const Index t : steps)
      blend(values_(t), extra_variance_(t), new_values(t), new_extra_variance(t), share);
    return error;
  }

  const LatentModel& model_;
  Hyperparameters hyper_;
  Index site_;
  // R is the covariance of the regression's errors, extra variances included.
  Matrix design_;                     // (coefficient, step): the regressors X'
  Matrix solved_design_;              // (coefficient, step): X'R⁻¹
  Matrix values_;                     // (1, step): the readings and pseudo-observations
  Matrix extra_variance_;             // (1, step): their extra variances
  LocalCovariance local_covariance_;  // R
  Matrix information_;                // X'R⁻¹X
  Matrix prior_precision_;
  Vector prior_shift_;  // the prior precision times the prior mean
  double correction_ = 0;
};

}  // namespace

PseudoObservations expectation_propagation(Posterior& posterior, const Hyperparameters& hyper,
                                           PseudoObservations current, int rounds,
                                           const Control& control) {
  const LatentModel& model = posterior.model();
  const Index knots = model.knots();
  const Index effects = model.effects();
  Damping damping(1);
  double share = 0.8;
  current.converged = false;
  Fields fields;
  for (int round = 0; round < rounds && !current.converged; ++round) {
    if (!std::isfinite(posterior.condition(hyper, current.data, fields))) {
      throw NumericalError("expectation propagation met an indefinite matrix");
    }
    const auto covariances = posterior.solver().site_covariances(control);
    fields = posterior.series_fields();
    const Matrix field = posterior.field_mean(fields);
    const Matrix effect_root = posterior.effect_root();
    Vector errors = Vector::Zero(model.sites());
    Vector corrections = errors;
    control.parallel_for(std::ssize(covariances), [&](Index irregular, int) {
      const Index i = current.data.irregular_sites[irregular];
      // `covariances` covers every irregular site, and those that only have gaps need no update.
      if (model.inexact()[i].empty()) return;
      Vector mean(knots + effects);
      mean.head(knots) = field.col(i);
      mean.tail(effects) = posterior.effect_mean();
      // The joint covariance is the field's given the fixed effects, plus what their uncertainty
      // adds.
      Matrix response(knots + effects, effects);
      for (Index e = 0; e < effects; ++e) response.col(e).head(knots) = -fields[1 + e].col(i);
      response.bottomRows(effects).setIdentity();
      response *= effect_root;
      Matrix covariance = response * response.transpose();
      covariance.topLeftCorner(knots, knots) += covariances[irregular];
      SitePropagation site(model, hyper, current.data, i);
      errors(i) = site.iterate(mean, covariance);
      corrections(i) = site.correction();
      site.write(current.data, share);
    });
    current.correction = corrections.sum();
    current.converged = errors.maxCoeff() < kMeanTolerance;
    share = damping.next_share(errors.norm());
  }
  return current;
}

}  // namespace windcore
