// Tests of cpp/linalg: each factorisation and solver against Eigen's dense linear algebra.
#include <gtest/gtest.h>

#include <Eigen/Eigenvalues>

#include "linalg/conjugate_gradients.hpp"
#include "linalg/dense.hpp"
#include "linalg/lane_cholesky.hpp"
#include "linalg/selected_inverse.hpp"
#include "tests/fixtures.hpp"

namespace windcore {
namespace {

using namespace fixtures;

TEST(Dense, KernelsMatchEigenAtEverySize) {
  for (const Index size : {1, 3, 4, 7, 13, 53}) {
    const Matrix a = normals(size, size + 2, size);
    const Matrix square = a.lazyProduct(a.transpose());
    EXPECT_LT(relative_error(product(a, a.transpose()), square), 1e-14);
    EXPECT_LT(relative_error(outer_product(a), square), 1e-14);
    Matrix factor = square;
    ASSERT_TRUE(factorise_in_place(factor));
    EXPECT_LT(relative_error(outer_product(factor.triangularView<Eigen::Lower>()), square), 1e-13);
    EXPECT_FALSE(factorise_in_place(factor = -square));
    const Matrix singular = outer_product(a.leftCols((size + 1) / 2));
    const Matrix root = semidefinite_root(singular, 1e-10);
    EXPECT_EQ(root.cols(), (size + 1) / 2);
    EXPECT_LT(relative_error(outer_product(root), singular), 1e-12);
  }
}

TEST(SparseCholesky, MatchesDenseAndRecoversFromAnIndefiniteMatrix) {
  for (const Backend backend : backends()) {
    const SpatialField field = square_field(8, backend);
    const Sparse lower = field.precision(Matern(1, 30));
    const Matrix dense = Matrix(lower).selfadjointView<Eigen::Lower>();
    const auto factor = make_cholesky(backend);
    EXPECT_FALSE(factor->factorise(-lower));
    ASSERT_TRUE(factor->factorise(lower));
    EXPECT_NEAR(factor->log_det(), dense_log_det(dense), 1e-10);
    const Matrix expected = dense_inverse(dense);
    EXPECT_LT(largest_entry(factor->solve_upper(factor->solve_lower(Matrix::Identity(64, 64))) -
                            expected),
              1e-10);
    const SelectedInverse selected(field.supernodes(), factor->factor(), Control());
    for (Index column = 0; column < lower.cols(); ++column) {
      for (Sparse::InnerIterator it(lower, column); it; ++it) {
        EXPECT_NEAR(selected.block(it.row(), column)(0), expected(it.row(), column), 1e-10);
      }
    }
  }
}

TEST(LaneCholesky, EachLaneMatchesDense) {
  constexpr Index kCount = Index{2} * kLanes;
  constexpr Index kSides = 19;  // too many for one pass of back substitution
  const SpatialField field = square_field(9, default_backend());
  const Index size = field.vertices();
  const auto matrix = [&](Index lane) { return field.precision(Matern(1 + lane, 20 + 10 * lane)); };
  const Matrix b = normals(kCount, kSides * size, 0);
  using enum LaneCholesky::Keep;
  for (const auto keep : {nothing, single_precision, double_precision}) {
    LaneCholesky factors(field.supernodes(), kCount, keep);
    Matrix whitened = b;
    Matrix x = b;
    for (Index pack = 0; pack < factors.packs(); ++pack) {
      Matrix entries(kLanes, field.supernodes().nonzeros());
      for (int lane = 0; lane < kLanes; ++lane) {
        entries.row(lane) = matrix(kLanes * pack + lane).coeffs().transpose();
      }
      ASSERT_TRUE(factors.factorise(pack, entries, whitened));
      x.middleRows(kLanes * pack, kLanes) = whitened.middleRows(kLanes * pack, kLanes);
      factors.solve_upper(pack, x);
    }
    for (Index lane = 0; lane < kCount; ++lane) {
      const Matrix dense = Matrix(matrix(lane)).selfadjointView<Eigen::Lower>();
      EXPECT_NEAR(factors.log_dets()(lane), dense_log_det(dense), 1e-9);
      const Vector solved = x.row(lane);
      const Vector given = b.row(lane);
      EXPECT_LT(largest_entry(dense * Matrix(solved.reshaped(size, kSides)) -
                              given.reshaped(size, kSides)),
                1e-9);
    }
    if (keep == nothing) {
      EXPECT_THROW(factors.solve_upper(whitened), std::logic_error);
      continue;
    }
    if (keep == double_precision) factors.solve_lower(whitened = b);
    factors.solve_upper(whitened);
    EXPECT_LT(largest_entry(whitened - x) / largest_entry(x),
              keep == single_precision ? 1e-5 : 1e-14);
    EXPECT_FALSE(factors.factorise(0, Matrix::Zero(kLanes, field.supernodes().nonzeros()), x));
  }
}

TEST(ConjugateGradients, SolveAndIntegrateTheLogarithm) {
  const Matrix half = 0.04 * normals(16, 16, 0);
  const Matrix coupling = half + half.transpose();
  const Matrix b = normals(16, 3, 1);
  const auto couple = [&](const Matrix& x, Matrix& out) { out = product(coupling, x); };
  ConjugateGradients solver(couple, b, {}, Eigen::Vector3d(1e-20, 1e-14, 1e-24));
  EXPECT_LT(relative_error(solver.solutions() + product(coupling, solver.solutions()), b), 1e-7);
  const Eigen::SelfAdjointEigenSolver<Matrix> eigen(coupling);
  const Matrix squares = product(eigen.eigenvectors().transpose(), b).cwiseAbs2();
  const Vector terms = eigen.eigenvalues().array().log1p() - eigen.eigenvalues().array();
  EXPECT_LT(relative_error(solver.log_quadratic_forms(), product(squares.transpose(), terms)),
            1e-9);
}

}  // namespace
}  // namespace windcore
