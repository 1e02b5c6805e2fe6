// The solver for Model T, the wind power model in which each site (farm) has its own intercept and
// time series, and the sites share no random field. The intercepts pose as a field with one point
// in time (a "knot") and one basis vector (a "mode"), so that the same code fits and forecasts
// every model. They are independent, so each posterior is a scalar normal distribution. Its
// precision is the prior's plus the "information" in the site's readings.
#include "solvers/field_solver.hpp"

namespace windcore {
namespace {

/// Computes the posterior of each site's intercept, as a field with one knot and one mode.
class IndependentSolver final : public DirectSolver {
 public:
  explicit IndependentSolver(double precision) : prior_precision_(precision) {
    modes_.setOnes(1, 1);
  }

  bool factorise(const Hyperparameters& /*hyper*/, const SiteInformation& information) override {
    variance_ = (prior_precision_ + information.diagonals(modes_).array()).inverse();
    // This is the sum over the sites of log(posterior precision / prior precision).
    log_det_ = -(prior_precision_ * variance_).array().log().sum();
    return std::isfinite(log_det_);
  }

  Matrix solve(const Matrix& g) override { return g.cwiseProduct(variance_); }

  [[nodiscard]] Index draw_size() const override { return variance_.size(); }

  std::vector<Matrix> draw(Matrix& normals, double /*tolerance*/) override {
    std::vector<Matrix> draws;
    for (const auto& column : normals.colwise()) {
      draws.emplace_back(column.transpose().cwiseProduct(variance_.cwiseSqrt()));
    }
    return draws;
  }

  std::vector<Matrix> site_covariances(const Control& /*control*/) override {
    std::vector<Matrix> covariances;
    for (const Index site : irregular_sites())
      covariances.emplace_back(Matrix::Constant(1, 1, variance_(site)));
    return covariances;
  }

 private:
  double prior_precision_;
  Eigen::RowVectorXd variance_;  // (site): the intercepts' posterior variances
};

}  // namespace

std::unique_ptr<FieldSolver> make_independent_solver(double precision) {
  return std::make_unique<IndependentSolver>(precision);
}

}  // namespace windcore
