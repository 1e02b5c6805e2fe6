// An example of the C++ interface. It simulates three wind farms, fits Model T (an AR(1) process at
// each farm, plus noise), and prints the first farm's mean forecast for the next four steps, as a
// share of its capacity.
#include <exception>
#include <iostream>
#include <random>
#include <windcore/windcore.hpp>

namespace {

/// Runs the example. Returns true if the fit finds the strong autocorrelation that was simulated.
bool forecast() {
  windcore::Problem problem;
  problem.model = windcore::ModelKind::temporal;  // the others also need `mesh` and `places`
  problem.readings.setZero(3, 192);               // (site, step), on the logit scale
  // Simulate an AR(1) process with a correlation of 0.9 at each farm.
  std::mt19937 engine(std::random_device{}());
  std::normal_distribution<double> shock(0, 0.3);
  for (int t = 1; t < 192; ++t) {
    for (int i = 0; i < 3; ++i)
      problem.readings(i, t) = 0.9 * problem.readings(i, t - 1) + shock(engine);
  }
  const windcore::Estimate estimate = windcore::fit(problem);
  // The summary has a row for each hyperparameter. Row 2 is local_rho, and column 0 is the mode.
  std::cout << "local_rho: " << estimate.summary(2, 0) << '\n';

  // Draw 1000 paths for farm 0. The transform maps them from the logit scale to shares of capacity.
  const windcore::ForecastOptions options{
      .leads = 4, .targets = {0}, .samples = 1000, .seed = 0, .transform = windcore::Transform{}};
  std::vector<double> paths(options.samples * options.leads);
  windcore::sample(problem, estimate.mixture, options, paths);
  const Eigen::Map<windcore::Matrix> by_lead(paths.data(), options.leads, options.samples);
  std::cout << "mean shares: " << by_lead.rowwise().mean().transpose() << '\n';
  return estimate.summary(2, 0) > 0.7;
}

}  // namespace

int main() {
  try {
    return forecast() ? 0 : 1;
  } catch (const std::exception& error) {
    std::cerr << error.what() << '\n';
    return 2;
  }
}
