// Builds the sparse prior precision of the Matérn field through which the models correlate the
// power of nearby sites (wind farms), and interpolates between the sites and the vertices of the
// field's mesh. A fit needs the precision anew for each sd and range that it tries, so its terms
// are stored.
//
// The precision is τ²(κ⁴C + 2κ²G + GC⁻¹G) (Lindgren, Rue and Lindström, 2011). κ is the inverse
// length scale and τ sets the variance. C and G are the finite elements' mass and stiffness
// matrices, and `stiffness2` is GC⁻¹G. A site's "corners" are those of the triangle that holds it.
#include "spde/matern.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <string>

#include "base/simd.hpp"
#include "spde/dissection.hpp"

namespace windcore {
namespace {

/// Sets each site's column of `out` to the weighted sum of its three corners' columns. Columns have
/// `rows` entries, and those of `at_vertices` start `stride` apart.
WINDCORE_KERNEL void interpolate(const Projector& projector, const double* at_vertices, Index rows,
                                 Index stride, double* __restrict out) {
  for (Index site = 0; site < projector.weights.cols(); ++site, out += rows) {
    const int* vertex = projector.vertices.data() + 3 * site;
    const double* weight = projector.weights.data() + 3 * site;
    const double* a = at_vertices + vertex[0] * stride;
    const double* b = at_vertices + vertex[1] * stride;
    const double* c = at_vertices + vertex[2] * stride;
    const auto [u, v, w] = std::array{weight[0], weight[1], weight[2]};
    Index k = 0;
    for (; k + kLanes <= rows; k += kLanes)
      *as_packs(out + k) = u * *as_packs(a + k) + v * *as_packs(b + k) + w * *as_packs(c + k);
    for (; k < rows; ++k) out[k] = u * a[k] + v * b[k] + w * c[k];
  }
}

/// Adds each site's column, times the interpolation weights, to its three corners' columns of
/// `out`.
WINDCORE_KERNEL void distribute(const Projector& projector, const double* at_sites, Index rows,
                                double* __restrict out) {
  for (Index site = 0; site < projector.weights.cols(); ++site, at_sites += rows) {
    for (int i = 0; i < 3; ++i) {
      double* column = out + projector.vertices(i, site) * rows;
      const double weight = projector.weights(i, site);
      Index k = 0;
      for (; k + kLanes <= rows; k += kLanes)
        *as_packs(column + k) += weight * *as_packs(at_sites + k);
      for (; k < rows; ++k) column[k] += weight * at_sites[k];
    }
  }
}

/// Returns the minimum degree or the nested dissection ordering, whichever factorises in fewer
/// flops.
Permutation cheaper_order(const Sparse& pattern, const Mesh& mesh, Backend backend) {
  const Permutation by_degree = fill_reducing_order(pattern, backend);
  const Permutation by_dissection = dissection_order(pattern, mesh.vertices);
  return cholesky_flops(pattern, by_dissection) < cholesky_flops(pattern, by_degree) ? by_dissection
                                                                                     : by_degree;
}

}  // namespace

Matern::Matern(double sd, double range_km)
    : kappa(std::sqrt(8.0) / range_km), tau(std::numbers::inv_sqrtpi / (2 * kappa * sd)) {}

SpatialField::SpatialField(const Mesh& mesh, const Matrix& places, Backend backend)
    : backend_(backend),
      places_(places),
      fem_(assemble_fem(mesh)),
      projector_(locate(mesh, places)) {
  const Permutation order = cheaper_order(fem_.stiffness2, mesh, backend);
  const auto reorder = [&](const Sparse& matrix) {
    // The matrix is symmetric, so permuting the rows of the transpose permutes the columns.
    const Sparse rows = order * matrix;
    return Sparse(order * Sparse(rows.transpose()));
  };
  fem_ = {order * fem_.mass, reorder(fem_.stiffness), reorder(fem_.stiffness2)};
  for (Index site = 0; site < sites(); ++site) {
    if (projector_.vertices(0, site) < 0) {
      throw std::invalid_argument("site " + std::to_string(site) + " lies outside the mesh");
    }
    for (int& vertex : projector_.vertices.col(site)) vertex = order.indices()(vertex);
  }
  lower_ = fem_.stiffness2.triangularView<Eigen::Lower>();
  terms_.resize(lower_.nonZeros(), 2);
  for (Index column = 0, entry = 0; column < vertices(); ++column) {
    for (Sparse::InnerIterator it(lower_, column); it; ++it, ++entry) {
      terms_(entry, 0) = it.row() == column ? fem_.mass(column) : 0;
      terms_(entry, 1) = fem_.stiffness.coeff(it.row(), column);
    }
  }
  supernodes_ = Supernodes(lower_);
  pair_corners();
}

void SpatialField::pair_corners() {
  const int* rows = lower_.innerIndexPtr();
  const int* starts = lower_.outerIndexPtr();
  for (int site = 0; site < sites(); ++site) {
    for (int i = 0; i < 3; ++i) {
      for (int j = 0; j < 3; ++j) {
        const int row = projector_.vertices(i, site);
        const int column = projector_.vertices(j, site);
        if (row < column) continue;
        const int* position =
            std::lower_bound(rows + starts[column], rows + starts[column + 1], row);
        corner_pairs_.push_back({site, row, column, static_cast<int>(position - rows),
                                 projector_.weights(i, site) * projector_.weights(j, site)});
      }
    }
  }
}

Vector SpatialField::precision_entries(const Matern& matern) const {
  const double square = matern.kappa * matern.kappa;
  return matern.tau * matern.tau *
         (lower_.coeffs().matrix() + square * square * terms_.col(0) + 2 * square * terms_.col(1));
}

Sparse SpatialField::precision(const Matern& matern) const {
  Sparse result = lower_;
  result.coeffs() = precision_entries(matern);
  return result;
}

Sparse SpatialField::differential(const Matern& matern) const {
  Sparse result = fem_.stiffness;
  result.diagonal() += matern.kappa * matern.kappa * fem_.mass;
  return matern.tau * result;
}

Matrix SpatialField::to_sites(const Eigen::Ref<const Matrix>& at_vertices) const {
  Matrix result(at_vertices.rows(), sites());
  interpolate(projector_, at_vertices.data(), result.rows(), at_vertices.outerStride(),
              result.data());
  return result;
}

void SpatialField::to_vertices(const Matrix& at_sites, Eigen::Ref<Matrix> out) const {
  std::fill_n(out.data(), out.size(), 0.0);
  distribute(projector_, at_sites.data(), out.rows(), out.data());
}

}  // namespace windcore
