// Draws the paths of future wind power that make up a forecast with the paper's models, and
// computes their exact moments for tests. A path covers each "lead" (future step) at each "target"
// (farm to forecast).
//
// A fit gives the hyperparameters' posterior as a "mixture" of weighted integration points `theta`,
// and the paths are divided among those. At each point, the posterior of the "field", the random
// process that the farms share, is factorised and drawn from in antithetic pairs. `Predictive`
// turns each draw into a path. "Inexact" readings, such as censored ones, are first replaced by
// Gaussian pseudo-observations.
#include "inference/forecast.hpp"

#include <algorithm>
#include <atomic>
#include <cmath>
#include <memory>

#include "base/random.hpp"
#include "inference/marginal_likelihood.hpp"
#include "inference/predictive.hpp"

namespace windcore {
namespace {

constexpr Index kDrawsPerPass = 12;      // draws of the field that share one pass over a factor
constexpr Index kMostPathsInTask = 256;  // the most paths in one thread's task
// Relative error of a draw, far below the Monte Carlo error.
constexpr double kDrawTolerance = 2e-3;

/// Throws std::invalid_argument unless there is a lead and a target, and every target is a site.
void check_targets(const Problem& problem, Index leads, const std::vector<Index>& targets) {
  require(leads >= 1 && !targets.empty(), "a forecast needs at least one lead and one site");
  for (const Index row : targets) {
    require(row >= 0 && row < problem.readings.rows(), "a target is not among the sites");
  }
}

/// Gives `likelihood` the pseudo-observations at `theta`, if any readings are inexact. They are
/// computed on a model without leads, because future knots would only add to the cost.
void approximate_likelihood(MarginalLikelihood& likelihood, const LatentModel& model,
                            const Theta& theta, const Control& control) {
  if (model.gaussian()) return;
  const LatentModel past(model.problem(), 0);
  MarginalLikelihood past_likelihood(past, control);
  past_likelihood.update_approximation(theta);
  likelihood.set_pseudo_observations(past_likelihood.pseudo_observations());
}

/// Returns a worker's posterior at `theta`. Throws NumericalError if it cannot be computed.
Posterior& posterior_at(MarginalLikelihood& likelihood, const LatentModel& model,
                        const Theta& theta, int worker) {
  if (!std::isfinite(likelihood.at(theta, model.main_solver(), worker))) {
    throw NumericalError("the posterior cannot be computed at these hyperparameters");
  }
  return likelihood.posterior(model.main_solver(), worker);
}

/// Builds the model. Meanwhile a second thread, if there is one, writes to each memory page of
/// `out`. The operating system clears a new page at its first use, and this takes that time off the
/// sampling.
std::unique_ptr<LatentModel> prepare(const Problem& problem, Index leads, std::span<double> out,
                                     const Control& control) {
  constexpr Index kPage = 512;  // doubles in a memory page of 4 KiB
  std::unique_ptr<LatentModel> model;
  std::atomic<bool> model_is_ready = false;
  control.parallel_for(2, [&](Index task, int) {
    if (task == 0) {
      model = std::make_unique<LatentModel>(problem, leads);
      model_is_ready = true;
    }
    for (Index index = 0; index < std::ssize(out) && !model_is_ready; index += kPage) {
      control.check();
      out[index] = 0;
    }
  });
  return model;
}

/// A set of paths that one thread draws at one integration point.
struct SamplingTask {
  Index point;                 // a column of the mixture
  std::vector<Index> samples;  // the paths' indices in the output
};

/// Assigns each path to an integration point, and returns the tasks with the largest first. A
/// golden-ratio (low-discrepancy) sequence makes the choice, so that in any run of consecutive
/// paths each point has close to its weight's share.
std::vector<SamplingTask> assign_paths(const Vector& weights, Index samples, std::uint64_t seed) {
  std::vector<SamplingTask> tasks;
  // For each point, the task that is being filled.
  std::vector<Index> current_task(weights.size(), -1);
  const double total = weights.sum();
  // The last stream number is one that no path uses.
  double position = Random(seed, ~std::uint64_t{0}).uniform();
  for (Index s = 0; s < samples; ++s) {
    position = std::fmod(position + std::numbers::phi, 1.0);
    Index point = 0;
    double remaining = position * total;
    while (point + 1 < weights.size() && remaining >= weights(point)) remaining -= weights(point++);
    if (current_task[point] < 0 ||
        std::ssize(tasks[current_task[point]].samples) == kMostPathsInTask) {
      current_task[point] = std::ssize(tasks);
      tasks.push_back({point, {}});
    }
    tasks[current_task[point]].samples.push_back(s);
  }
  std::ranges::sort(tasks, std::greater(), [](const SamplingTask& t) { return t.samples.size(); });
  return tasks;
}

}  // namespace

void sample(const Problem& problem, const Mixture& mixture, const ForecastOptions& options,
            std::span<double> out, const Control& control) {
  check_targets(problem, options.leads, options.targets);
  const Index sites = std::ssize(options.targets);
  const Index size = options.leads * sites;
  require(options.samples >= 0 && std::ssize(out) == options.samples * size,
          "the output must hold samples × leads × targets values");
  require(mixture.weights.size() > 0 && mixture.weights.size() == mixture.points.cols() &&
              mixture.points.allFinite() && mixture.weights.allFinite(),
          "each integration point must be finite, and have a weight");
  const auto& transform = options.transform;
  require(!transform || transform->ceilings.size() == 0 || transform->ceilings.size() == sites,
          "give a ceiling for every target or for none");
  const auto prepared = prepare(problem, options.leads, out, control);
  const LatentModel& model = *prepared;
  MarginalLikelihood likelihood(model, control);
  // The first point is the posterior mode. All points start from what is computed there.
  approximate_likelihood(likelihood, model, mixture.points.col(0), control);
  likelihood.set_warm_start(mixture.points.col(0));
  const auto tasks = assign_paths(mixture.weights, options.samples, options.seed);
  control.parallel_for(std::ssize(tasks), [&](Index t, int worker) {
    const Theta theta = mixture.points.col(tasks[t].point);
    const auto& samples = tasks[t].samples;
    Posterior& posterior = posterior_at(likelihood, model, theta, worker);
    const Predictive<float> predictive(posterior, Hyperparameters::from(theta, problem.model),
                                       options.targets);
    Matrix normals;
    Eigen::VectorXf path_normals(predictive.normals_per_path());
    Eigen::VectorXf logits(size);
    // Drawing the field takes most of the time, so two paths share one draw with opposite signs
    // (antithetic sampling). Each still has the exact distribution, and quantiles are no less
    // precise. Path s has the random streams 2s for the field and 2s + 1 for everything else.
    for (Index first = 0; first < std::ssize(samples); first += 2 * kDrawsPerPass) {
      control.check();
      const Index count = std::min(2 * kDrawsPerPass, std::ssize(samples) - first);
      normals.resize(posterior.solver().draw_size(), (count + 1) / 2);
      for (Index b = 0; b < normals.cols(); ++b) {
        Random(options.seed, 2 * samples[first + 2 * b])
            .normals(normals.col(b).data(), normals.rows());
      }
      const auto fields = posterior.solver().draw(normals, kDrawTolerance);
      Eigen::MatrixXf inputs;
      for (Index b = 0; b < count; ++b) {
        if (b % 2 == 0) inputs = predictive.future_inputs(fields[b / 2]).cast<float>();
        if (b % 2 == 1) inputs = -inputs;
        Random(options.seed, 2 * samples[first + b] + 1)
            .normals(path_normals.data(), path_normals.size());
        predictive.path(inputs, path_normals.data(), logits.data());
        double* path = out.data() + samples[first + b] * size;
        if (transform) {
          transform->to_shares(logits.data(), path, options.leads, sites);
        } else {
          std::copy_n(logits.data(), size, path);
        }
      }
    }
  });
}

// A path is an affine function of its standard normal numbers. Zeros therefore give the mean, and
// the unit vectors give the columns of a square root of the covariance.
Moments moments(const Problem& problem, const Theta& theta, Index leads,
                const std::vector<Index>& targets) {
  check_targets(problem, leads, targets);
  const LatentModel model(problem, leads, true);
  const Control control;
  MarginalLikelihood likelihood(model, control);
  approximate_likelihood(likelihood, model, theta, control);
  Posterior& posterior = posterior_at(likelihood, model, theta, 0);
  const Predictive<double> predictive(posterior, Hyperparameters::from(theta, problem.model),
                                      targets);
  FieldSolver& solver = posterior.solver();
  Matrix units = Matrix::Identity(solver.draw_size(), solver.draw_size());
  const auto fields = solver.draw(units, 1e-12);
  const Matrix no_field =
      predictive.future_inputs(Matrix::Zero(solver.modes().cols(), model.sites()));
  const Vector zeros = Vector::Zero(predictive.normals_per_path());
  Vector mean(leads * std::ssize(targets));
  predictive.path(no_field, zeros.data(), mean.data());
  Matrix root(mean.size(), std::ssize(fields) + zeros.size());
  Index column = 0;
  for (const Matrix& field : fields)
    predictive.path(predictive.future_inputs(field), zeros.data(), root.col(column++).data());
  for (Index k = 0; k < zeros.size(); ++k) {
    const Vector unit = Vector::Unit(zeros.size(), k);
    predictive.path(no_field, unit.data(), root.col(column++).data());
  }
  root.colwise() -= mean;
  return {mean, root * root.transpose()};
}

}  // namespace windcore
