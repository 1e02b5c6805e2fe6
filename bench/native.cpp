// The core alone, with no Python. Back end 0 is CHOLMOD and 1 is Eigen.
#include <benchmark/benchmark.h>

#include "base/simd.hpp"
#include "solvers/posterior.hpp"
#include "tests/fixtures.hpp"

namespace windcore {
namespace {

constexpr Index kSteps = 192;

/// The first two arguments of a benchmark are the farms and the back end.
Problem problem_of(const benchmark::State& state) {
  Problem problem = fixtures::simulated(state.range(0), kSteps);
  problem.backend = static_cast<Backend>(state.range(1));
  return problem;
}

constexpr int kChains = 10;  // enough to hide the latency of a multiply-add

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

/// The most flops a second that one core gives these kernels: nothing leaves the registers.
void limit(benchmark::State& state) {
  Index rounds = 100'000;
  while (state.KeepRunning()) {
    benchmark::DoNotOptimize(rounds);
    benchmark::DoNotOptimize(multiply_add(rounds));
  }
  state.counters["flops/s"] = {2.0 * kLanes * kChains * static_cast<double>(rounds),
                               benchmark::Counter::kIsIterationInvariantRate};
}

void assembly(benchmark::State& state) {
  const Problem problem = problem_of(state);
  while (state.KeepRunning()) {
    const SpatialField field(problem.mesh, problem.places, problem.backend);
    benchmark::DoNotOptimize(field.vertices());
  }
}

/// The third argument is the readings that are missing, at random, in a thousand.
void evaluation(benchmark::State& state, SolverKind solver) {
  Problem problem = problem_of(state);
  Random random(0, 0);
  for (double& reading : problem.readings.reshaped()) {
    if (1000 * random.uniform() < static_cast<double>(state.range(2))) reading = std::nan("");
  }
  const LatentModel model(problem, 0);
  Posterior posterior(model, solver);
  const Hyper hyper = Hyper::from(fixtures::typical_theta(), problem.model);
  while (state.KeepRunning()) benchmark::DoNotOptimize(posterior.condition(hyper, model.data()));
}

void fitting(benchmark::State& state) {
  const Problem problem = problem_of(state);
  const Control control(static_cast<int>(state.range(2)));
  while (state.KeepRunning()) {
    state.counters["evaluations"] = static_cast<double>(fit(problem, {}, control).evaluations);
  }
}

void sampling(benchmark::State& state) {
  const Problem problem = problem_of(state);
  const Control control(static_cast<int>(state.range(2)));
  const Mixture mixture{fixtures::typical_theta().replicate(1, 13), Vector::Ones(13)};
  const ForecastOptions options = fixtures::every_site(problem, 20, 1000);
  std::vector<double> paths(options.samples * options.leads * problem.readings.rows());
  while (state.KeepRunning()) sample(problem, mixture, options, paths, control);
}

void register_all() {
  std::vector<std::int64_t> backends;
  for (const Backend backend : fixtures::backends())
    backends.push_back(static_cast<std::int64_t>(backend));
  const std::vector<std::int64_t> farms{100, 349, 3490};
  const auto add = [&](auto* added, const std::vector<std::vector<std::int64_t>>& arguments,
                       const char* third = "threads") {
    std::vector<std::string> names{"farms", "backend", third};
    names.resize(arguments.size());
    added->ArgsProduct(arguments)->ArgNames(names)->Unit(benchmark::kMillisecond)->UseRealTime();
  };
  using benchmark::RegisterBenchmark;
  const std::vector<std::int64_t> usual{backends.front()};  // for the solvers that do not use it
  add(RegisterBenchmark("assembly", assembly), {farms, backends});
  RegisterBenchmark("limit", limit)->UseRealTime();
  add(RegisterBenchmark("evaluation/separable", evaluation, SolverKind::separable),
      {farms, usual, {0, 50}}, "gaps");
  add(RegisterBenchmark("evaluation/low_rank", evaluation, SolverKind::low_rank),
      {farms, usual, {1}}, "gaps");
  add(RegisterBenchmark("evaluation/dense", evaluation, SolverKind::dense),
      {{100, 349}, usual, {0}}, "gaps");
  add(RegisterBenchmark("evaluation/general", evaluation, SolverKind::general),
      {{100, 349}, backends, {50}}, "gaps");
  add(RegisterBenchmark("fit", fitting), {farms, usual, {1, 2}});
  add(RegisterBenchmark("sampling", sampling), {farms, usual, {1, 2}});
}

}  // namespace
}  // namespace windcore

int main(int argc, char** argv) {
  windcore::register_all();
  benchmark::Initialize(&argc, argv);
  benchmark::RunSpecifiedBenchmarks();
  benchmark::Shutdown();
}
