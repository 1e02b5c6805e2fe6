#pragma once

#include <cmath>

#include "base/random.hpp"
#include "latent/knots.hpp"
#include "spde/matern.hpp"
#include "windcore.hpp"

namespace windcore::fixtures {

/// A square of `side` by `side` vertices, `edge` km apart.
inline Mesh square_mesh(int side, double edge) {
  Mesh mesh{Matrix(side * side, 2), Eigen::MatrixXi(2 * (side - 1) * (side - 1), 3)};
  for (int i = 0, t = 0; i < side; ++i) {
    for (int j = 0; j < side; ++j) {
      const int v = i * side + j;
      mesh.vertices.row(v) << i * edge, j * edge;
      if (i + 1 == side || j + 1 == side) continue;
      mesh.triangles.row(t++) << v, v + side, v + 1;
      mesh.triangles.row(t++) << v + 1, v + side, v + side + 1;
    }
  }
  return mesh;
}

inline Matrix normals(Index rows, Index columns, std::uint64_t seed) {
  Matrix values(rows, columns);
  Random(seed, 0).normals(values.data(), values.size());
  return values;
}

/// The paper's range, with the sds and correlations of the simulation study.
inline Theta typical_theta() {
  constexpr std::array kNatural{0.1, 0.65, 0.91, 1.4, 62.1, 0.8};
  Theta theta;
  for (int i = 0; i < kHyperCount; ++i) theta(i) = to_internal(i, kNatural[i]);
  return theta;
}

/// Readings from ST+T at sites 14 km apart on average, on a mesh of about as many vertices.
inline Problem simulated(Index sites, Index steps) {
  const int side = static_cast<int>(std::sqrt(sites)) + 2;
  Problem problem;
  problem.mesh = square_mesh(side, 14);
  problem.places.resize(sites, 2);
  Random random(1, 0);
  for (double& value : problem.places.reshaped()) value = 14 * (side - 1) * random.uniform();
  const SpatialField field(problem.mesh, problem.places, problem.backend);
  const auto factor = make_cholesky(problem.backend);
  factor->factorise(field.precision(Matern(1.4, 62.1)));
  const Matrix basis = knot_basis(steps, 0, problem.knot_spacing);
  const Matrix weights = factor->solve_upper(normals(field.vertices(), basis.cols(), 2));
  const Matrix knots = ar1_root(basis.cols(), 0.8) * field.to_sites(weights.transpose());
  const Matrix paths = basis * knots + 0.65 * ar1_root(steps, 0.91) * normals(steps, sites, 3);
  problem.readings = paths.transpose() + 0.1 * normals(sites, steps, 4);
  return problem;
}

inline std::vector<Backend> backends() {
  if (default_backend() == Backend::eigen) return {Backend::eigen};
  return {Backend::cholmod, Backend::eigen};
}

inline ForecastOptions every_site(const Problem& problem, Index leads, Index samples) {
  ForecastOptions options{leads, {}, samples, 0, Transform{}};
  for (Index site = 0; site < problem.readings.rows(); ++site) options.targets.push_back(site);
  return options;
}

}  // namespace windcore::fixtures
