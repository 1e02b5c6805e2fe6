// Chooses the library, CHOLMOD or Eigen, that orders and factorises sparse precision matrices for
// the spatial wind power models. It also wraps Eigen's factorisation, with which a build that lacks
// CHOLMOD can still fit every model.
#include "linalg/sparse_cholesky.hpp"

#include <Eigen/OrderingMethods>
#include <Eigen/SparseCholesky>
#include <cmath>

#include "linalg/cholmod_backend.hpp"

namespace windcore {
namespace {

#ifdef WINDCORE_WITH_CHOLMOD
constexpr Backend kDefaultBackend = Backend::cholmod;
#else
constexpr Backend kDefaultBackend = Backend::eigen;
#endif

constexpr const char* kNoCholmod = "this build has no CHOLMOD; use the Eigen back end";

/// Eigen's simplicial (column by column) Cholesky factorisation, set to keep the order of the
/// matrix.
class EigenCholesky final : public SparseCholesky {
 public:
  bool factorise(const Sparse& matrix) override {
    if (!analysed_) solver_.analyzePattern(matrix);
    analysed_ = true;
    solver_.factorize(matrix);
    return solver_.info() == Eigen::Success && std::isfinite(log_det());
  }
  [[nodiscard]] double log_det() const override {
    return 2 * Vector(solver_.matrixL().nestedExpression().diagonal()).array().log().sum();
  }
  Matrix solve_lower(const Matrix& b) override { return solver_.matrixL().solve(b); }
  Matrix solve_upper(const Matrix& b) override { return solver_.matrixU().solve(b); }
  Sparse factor() override { return solver_.matrixL(); }

 private:
  Eigen::SimplicialLLT<Sparse, Eigen::Lower, Eigen::NaturalOrdering<int>> solver_;
  bool analysed_ = false;
};

}  // namespace

Backend default_backend() { return kDefaultBackend; }

// Here and below, `if constexpr` discards the call to CHOLMOD in a build that cannot link it.
Permutation fill_reducing_order(const Sparse& symmetric, Backend backend) {
  if constexpr (kDefaultBackend == Backend::cholmod) {
    if (backend == Backend::cholmod) return cholmod_order(symmetric);
  }
  require(backend == Backend::eigen, kNoCholmod);
  Permutation old_of_new;
  Eigen::AMDOrdering<int>()(symmetric, old_of_new);
  return old_of_new.inverse();
}

std::unique_ptr<SparseCholesky> make_cholesky(Backend backend) {
  if constexpr (kDefaultBackend == Backend::cholmod) {
    if (backend == Backend::cholmod) return make_cholmod_cholesky();
  }
  require(backend == Backend::eigen, kNoCholmod);
  return std::make_unique<EigenCholesky>();
}

}  // namespace windcore
