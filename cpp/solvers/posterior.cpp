#include "solvers/posterior.hpp"

#include <cmath>

#include "linalg/dense.hpp"

namespace windcore {

Remainder Remainder::rescaled(double shift, double readings) const {
  return {products * std::exp(-2 * shift), log_det + 2 * shift * readings};
}

Effects::Effects(const Remainder& remainder, const Vector& prior_precisions) {
  const Index count = prior_precisions.size();
  Matrix precision = remainder.products.bottomRightCorner(count, count);
  precision.diagonal() += prior_precisions;
  factor.compute(precision);
  if (factor.info() != Eigen::Success) return;
  const Vector crossed = remainder.products.col(0).tail(count);
  mean = factor.solve(crossed);
  const double quadratic = remainder.products(0, 0) - mean.dot(crossed);
  const double log_det = remainder.log_det - prior_precisions.array().log().sum() +
                         2 * factor.matrixLLT().diagonal().array().log().sum();
  // A negative quadratic form means that rounding has taken over.
  if (std::isfinite(log_det + quadratic) && quadratic >= 0)
    log_likelihood = -(log_det + quadratic) / 2;
}

Matrix Effects::root() const {
  return factor.matrixU().solve(Matrix::Identity(mean.size(), mean.size()));
}

Posterior::Posterior(const LatentModel& model, SolverKind solver)
    : model_(model),
      solver_(model.make_solver(solver)),
      information_(model.basis().topRows(model.steps())) {}

// The basis sums to one, so the intercept needs no pass of its own.
void Posterior::add_intercept() {
  Fields& projections = reduced_.projections;
  projections.insert(projections.begin() + 1,
                     information_.times(Matrix::Ones(model_.knots(), model_.sites())));
  const Index count = std::ssize(projections);
  std::vector<Index> others{0};
  for (Index a = 2; a < count; ++a) others.push_back(a);
  Matrix products(count, count);
  products(others, others) = reduced_.products;
  for (Index a = 0; a < count; ++a) products(1, a) = products(a, 1) = projections[a].sum();
  reduced_.products = products;
}

double Posterior::condition(const Hyper& hyper, const GaussianData& data, const Fields& guesses) {
  std::vector<const Matrix*> series{&data.values};
  for (const Matrix& covariate : model_.problem().covariates) series.push_back(&covariate);
  reduced_ = information_.filter(hyper, data, series);
  if (model_.intercepts() > 0) add_intercept();
  if (!reduced_.products.allFinite()) return -kInfinity;
  const auto explained = solver_->condition(hyper, information_, reduced_.projections, guesses);
  if (!explained) return -kInfinity;
  remainder_ = {reduced_.products - *explained, reduced_.log_det + solver_->log_det()};
  effects_ = Effects(remainder_, model_.effect_precisions());
  return effects_.log_likelihood;
}

Fields Posterior::explained_fields() {
  Fields fields = solver_->solutions();
  for (Matrix& field : fields) field = product(solver_->modes(), field);
  return fields;
}

Matrix Posterior::series_states() const {
  if (model_.intercepts() == 0) return reduced_.states;
  Matrix states(model_.sites(), 1 + model_.effects());
  states.col(0) = reduced_.states.col(0);
  states.col(1) = information_.knot_states().colwise().sum();
  states.rightCols(states.cols() - 2) = reduced_.states.rightCols(states.cols() - 2);
  return states;
}

Matrix Posterior::field_mean(const Fields& explained) const {
  Matrix mean = explained[0];
  for (Index e = 0; e < model_.effects(); ++e) mean -= effects_.mean(e) * explained[1 + e];
  return mean;
}

Matrix Posterior::weighted_residuals(const Hyper& hyper, const GaussianData& data,
                                     const Fields& explained) const {
  Matrix residuals = data.values;
  residuals -= Matrix(field_mean(explained).transpose()) * model_.past_basis().transpose();
  residuals.array() -= effects_.mean.head(model_.intercepts()).sum();
  for (Index e = model_.intercepts(); e < model_.effects(); ++e) {
    const Matrix& covariate = model_.problem().covariates[e - model_.intercepts()];
    residuals -= effects_.mean(e) * covariate.leftCols(model_.steps());
  }
  Matrix weighted;
  Chains(hyper, data.shared() ? Matrix(data.common.transpose()) : data.extra)
      .solve(residuals, weighted);
  return data.active.asDiagonal() * weighted;
}

}  // namespace windcore
