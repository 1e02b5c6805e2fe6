#include "solvers/field_solver.hpp"

#include <algorithm>
#include <cmath>

namespace windcore {

std::optional<Matrix> DirectSolver::condition(const Hyper& hyper,
                                              const SiteInformation& information,
                                              const std::vector<Matrix>& g) {
  if (!factorise(hyper, information)) return std::nullopt;
  Matrix products(g.size(), g.size());
  for (Index a = 0; a < products.rows(); ++a) {
    const Matrix solved = modes_ * solve(g[a]);
    for (Index b = 0; b <= a; ++b)
      products(a, b) = products(b, a) = solved.cwiseProduct(g[b]).sum();
  }
  return products;
}

Matrix FieldSolver::to_modes(const Matrix& g) const {
  // Without gaps, whatever does not depend on the readings is the same at every site.
  if (!std::equal(g.data() + g.rows(), g.data() + g.size(), g.data()))
    return modes_.transpose() * g;
  const Matrix one = modes_.transpose() * g.leftCols(1);
  Matrix mapped(one.size(), g.cols());
  for (Index site = 0; site < g.cols(); ++site) mapped.col(site) = one;
  return mapped;
}

std::vector<Matrix> FieldSolver::solve_again(const std::vector<Matrix>& g) {
  std::vector<Matrix> solved;
  solved.reserve(g.size());
  for (const Matrix& one : g) solved.push_back(solve(one));
  return solved;
}

std::vector<Matrix> FieldSolver::site_covariances(const Control& /*control*/) {
  throw std::logic_error("this solver gives no covariances");
}

// Cholesky with the largest remaining pivot first, which stops safely at the numerical rank.
// Eigen's LDLT pivots on the original diagonal, and can divide by rounding error.
Matrix semidefinite_root(const Matrix& matrix) {
  Matrix root = Matrix::Zero(matrix.rows(), matrix.cols());
  Vector remaining = matrix.diagonal();
  const double negligible = 1e-15 * remaining.maxCoeff();
  for (Index k = 0; k < root.cols(); ++k) {
    Index pivot = 0;
    const double largest = remaining.maxCoeff(&pivot);
    if (largest <= negligible || largest <= 0) break;
    root.col(k) = (matrix.col(pivot) - root.leftCols(k) * root.row(pivot).head(k).transpose()) /
                  std::sqrt(largest);
    remaining -= root.col(k).cwiseAbs2();
    remaining(pivot) = 0;
  }
  return root;
}

}  // namespace windcore
