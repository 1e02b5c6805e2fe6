#include "solvers/field_solver.hpp"

namespace windcore {
namespace {

class IndependentSolver final : public DirectSolver {
 public:
  explicit IndependentSolver(double precision) : prior_(precision) { modes_.setOnes(1, 1); }

  bool factorise(const Hyper& /*hyper*/, const SiteInformation& information) override {
    variance_ = (prior_ + information.diagonals(modes_).array()).inverse();
    log_det_ = -(prior_ * variance_).array().log().sum();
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
    for (const Index site : own_sites())
      covariances.emplace_back(Matrix::Constant(1, 1, variance_(site)));
    return covariances;
  }

 private:
  double prior_;
  Eigen::RowVectorXd variance_;
};

}  // namespace

std::unique_ptr<FieldSolver> make_independent_solver(double precision) {
  return std::make_unique<IndependentSolver>(precision);
}

}  // namespace windcore
