// Benchmarks of the C++ core without Python, on simulated readings. They use Google Benchmark, and
// `make bench` runs them. In their arguments, back end 0 is CHOLMOD and back end 1 is Eigen.
#include <benchmark/benchmark.h>

#include "base/simd.hpp"
#include "solvers/posterior.hpp"
#include "tests/fixtures.hpp"

namespace windcore {
namespace {

constexpr Index kSteps = 192;  // readings per farm: two days of 15-minute steps

/// Simulates a problem. A benchmark's first two arguments are the number of farms and the back end.
Problem problem_of(const benchmark::State& state) {
  Problem problem = fixtures::simulated(state.range(0), kSteps);
  problem.backend = static_cast<Backend>(state.range(1));
  return problem;
}

constexpr int kChains = 10;  // independent sums, enough to hide the latency of a multiply-add

/// Runs `rounds` multiply-adds on each of kChains packs, all in registers.
WINDCORE_KERNEL double multiply_add(Index rounds) {
  Pack sums[kChains];  // NOLINT(modernize-avoid-c-arrays): std::array would drop the attributes
  for (int i = 0; i < kChains; ++i) sums[i] = Pack{0, 1, 2, 3} + i;
  for (Index round = 0; round < rounds; ++round) {
#pragma GCC unroll 10
    for (Pack& sum : sums) sum = 0.999 * sum + 0.002;
  }
  Pack total = {};
  for (const Pack& sum : sums) total += sum;
  return total[0] + total[1] + total[2] + total[3];
}

/// Measures one core's peak flops per second, which is the upper limit for the SIMD kernels.
void limit(benchmark::State& state) {
  Index rounds = 100'000;
  while (state.KeepRunning()) {
    benchmark::DoNotOptimize(rounds);
    benchmark::DoNotOptimize(multiply_add(rounds));
  }
  state.counters["flops/s"] = {2.0 * kLanes * kChains * static_cast<double>(rounds),
                               benchmark::Counter::kIsIterationInvariantRate};
}

/// Times the set-up of a mesh: finite-element matrices, ordering and symbolic factorisation.
void assembly(benchmark::State& state) {
  const Problem problem = problem_of(state);
  while (state.KeepRunning()) {
    const SpatialField field(problem.mesh, problem.places, problem.backend);
    benchmark::DoNotOptimize(field.vertices());
  }
}

/// Times one likelihood. The third argument is the number of readings per thousand that are
/// missing, at random.
void evaluation(benchmark::State& state, SolverKind solver) {
  Problem problem = problem_of(state);
  Random random(0, 0);
  for (double& reading : problem.readings.reshaped()) {
    if (1000 * random.uniform() < static_cast<double>(state.range(2))) reading = std::nan("");
  }
  const LatentModel model(problem, 0);
  Posterior posterior(model, solver);
  const Hyperparameters hyper = Hyperparameters::from(fixtures::typical_theta(), problem.model);
  while (state.KeepRunning()) benchmark::DoNotOptimize(posterior.condition(hyper, model.data()));
}

/// Times a whole fit. The third argument is the number of threads.
void fitting(benchmark::State& state) {
  const Problem problem = problem_of(state);
  const Control control(static_cast<int>(state.range(2)));
  while (state.KeepRunning()) {
    state.counters["evaluations"] = static_cast<double>(fit(problem, {}, control).evaluations);
  }
}

/// Times 1000 paths of 20 leads for every farm, mixed over 13 integration points. The third
/// argument is the number of threads.
void sampling(benchmark::State& state) {
  const Problem problem = problem_of(state);
  const Control control(static_cast<int>(state.range(2)));
  const Mixture mixture{fixtures::typical_theta().replicate(1, 13), Vector::Ones(13)};
  const ForecastOptions options = fixtures::every_site(problem, 20, 1000);
  std::vector<double> paths(options.samples * options.leads * problem.readings.rows());
  while (state.KeepRunning()) sample(problem, mixture, options, paths, control);
}

/// Registers each benchmark with its grid of arguments.
void register_all() {
  std::vector<std::int64_t> backends;
  for (const Backend backend : fixtures::backends())
    backends.push_back(static_cast<std::int64_t>(backend));
  const std::vector<std::int64_t> farms{100, 349, 3490};
  const auto add = [&](auto* registered, const std::vector<std::vector<std::int64_t>>& arguments,
                       const char* third_name = "threads") {
    std::vector<std::string> names{"farms", "backend", third_name};
    names.resize(arguments.size());
    registered->ArgsProduct(arguments)
        ->ArgNames(names)
        ->Unit(benchmark::kMillisecond)
        ->UseRealTime();
  };
  using benchmark::RegisterBenchmark;
  const std::vector<std::int64_t> one_backend{
      backends.front()};  // for benchmarks that hardly depend on it
  add(RegisterBenchmark("assembly", assembly), {farms, backends});
  RegisterBenchmark("limit", limit)->UseRealTime();
  add(RegisterBenchmark("evaluation/separable", evaluation, SolverKind::separable),
      {farms, one_backend, {0, 50}}, "gaps");
  add(RegisterBenchmark("evaluation/low_rank", evaluation, SolverKind::low_rank),
      {farms, one_backend, {1}}, "gaps");
  add(RegisterBenchmark("evaluation/dense", evaluation, SolverKind::dense),
      {{100, 349}, one_backend, {0}}, "gaps");
  add(RegisterBenchmark("evaluation/general", evaluation, SolverKind::general),
      {{100, 349}, backends, {50}}, "gaps");
  add(RegisterBenchmark("fit", fitting), {farms, one_backend, {1, 2}});
  add(RegisterBenchmark("sampling", sampling), {farms, one_backend, {1, 2}});
}

}  // namespace
}  // namespace windcore

int main(int argc, char** argv) {
  windcore::register_all();
  benchmark::Initialize(&argc, argv);
  benchmark::RunSpecifiedBenchmarks();
  benchmark::Shutdown();
}
