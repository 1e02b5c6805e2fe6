#include "solvers/posterior.hpp"

#include <cmath>

namespace windcore {

Posterior::Posterior(const LatentModel& model, SolverKind solver)
    : model_(model), solver_(model.make_solver(solver)) {}

void Posterior::inform(const GaussianData& data) {
  const Index knots = model_.knots();
  const auto past = model_.basis().topRows(model_.steps());
  information_.active = data.active;
  information_.matrices.resize(data.extra.rows());
  if (data.shared()) {
    Matrix solved;
    knot_states_ = chains_.solve(Matrix(past.transpose()), solved) * data.active.transpose();
    information_.matrices[0] = solved * model_.past_basis();
    return;
  }
  knot_states_.resize(knots, model_.sites());
  for (Matrix& matrix : information_.matrices) matrix.resize(knots, knots);
  Matrix series(model_.sites(), model_.steps());
  for (Index k = 0; k < knots; ++k) {
    for (Index t = 0; t < series.cols(); ++t) series.col(t).setConstant(past(t, k));
    knot_states_.row(k) = chains_.solve(series, work_);
    const Matrix projected = work_ * model_.past_basis();
    for (Index i = 0; i < model_.sites(); ++i) information_.matrices[i].col(k) = projected.row(i);
  }
}

// Returns series' R⁻¹ series, summed over the sites.
Matrix Posterior::reduce_series(const GaussianData& data) {
  const Index count = 1 + model_.effects();
  const Index first_covariate = 1 + model_.intercepts();
  const auto is_intercept = [&](Index a) { return a > 0 && a < first_covariate; };
  const auto series = [&](Index a) {
    const Matrix& whole = a == 0 ? data.values : model_.problem().covariates[a - first_covariate];
    return whole.leftCols(model_.steps());
  };
  projections_.resize(count);
  series_states_.resize(model_.sites(), count);
  Matrix products(count, count);
  for (Index a = 0; a < count; ++a) {
    if (is_intercept(a)) continue;
    series_states_.col(a) = chains_.solve(series(a), work_).cwiseProduct(data.active);
    if (a > 0) work_.array().colwise() *= data.active.array();
    projections_[a] = Matrix(work_ * model_.past_basis()).transpose();
    for (Index b = 0; b <= a; ++b) {
      if (is_intercept(b)) continue;
      products(a, b) = products(b, a) = work_.cwiseProduct(series(b)).sum();
    }
  }
  if (model_.intercepts() == 0) return products;
  // The basis sums to one, so the intercept needs no pass of its own.
  series_states_.col(1) = knot_states_.colwise().sum();
  Matrix sums(model_.knots(), information_.matrices.size());
  for (Index i = 0; i < sums.cols(); ++i) sums.col(i) = information_.matrices[i].rowwise().sum();
  projections_[1] = data.shared() ? sums * data.active.transpose() : sums;
  for (Index a = 0; a < count; ++a) products(1, a) = products(a, 1) = projections_[a].sum();
  return products;
}

double Posterior::condition(const Hyper& hyper, const GaussianData& data) {
  chains_ = Chains(hyper, data.extra);
  inform(data);
  Matrix products = reduce_series(data);
  if (!products.allFinite()) return -kInfinity;
  const auto explained = solver_->condition(hyper, information_, projections_);
  if (!explained) return -kInfinity;
  products -= *explained;

  const Index effects = model_.effects();
  const Vector prior = model_.effect_precisions();
  products.diagonal().tail(effects) += prior;
  effect_factor_.compute(products.bottomRightCorner(effects, effects));
  if (effect_factor_.info() != Eigen::Success) return -kInfinity;
  effect_mean_ = effect_factor_.solve(products.col(0).tail(effects));

  const double quadratic = products(0, 0) - effect_mean_.dot(products.col(0).tail(effects));
  const double log_det = chains_.log_det().sum() * (data.shared() ? data.active.sum() : 1) +
                         solver_->log_det() - prior.array().log().sum() +
                         2 * effect_factor_.matrixLLT().diagonal().array().log().sum();
  // A negative quadratic form means that rounding has taken over.
  return std::isfinite(log_det + quadratic) && quadratic >= 0 ? -(log_det + quadratic) / 2
                                                              : -kInfinity;
}

Matrix Posterior::effect_root() const {
  return effect_factor_.matrixU().solve(Matrix::Identity(model_.effects(), model_.effects()));
}

std::vector<Matrix> Posterior::explained_modes() { return solver_->solve_again(projections_); }

Matrix Posterior::field_mean(const std::vector<Matrix>& explained) const {
  Matrix mean = explained[0];
  for (Index e = 0; e < model_.effects(); ++e) mean -= effect_mean_(e) * explained[1 + e];
  return mean;
}

Matrix Posterior::weighted_residuals(const GaussianData& data) {
  Matrix residuals = data.values;
  const Matrix field = solver_->modes() * solver_->solve(field_mean(projections_));
  residuals -= field.transpose() * model_.past_basis().transpose();
  residuals.array() -= effect_mean_.head(model_.intercepts()).sum();
  for (Index e = model_.intercepts(); e < model_.effects(); ++e) {
    const Matrix& covariate = model_.problem().covariates[e - model_.intercepts()];
    residuals -= effect_mean_(e) * covariate.leftCols(model_.steps());
  }
  chains_.solve(residuals, work_);
  return data.active.asDiagonal() * work_;
}

}  // namespace windcore
