#pragma once

#include "linalg/sparse_cholesky.hpp"
#include "linalg/supernodes.hpp"
#include "spde/mesh.hpp"

namespace windcore {

/// The SPDE's parameters for a Matérn field with ν = 1.
struct Matern {
  Matern(double sd, double range_km);
  double kappa;  // 1/km
  double tau;
};

/// A mesh and its sites, with the vertices in the order that keeps Cholesky factors sparse.
/// This is the one symbolic analysis that every evaluation shares.
class SpatialField {
 public:
  /// Throws std::invalid_argument, naming the row, for a place outside the mesh.
  SpatialField(const Mesh& mesh, const Matrix& places, Backend backend);

  [[nodiscard]] Index vertices() const { return fem_.mass.size(); }
  [[nodiscard]] Index sites() const { return projector_.weights.cols(); }
  [[nodiscard]] Backend backend() const { return backend_; }
  [[nodiscard]] const Vector& mass() const { return fem_.mass; }
  [[nodiscard]] const Projector& projector() const { return projector_; }
  [[nodiscard]] const Supernodes& supernodes() const { return supernodes_; }

  /// The lower triangle of Q = τ²(κ⁴C + 2κ²G + GC⁻¹G). Its pattern never changes.
  [[nodiscard]] Sparse precision(const Matern& matern) const;
  /// D = τ(κ²C + G), so that Q = D C⁻¹ D.
  [[nodiscard]] Sparse differential(const Matern& matern) const;

  /// (row, vertex) to (row, site), and its transpose.
  [[nodiscard]] Matrix to_sites(const Eigen::Ref<const Matrix>& at_vertices) const;
  [[nodiscard]] Matrix to_vertices(const Eigen::Ref<const Matrix>& at_sites) const;

  /// Calls visit(site, row vertex, column vertex, weight) for the lower triangle of each a a'.
  template <class Visit>
  void for_each_site_pair(Visit visit) const {
    for (Index site = 0; site < sites(); ++site) {
      for (int i = 0; i < 3; ++i) {
        for (int j = 0; j < 3; ++j) {
          const int row = projector_.vertices(i, site);
          const int column = projector_.vertices(j, site);
          if (row < column) continue;
          visit(site, row, column, projector_.weights(i, site) * projector_.weights(j, site));
        }
      }
    }
  }

 private:
  Backend backend_;
  Fem fem_;
  Projector projector_;
  Sparse lower_;  // GC⁻¹G
  Matrix terms_;  // (entry of lower_, 2): C and G on the same pattern
  Supernodes supernodes_;
};

}  // namespace windcore
