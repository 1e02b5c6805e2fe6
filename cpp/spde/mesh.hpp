#pragma once

#include "base/types.hpp"

namespace windcore {

struct Mesh {
  Matrix vertices;            // (vertex, 2), km
  Eigen::MatrixXi triangles;  // (triangle, 3), rows of `vertices`
};

/// Finite-element matrices for hat functions on a mesh (Lindgren, Rue and Lindström, 2011).
struct Fem {
  Vector mass;        // C, lumped onto the diagonal, km²
  Sparse stiffness;   // G
  Sparse stiffness2;  // G C⁻¹ G
};

/// Throws std::invalid_argument for a flat triangle, an unused vertex or an index out of range.
Fem assemble_fem(const Mesh& mesh);

/// Each place's triangle and its barycentric weights there.
struct Projector {
  Eigen::Matrix3Xi vertices;  // (3, place); -1 for a place outside the mesh
  Eigen::Matrix3Xd weights;   // (3, place)
};

/// `places`: (place, 2), km.
Projector locate(const Mesh& mesh, const Matrix& places);

}  // namespace windcore
