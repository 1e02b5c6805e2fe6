// Triangular meshes, and the linear finite elements on them. The spatial models describe the
// fluctuations that sites (wind farms) share by a random "field" over the region. They represent it
// by its values at a mesh's vertices, from which it is interpolated to any site. The method is the
// SPDE approach of Lindgren, Rue and Lindström (2011).
#pragma once

#include "base/types.hpp"

namespace windcore {

/// A triangulation of the region that the spatial field covers.
///
/// Every site must lie in a triangle. The field's variance is inflated near the boundary, so the
/// mesh should extend well beyond the sites. Every vertex must belong to a triangle, and every
/// triangle must have an area. `fit` and `sample` throw std::invalid_argument otherwise.
struct Mesh {
  /// (vertex, 2): the planar x and y coordinates of each vertex, in km.
  Matrix vertices;
  /// (triangle, 3): the corners of each triangle in any order, as rows of `vertices` counted from
  /// 0.
  Eigen::MatrixXi triangles;
};

/// The finite-element matrices of a mesh. The basis function ψ_i is 1 at vertex i, 0 at all other
/// vertices, and linear on each triangle.
struct Fem {
  /// (vertex): the diagonal of the lumped mass matrix C, with C_ii = ∫ψ_i, in km².
  Vector mass;
  /// (vertex, vertex): the stiffness matrix G, with G_ij = ∫∇ψ_i·∇ψ_j.
  Sparse stiffness;
  /// (vertex, vertex): G C⁻¹ G.
  Sparse stiffness2;
};

/// Returns the finite-element matrices of `mesh`. Throws std::invalid_argument if the mesh has a
/// triangle without area, an unused vertex, an index out of range or a coordinate that is not
/// finite.
Fem assemble_fem(const Mesh& mesh);

/// The sparse matrix A that interpolates linearly from the vertices of a mesh to a set of places.
struct Projector {
  /// (3, place): the corners of the triangle that holds each place, or −1 if it is outside the
  /// mesh.
  Eigen::Matrix3Xi vertices;
  /// (3, place): the barycentric weights of those corners, which sum to one inside the mesh.
  Eigen::Matrix3Xd weights;
};

/// Finds the triangle and the interpolation weights of each place. `places` is (place, 2), in km.
/// Throws std::invalid_argument if the mesh or the places are malformed.
Projector locate(const Mesh& mesh, const Matrix& places);

}  // namespace windcore
