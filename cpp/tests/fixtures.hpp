// Meshes, simulated problems and dense reference computations for the C++ tests and benchmarks.
#pragma once

#include <Eigen/Cholesky>
#include <cmath>

#include "base/random.hpp"
#include "latent/knots.hpp"
#include "spde/matern.hpp"
#include "windcore.hpp"

namespace windcore::fixtures {

/// Returns a square mesh of `side` by `side` vertices that are `edge` km apart.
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

/// Returns a matrix of independent standard normal numbers.
inline Matrix normals(Index rows, Index columns, std::uint64_t seed) {
  Matrix values(rows, columns);
  Random(seed, 0).normals(values.data(), values.size());
  return values;
}

/// Returns the hyperparameters from which `simulated` draws. The range is that of Lenzi, Steinsland
/// and Pinson, and the sds and correlations are those of the simulation study.
inline Theta typical_theta() {
  constexpr std::array kNatural{0.1, 0.65, 0.91, 1.4, 62.1, 0.8};
  Theta theta;
  for (int i = 0; i < kHyperCount; ++i) theta(i) = to_internal(i, kNatural[i]);
  return theta;
}

/// Returns readings simulated from Model ST+T, without gaps. The sites lie at random, about 14 km
/// apart, on a mesh with about one vertex per site.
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

/// Returns the back ends that this build has, with the default first.
inline std::vector<Backend> backends() {
  if (default_backend() == Backend::eigen) return {Backend::eigen};
  return {Backend::cholmod, Backend::eigen};
}

/// Returns the options to forecast every site of `problem`, as shares of capacity.
inline ForecastOptions every_site(const Problem& problem, Index leads, Index samples) {
  ForecastOptions options{leads, {}, samples, 0, Transform{}};
  for (Index site = 0; site < problem.readings.rows(); ++site) options.targets.push_back(site);
  return options;
}

/// Returns `typical_theta` on the natural scale.
inline Hyperparameters typical_hyper() {
  return Hyperparameters::from(typical_theta(), ModelKind::combined);
}

/// Returns a simulated problem in which a third of the sites share an outage of 20 steps, and two
/// other sites each lack one reading.
inline Problem with_gaps(Index sites) {
  Problem problem = simulated(sites, 40);
  problem.readings.block(1, 10, sites / 3, 20).setConstant(std::nan(""));
  problem.readings(0, 39) = problem.readings(sites - 1, 0) = std::nan("");
  return problem;
}

/// Returns a field with one site, at the centre of a square mesh whose vertices are 10 km apart.
inline SpatialField square_field(int side, Backend backend) {
  return {square_mesh(side, 10), Matrix::Constant(1, 2, 5.0 * (side - 1)), backend};
}

/// Returns the largest absolute value in a matrix.
inline double largest_entry(const Matrix& matrix) { return matrix.cwiseAbs().maxCoeff(); }

/// Returns the norm of the difference, relative to that of `expected`.
inline double relative_error(const Matrix& actual, const Matrix& expected) {
  return (actual - expected).norm() / expected.norm();
}

/// Returns the inverse of a positive definite matrix, by Eigen's dense Cholesky factorisation.
inline Matrix dense_inverse(const Matrix& matrix) {
  return matrix.llt().solve(Matrix::Identity(matrix.rows(), matrix.cols()));
}

/// Returns the log determinant of a positive definite matrix, in the same way.
inline double dense_log_det(const Matrix& matrix) {
  return 2 * matrix.llt().matrixLLT().diagonal().array().log().sum();
}

}  // namespace windcore::fixtures
