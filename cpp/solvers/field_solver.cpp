// Code that is common to the solvers for the "field", the random process that the wind farms share.
// `condition` solves the field's posterior precision P for each right-hand side g, which stands for
// the readings or for a regressor. It returns the products g_a' P⁻¹ g_b, from which a fit computes
// the likelihood.
//
// Each g has a row for each of the field's "knots" in time, and a column for each farm. Solutions
// are coefficients in the solver's own basis in time, whose vectors are the columns of `modes_`.
#include "solvers/field_solver.hpp"

#include "linalg/dense.hpp"

namespace windcore {

std::optional<Matrix> DirectSolver::condition(const Hyperparameters& hyper,
                                              const SiteInformation& information, const Fields& g,
                                              const Fields& /*guesses*/) {
  if (!factorise(hyper, information)) return std::nullopt;
  irregular_sites_ = information.irregular_sites();
  solutions_.resize(g.size());
  Matrix products(g.size(), g.size());
  for (Index a = 0; a < products.rows(); ++a) {
    solutions_[a] = solve(g[a]);
    const Matrix solved = product(modes_, solutions_[a]);
    for (Index b = 0; b <= a; ++b)
      products(a, b) = products(b, a) = solved.cwiseProduct(g[b]).sum();
  }
  return products;
}

Matrix FieldSolver::to_modes(const Eigen::Ref<const Matrix>& g) const {
  return product(modes_.transpose(), g);
}

}  // namespace windcore
