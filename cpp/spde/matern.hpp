// The prior in space of the "field", the random process through which the models let nearby sites
// (wind farms) rise and fall together. It is a Matérn field, approximated on a mesh of triangles by
// a Gaussian Markov random field, whose sparse precision makes fits with many farms affordable.
// This is the SPDE approach of Lindgren, Rue and Lindström (2011): the field z solves
// (κ² − Δ) τ z = white noise.
//
// Below, Q is the precision of the field's values at the mesh's vertices, C and G are the finite
// elements' diagonal mass matrix and stiffness matrix, and A interpolates from the vertices to the
// sites.
#pragma once

#include "linalg/sparse_cholesky.hpp"
#include "linalg/supernodes.hpp"
#include "spde/mesh.hpp"

namespace windcore {

/// The parameters of the SPDE for a Matérn field with smoothness ν = 1.
struct Matern {
  /// Converts from the marginal sd and the range, at which the correlation has fallen to about
  /// 0.14.
  Matern(double sd, double range_km);
  /// The inverse length scale κ = √8 / range, in 1/km.
  double kappa;
  /// The scale τ = 1 / (√(4π) κ sd).
  double tau;
};

/// Holds everything about the field that depends only on the mesh and the sites, and builds Q for
/// any Matérn parameters. The vertices are renumbered to keep Cholesky factors sparse, and all
/// members use the new numbers. The ordering and the symbolic factorisation are thus done only
/// once.
class SpatialField {
 public:
  /// One nonzero in the lower triangle of a a', where a' is a site's row of A. A site's readings
  /// add a multiple of a a' to the precision.
  struct CornerPair {
    /// The index of the site.
    int site;
    /// Two corners of the site's triangle, with row >= column.
    int row, column;
    /// The index of (row, column) among the nonzeros of `precision`.
    int entry;
    /// The product of the two corners' interpolation weights.
    double weight;
  };

  /// Prepares the field for sites at `places`, which is (site, 2) in km. Throws
  /// std::invalid_argument for a malformed mesh, and for a site outside it, whose row the message
  /// names.
  SpatialField(const Mesh& mesh, const Matrix& places, Backend backend);

  /// Returns the number of vertices.
  [[nodiscard]] Index vertices() const { return fem_.mass.size(); }

  /// Returns the number of sites.
  [[nodiscard]] Index sites() const { return projector_.weights.cols(); }

  /// Returns the library that orders and factorises sparse matrices.
  [[nodiscard]] Backend backend() const { return backend_; }

  /// Returns the diagonal of C, in km².
  [[nodiscard]] const Vector& mass() const { return fem_.mass; }

  /// Returns G.
  [[nodiscard]] const Sparse& stiffness() const { return fem_.stiffness; }

  /// Returns A.
  [[nodiscard]] const Projector& projector() const { return projector_; }

  /// Returns the sites' coordinates as (site, 2), in km.
  [[nodiscard]] const Matrix& places() const { return places_; }

  /// Returns the pattern of the Cholesky factor of Q. Adding the sites' terms a a' does not change
  /// it.
  [[nodiscard]] const Supernodes& supernodes() const { return supernodes_; }

  /// Returns the nonzeros of every site's a a', sorted by site.
  [[nodiscard]] const std::vector<CornerPair>& corner_pairs() const { return corner_pairs_; }

  /// Returns the corner of the site's triangle that the factorisation eliminates first.
  [[nodiscard]] int first_corner(Index site) const {
    return projector_.vertices.col(site).minCoeff();
  }

  /// Returns the lower triangle of Q = τ²(κ⁴C + 2κ²G + GC⁻¹G). Its pattern is always the same.
  [[nodiscard]] Sparse precision(const Matern& matern) const;

  /// Returns only the nonzero values of `precision`, in compressed column order.
  [[nodiscard]] Vector precision_entries(const Matern& matern) const;

  /// Returns the discretised differential operator D = τ(κ²C + G), for which Q = D C⁻¹ D.
  [[nodiscard]] Sparse differential(const Matern& matern) const;

  /// Interpolates each row of a (row, vertex) matrix X to the sites. Returns X A', as (row, site).
  [[nodiscard]] Matrix to_sites(const Eigen::Ref<const Matrix>& at_vertices) const;

  /// Applies the transpose of `to_sites` to a (row, site) matrix Y. Sets `out` = Y A, which is
  /// (row, vertex) and must be contiguous in memory.
  void to_vertices(const Matrix& at_sites, Eigen::Ref<Matrix> out) const;

 private:
  /// Fills `corner_pairs_`.
  void pair_corners();

  Backend backend_;
  Matrix places_;
  Fem fem_;
  Projector projector_;
  Sparse lower_;  // the lower triangle of GC⁻¹G, whose pattern is that of Q
  Matrix terms_;  // (nonzero of `lower_`, 2): the values of C and of G at that position
  Supernodes supernodes_;
  std::vector<CornerPair> corner_pairs_;
};

}  // namespace windcore
