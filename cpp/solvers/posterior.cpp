// Computes the posterior and the marginal likelihood of a Gaussian wind power model at given
// hyperparameters, on which both fits and forecasts rest. Block elimination removes first each
// site's (farm's) "local" AR(1) term, then the "field" that the sites share, and lastly the fixed
// effects, which are the intercept and the weather's coefficients.
//
// A "series" is a (site, step) array: series 0 is the readings, and series 1 + e is the regressor
// of fixed effect e. `products` holds the series' inner products, weighted by the inverse
// covariance of the terms removed so far. `projections` holds the weighted series' projections on
// the field's "knots" in time.
#include "solvers/posterior.hpp"

#include <cmath>

#include "linalg/dense.hpp"

namespace windcore {

SufficientStatistics SufficientStatistics::rescaled(double shift, double readings) const {
  return {products * std::exp(-2 * shift), log_det + 2 * shift * readings};
}

FixedEffects::FixedEffects(const SufficientStatistics& statistics, const Vector& prior_precisions) {
  const Index count = prior_precisions.size();
  Matrix precision = statistics.products.bottomRightCorner(count, count);
  precision.diagonal() += prior_precisions;
  factor.compute(precision);
  if (factor.info() != Eigen::Success) return;
  const Vector cross_products = statistics.products.col(0).tail(count);
  mean = factor.solve(cross_products);
  const double quadratic = statistics.products(0, 0) - mean.dot(cross_products);
  const double log_det = statistics.log_det - prior_precisions.array().log().sum() +
                         2 * factor.matrixLLT().diagonal().array().log().sum();
  // The quadratic form can be negative only if rounding errors dominate it.
  if (std::isfinite(log_det + quadratic) && quadratic >= 0)
    log_likelihood = -(log_det + quadratic) / 2;
}

Matrix FixedEffects::root() const {
  return factor.matrixU().solve(Matrix::Identity(mean.size(), mean.size()));
}

Posterior::Posterior(const LatentModel& model, SolverKind solver)
    : model_(model),
      solver_(model.make_solver(solver)),
      information_(model.basis().topRows(model.steps())) {}

// Each row of the knot basis B sums to one, so the intercept's regressor is B times a vector of
// ones. Its statistics then follow from the information matrices, without another pass of the
// filters.
void Posterior::add_intercept() {
  Fields& projections = filtered_.projections;
  projections.insert(projections.begin() + 1,
                     information_.times(Matrix::Ones(model_.knots(), model_.sites())));
  const Index count = std::ssize(projections);
  std::vector<Index> others{0};
  for (Index a = 2; a < count; ++a) others.push_back(a);
  Matrix products(count, count);
  products(others, others) = filtered_.products;
  for (Index a = 0; a < count; ++a) products(1, a) = products(a, 1) = projections[a].sum();
  filtered_.products = products;
}

double Posterior::condition(const Hyperparameters& hyper, const GaussianData& data,
                            const Fields& guesses) {
  std::vector<const Matrix*> series{&data.values};
  for (const Matrix& covariate : model_.problem().covariates) series.push_back(&covariate);
  filtered_ = information_.filter(hyper, data, series);
  if (model_.intercepts() > 0) add_intercept();
  if (!filtered_.products.allFinite()) return -kInfinity;
  const auto field_products =
      solver_->condition(hyper, information_, filtered_.projections, guesses);
  if (!field_products) return -kInfinity;
  // By the Woodbury identity and the matrix determinant lemma.
  statistics_ = {filtered_.products - *field_products, filtered_.log_det + solver_->log_det()};
  effects_ = FixedEffects(statistics_, model_.effect_precisions());
  return effects_.log_likelihood;
}

Fields Posterior::series_fields() {
  Fields fields = solver_->solutions();
  for (Matrix& field : fields) field = product(solver_->modes(), field);
  return fields;
}

Matrix Posterior::series_states() const {
  if (model_.intercepts() == 0) return filtered_.states;
  Matrix states(model_.sites(), 1 + model_.effects());
  states.col(0) = filtered_.states.col(0);
  // The intercept's regressor equals 1 at every knot, so its state is the sum of the knots' states.
  states.col(1) = information_.knot_states().colwise().sum();
  states.rightCols(states.cols() - 2) = filtered_.states.rightCols(states.cols() - 2);
  return states;
}

Matrix Posterior::field_mean(const Fields& fields) const {
  Matrix mean = fields[0];
  for (Index e = 0; e < model_.effects(); ++e) mean -= effects_.mean(e) * fields[1 + e];
  return mean;
}

Matrix Posterior::weighted_residuals(const Hyperparameters& hyper, const GaussianData& data,
                                     const Fields& fields) const {
  Matrix residuals = data.values;
  residuals -= Matrix(field_mean(fields).transpose()) * model_.past_basis().transpose();
  // The sum is the intercept, or 0 in a model without a common one.
  residuals.array() -= effects_.mean.head(model_.intercepts()).sum();
  for (Index e = model_.intercepts(); e < model_.effects(); ++e) {
    const Matrix& covariate = model_.problem().covariates[e - model_.intercepts()];
    residuals -= effects_.mean(e) * covariate.leftCols(model_.steps());
  }
  Matrix weighted;
  LocalCovariance(hyper, data.all_regular() ? Matrix(data.common_extra_variance.transpose())
                                            : data.extra_variance)
      .solve(residuals, weighted);
  // A site without readings has placeholders for values, so its row is set to zero.
  return data.active.asDiagonal() * weighted;
}

}  // namespace windcore
