// The code that the solvers of the field's posterior share. solvers/field_solver.hpp describes
// them.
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
