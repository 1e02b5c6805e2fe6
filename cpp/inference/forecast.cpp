#include "inference/forecast.hpp"

#include <algorithm>
#include <atomic>
#include <cmath>
#include <memory>

#include "base/random.hpp"
#include "inference/evidence.hpp"
#include "inference/predictive.hpp"

namespace windcore {
namespace {

constexpr Index kBatch = 12;             // draws of the field that share a pass over a factor
constexpr Index kTask = 256;             // most samples in one thread's task
constexpr double kDrawTolerance = 2e-3;  // far below the Monte Carlo error

void check_targets(const Problem& problem, Index leads, const std::vector<Index>& targets) {
  require(leads >= 1 && !targets.empty(), "a forecast needs at least one lead and one site");
  for (const Index row : targets) {
    require(row >= 0 && row < problem.readings.rows(), "a target is not among the sites");
  }
}

/// Settles the stand-ins without the knots of the future, which would only add to the cost.
void settle(Evidence& evidence, const LatentModel& model, const Theta& theta,
            const Control& control) {
  if (model.gaussian()) return;
  const LatentModel past(model.problem(), 0);
  Evidence settled(past, control);
  settled.settle(theta);
  evidence.adopt(settled.stand_ins());
}

Posterior& posterior_at(Evidence& evidence, const LatentModel& model, const Theta& theta,
                        int worker) {
  if (!std::isfinite(evidence.at(theta, model.quick_solver(), worker))) {
    throw NumericalError("the posterior cannot be computed at these hyperparameters");
  }
  return evidence.posterior(model.quick_solver(), worker);
}

/// Meanwhile a second thread touches the output, whose fresh pages the system has to clear.
std::unique_ptr<LatentModel> prepare(const Problem& problem, Index leads, std::span<double> out,
                                     const Control& control) {
  constexpr Index kPage = 512;  // doubles
  std::unique_ptr<LatentModel> model;
  std::atomic<bool> made = false;
  control.parallel_for(2, [&](Index task, int) {
    if (task == 0) {
      model = std::make_unique<LatentModel>(problem, leads);
      made = true;
    }
    for (Index at = 0; at < std::ssize(out) && !made; at += kPage) {
      control.check();
      out[at] = 0;
    }
  });
  return model;
}

struct Task {
  Index point;
  std::vector<Index> samples;
};

/// A golden-ratio sequence gives each point its share of any run of samples.
std::vector<Task> allocate(const Vector& weights, Index samples, std::uint64_t seed) {
  std::vector<Task> tasks;
  std::vector<Index> open(weights.size(), -1);
  const double total = weights.sum();
  double position = Random(seed, ~std::uint64_t{0}).uniform();
  for (Index s = 0; s < samples; ++s) {
    position = std::fmod(position + std::numbers::phi, 1.0);
    Index point = 0;
    double left = position * total;
    while (point + 1 < weights.size() && left >= weights(point)) left -= weights(point++);
    if (open[point] < 0 || std::ssize(tasks[open[point]].samples) == kTask) {
      open[point] = std::ssize(tasks);
      tasks.push_back({point, {}});
    }
    tasks[open[point]].samples.push_back(s);
  }
  std::ranges::sort(tasks, std::greater(), [](const Task& t) { return t.samples.size(); });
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
  const auto made = prepare(problem, options.leads, out, control);
  const LatentModel& model = *made;
  Evidence evidence(model, control);
  settle(evidence, model, mixture.points.col(0), control);
  evidence.anchor(mixture.points.col(0));
  const auto tasks = allocate(mixture.weights, options.samples, options.seed);
  control.parallel_for(std::ssize(tasks), [&](Index t, int worker) {
    const Theta theta = mixture.points.col(tasks[t].point);
    const auto& samples = tasks[t].samples;
    Posterior& posterior = posterior_at(evidence, model, theta, worker);
    const Predictive<float> predictive(posterior, Hyper::from(theta, problem.model),
                                       options.targets);
    Matrix normals;
    Eigen::VectorXf own(predictive.own_size());
    Eigen::VectorXf logits(size);
    // The field is the dear part, so two samples share a draw of it, with opposite signs. Each
    // still has the exact distribution, and such pairs leave quantiles no less precise.
    for (Index first = 0; first < std::ssize(samples); first += 2 * kBatch) {
      control.check();
      const Index count = std::min(2 * kBatch, std::ssize(samples) - first);
      normals.resize(posterior.solver().draw_size(), (count + 1) / 2);
      for (Index b = 0; b < normals.cols(); ++b) {
        Random(options.seed, 2 * samples[first + 2 * b])
            .normals(normals.col(b).data(), normals.rows());
      }
      const auto fields = posterior.solver().draw(normals, kDrawTolerance);
      Eigen::MatrixXf reduced;
      for (Index b = 0; b < count; ++b) {
        if (b % 2 == 0) reduced = predictive.reduce(fields[b / 2]).cast<float>();
        if (b % 2 == 1) reduced = -reduced;
        Random(options.seed, 2 * samples[first + b] + 1).normals(own.data(), own.size());
        predictive.path(reduced, own.data(), logits.data());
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

// A path is affine in its normal numbers, so unit vectors give the columns of a covariance root.
Moments moments(const Problem& problem, const Theta& theta, Index leads,
                const std::vector<Index>& targets) {
  check_targets(problem, leads, targets);
  const LatentModel model(problem, leads, true);
  const Control control;
  Evidence evidence(model, control);
  settle(evidence, model, theta, control);
  Posterior& posterior = posterior_at(evidence, model, theta, 0);
  const Predictive<double> predictive(posterior, Hyper::from(theta, problem.model), targets);
  FieldSolver& solver = posterior.solver();
  Matrix units = Matrix::Identity(solver.draw_size(), solver.draw_size());
  const auto fields = solver.draw(units, 1e-12);
  const Matrix no_field = predictive.reduce(Matrix::Zero(solver.modes().cols(), model.sites()));
  const Vector none = Vector::Zero(predictive.own_size());
  Vector mean(leads * std::ssize(targets));
  predictive.path(no_field, none.data(), mean.data());
  Matrix root(mean.size(), std::ssize(fields) + none.size());
  Index column = 0;
  for (const Matrix& field : fields)
    predictive.path(predictive.reduce(field), none.data(), root.col(column++).data());
  for (Index k = 0; k < none.size(); ++k) {
    const Vector unit = Vector::Unit(none.size(), k);
    predictive.path(no_field, unit.data(), root.col(column++).data());
  }
  root.colwise() -= mean;
  return {mean, root * root.transpose()};
}

}  // namespace windcore
