// Tests of cpp/spde: the finite elements and the Matérn field against closed forms, and the nested
// dissection ordering.
#include <gtest/gtest.h>

#include <algorithm>

#include "spde/dissection.hpp"
#include "tests/fixtures.hpp"

namespace windcore {
namespace {

using namespace fixtures;

TEST(Fem, IntegratesConstantsAndPlanesExactly) {
  const Mesh mesh = square_mesh(5, 2);
  const Fem fem = assemble_fem(mesh);
  const Vector plane = 3 * mesh.vertices.col(0) - mesh.vertices.col(1);
  EXPECT_NEAR(fem.mass.sum(), 64, 1e-12);
  EXPECT_NEAR(plane.dot(fem.stiffness * plane), 64 * 10, 1e-10);
  Matrix places(2, 2);
  places << 1.3, 7.9, 9, 1;
  const Projector projector = locate(mesh, places);
  EXPECT_NEAR(projector.weights.col(0).dot(plane(projector.vertices.col(0))), 3 * 1.3 - 7.9, 1e-12);
  EXPECT_EQ(projector.vertices(0, 1), -1);
}

TEST(Matern, HasItsNominalVarianceAwayFromTheBoundary) {
  const SpatialField field = square_field(41, Backend::eigen);
  const auto factor = make_cholesky(Backend::eigen);
  ASSERT_TRUE(factor->factorise(field.precision(Matern(2, 120))));
  Matrix weights(1, field.vertices());
  field.to_vertices(Matrix::Ones(1, 1), weights);
  EXPECT_NEAR(factor->solve_lower(weights.transpose()).norm(), 2, 0.06);
}

TEST(Dissection, OrdersEveryVertexAndIsUsedWhereItBeatsMinimumDegree) {
  const Mesh mesh = square_mesh(40, 1);
  const Sparse pattern = assemble_fem(mesh).stiffness2;
  for (const double scale : {1, 0}) {  // also with no direction to cut along
    Eigen::VectorXi indices = dissection_order(pattern, scale * mesh.vertices).indices();
    std::sort(indices.data(), indices.data() + indices.size());
    EXPECT_EQ(indices, Eigen::VectorXi::LinSpaced(1600, 0, 1599));
  }
  const double by_dissection = cholesky_flops(pattern, dissection_order(pattern, mesh.vertices));
  const double by_degree = cholesky_flops(pattern, fill_reducing_order(pattern, default_backend()));
  EXPECT_LT(by_dissection, 0.6 * 1600 * 80 * 80);  // row by row, the factor is a band 80 wide
  const SpatialField field(mesh, Matrix::Ones(1, 2), default_backend());
  EXPECT_EQ(field.supernodes().flops(), std::min(by_dissection, by_degree));
}

}  // namespace
}  // namespace windcore
