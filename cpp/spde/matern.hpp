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
  /// One weight in the lower triangle of a site's a a'.
  struct SitePair {
    int site, row, column;
    int entry;  // among those of the precision
    double weight;
  };

  /// Throws std::invalid_argument, naming the row, for a place outside the mesh.
  SpatialField(const Mesh& mesh, const Matrix& places, Backend backend);

  [[nodiscard]] Index vertices() const { return fem_.mass.size(); }
  [[nodiscard]] Index sites() const { return projector_.weights.cols(); }
  [[nodiscard]] Backend backend() const { return backend_; }
  [[nodiscard]] const Vector& mass() const { return fem_.mass; }
  [[nodiscard]] const Sparse& stiffness() const { return fem_.stiffness; }
  [[nodiscard]] const Projector& projector() const { return projector_; }
  [[nodiscard]] const Matrix& places() const { return places_; }
  [[nodiscard]] const Supernodes& supernodes() const { return supernodes_; }
  /// Site after site.
  [[nodiscard]] const std::vector<SitePair>& site_pairs() const { return site_pairs_; }
  /// The corner of the site's triangle that is eliminated first.
  [[nodiscard]] int first_corner(Index site) const {
    return projector_.vertices.col(site).minCoeff();
  }

  /// The lower triangle of Q = τ²(κ⁴C + 2κ²G + GC⁻¹G). Its pattern never changes.
  [[nodiscard]] Sparse precision(const Matern& matern) const;
  [[nodiscard]] Vector precision_entries(const Matern& matern) const;
  /// D = τ(κ²C + G), so that Q = D C⁻¹ D.
  [[nodiscard]] Sparse differential(const Matern& matern) const;

  /// (row, vertex) to (row, site), and its transpose, whose `out` is contiguous.
  [[nodiscard]] Matrix to_sites(const Eigen::Ref<const Matrix>& at_vertices) const;
  void to_vertices(const Matrix& at_sites, Eigen::Ref<Matrix> out) const;

 private:
  void pair_corners();

  Backend backend_;
  Matrix places_;
  Fem fem_;
  Projector projector_;
  Sparse lower_;  // GC⁻¹G
  Matrix terms_;  // (entry of lower_, 2): C and G on the same pattern
  Supernodes supernodes_;
  std::vector<SitePair> site_pairs_;
};

}  // namespace windcore
