// Prepares the triangular mesh on which the spatial models represent the fluctuations that wind
// farms share. It assembles the finite elements' mass and stiffness matrices, from which the prior
// in space is built (Lindgren, Rue and Lindström, 2011, appendix A). It also finds the triangle
// that holds each place, such as a farm, and the barycentric weights that interpolate from its
// corners.
#include "spde/mesh.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <vector>

namespace windcore {
namespace {

/// Three points or vectors in the plane, one per row.
using Corners = Eigen::Matrix<double, 3, 2>;

/// Throws std::invalid_argument unless the mesh's arrays have valid shapes, values and indices.
void check_indices(const Mesh& mesh) {
  require(mesh.vertices.cols() == 2 && mesh.vertices.allFinite(),
          "mesh vertices must be finite pairs of coordinates");
  require(mesh.triangles.cols() == 3 && mesh.triangles.rows() > 0,
          "a mesh needs at least one triangle, of three vertices");
  require(mesh.triangles.minCoeff() >= 0 && mesh.triangles.maxCoeff() < mesh.vertices.rows(),
          "a triangle names a vertex that the mesh lacks; vertices count from 0");
}

Corners corners_of(const Mesh& mesh, Index triangle) {
  Corners corners;
  for (int i = 0; i < 3; ++i) corners.row(i) = mesh.vertices.row(mesh.triangles(triangle, i));
  return corners;
}

/// Returns a triangle's edge vectors. Row i is the edge opposite corner i.
Corners edges_of(const Corners& corners) {
  Corners edges;
  for (int i = 0; i < 3; ++i) edges.row(i) = corners.row((i + 2) % 3) - corners.row((i + 1) % 3);
  return edges;
}

/// Returns the signed area of the parallelogram that `a` and `b` span.
double cross(const Eigen::RowVector2d& a, const Eigen::RowVector2d& b) {
  return a.x() * b.y() - a.y() * b.x();
}

}  // namespace

Fem assemble_fem(const Mesh& mesh) {
  check_indices(mesh);
  const Index size = mesh.vertices.rows();
  Fem fem{Vector::Zero(size), Sparse(size, size), Sparse()};
  std::vector<Eigen::Triplet<double>> entries;
  entries.reserve(9 * mesh.triangles.rows());
  for (Index t = 0; t < mesh.triangles.rows(); ++t) {
    const Corners edges = edges_of(corners_of(mesh, t));
    const double area = std::abs(cross(edges.row(0), edges.row(1))) / 2;
    require(area > 1e-12 * edges.squaredNorm(), "the mesh has a triangle with no area; remove it");
    for (int i = 0; i < 3; ++i) {
      fem.mass(mesh.triangles(t, i)) += area / 3;
      for (int j = 0; j < 3; ++j) {
        entries.emplace_back(mesh.triangles(t, i), mesh.triangles(t, j),
                             edges.row(i).dot(edges.row(j)) / (4 * area));
      }
    }
  }
  require(fem.mass.minCoeff() > 0, "the mesh has a vertex that is in no triangle; remove it");
  fem.stiffness.setFromTriplets(entries.begin(), entries.end());
  const Sparse scaled = fem.stiffness * fem.mass.cwiseInverse().asDiagonal();
  fem.stiffness2 = scaled * fem.stiffness;
  return fem;
}

Projector locate(const Mesh& mesh, const Matrix& places) {
  check_indices(mesh);
  require(places.cols() == 2 && places.allFinite(), "places must be finite pairs of coordinates");
  const Index count = places.rows();
  Projector projector{Eigen::Matrix3Xi::Constant(3, count, -1), Eigen::Matrix3Xd::Zero(3, count)};
  // With the places sorted from west to east, a triangle tests only the strip that it spans.
  std::vector<Index> order(count);
  std::iota(order.begin(), order.end(), 0);
  const auto east = [&](Index place) { return places(place, 0); };
  std::ranges::sort(order, {}, east);
  // Relative tolerance, so that a place on an edge counts as inside.
  constexpr double kSlack = 1e-9;
  for (Index t = 0; t < mesh.triangles.rows(); ++t) {
    const Corners corners = corners_of(mesh, t);
    const Corners edges = edges_of(corners);
    const double twice_area = cross(edges.row(0), edges.row(1));
    const double slack = kSlack * edges.norm();
    const Eigen::RowVector2d low = corners.colwise().minCoeff().array() - slack;
    const Eigen::RowVector2d high = corners.colwise().maxCoeff().array() + slack;
    for (auto it = std::ranges::lower_bound(order, low.x(), {}, east);
         it != order.end() && east(*it) <= high.x(); ++it) {
      const Eigen::RowVector2d place = places.row(*it);
      if (place.y() < low.y() || place.y() > high.y() || projector.vertices(0, *it) >= 0) continue;
      Eigen::Vector3d weights;
      for (int i = 0; i < 3; ++i) {
        weights(i) = cross(edges.row(i), place - corners.row((i + 1) % 3)) / twice_area;
      }
      // The negated test also rejects NaN weights, which a triangle without area can give.
      if (!(weights.array() >= -kSlack).all()) continue;
      projector.vertices.col(*it) = mesh.triangles.row(t).transpose();
      projector.weights.col(*it) = weights;
    }
  }
  return projector;
}

}  // namespace windcore
