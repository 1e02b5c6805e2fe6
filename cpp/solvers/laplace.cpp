#include <cmath>

#include "solvers/stand_ins.hpp"

namespace windcore {
namespace {

constexpr int kMostNewtonSteps = 200;
constexpr double kNewtonTolerance = 1e-7;  // in noise sds, weighted by each reading's curvature

/// The linear predictor at the inexact readings, and the pull on it of the prior and the exact
/// readings (minus the gradient of their log density). Both are linear along a step.
struct Point {
  Vector predictor, pull;
};

class Newton {
 public:
  Newton(Posterior& posterior, const Hyper& hyper)
      : posterior_(posterior), hyper_(hyper), noise_(hyper.noise_sd * hyper.noise_sd) {
    const LatentModel& model = posterior.model();
    for (Index site = 0; site < model.sites(); ++site) {
      for (const Index t : model.inexact()[site]) cells_.emplace_back(site, t);
    }
  }

  /// The mode given the stand-ins: a full Newton step.
  Point solve(const GaussianData& data) {
    if (!std::isfinite(posterior_.condition(hyper_, data, fields_))) {
      throw NumericalError("a Newton step met an indefinite matrix");
    }
    fields_ = posterior_.explained_fields();
    const Matrix weighted = posterior_.weighted_residuals(hyper_, data, fields_);
    Point point{Vector(cells_.size()), Vector(cells_.size())};
    for (Index c = 0; c < std::ssize(cells_); ++c) {
      const auto [i, t] = cells_[c];
      point.pull(c) = weighted(i, t);
      point.predictor(c) = data.values(i, t) - (noise_ + data.extra(i, t)) * weighted(i, t);
    }
    return point;
  }

  /// Rewrites the stand-ins at `point`, and returns the largest gradient there in noise sds.
  double expand(const Point& point, StandIns& stand_ins) const {
    stand_ins.correction = 0;
    double largest = 0;
    for (Index c = 0; c < std::ssize(cells_); ++c) {
      const auto [i, t] = cells_[c];
      const auto found = evidence(c, point.predictor(c));
      const Match match(found, point.predictor(c));
      stand_ins.data.values(i, t) = match.value;
      stand_ins.data.extra(i, t) = match.variance - noise_;
      stand_ins.correction += match.correction;
      largest = std::max(largest, std::abs(found.slope - point.pull(c)) * hyper_.noise_sd);
    }
    return largest;
  }

  /// The log density is concave, so its maximum along the step is where its slope changes sign.
  [[nodiscard]] Point search(const Point& from, const Point& to) const {
    const Point step{to.predictor - from.predictor, to.pull - from.pull};
    const auto slope = [&](double length) {
      double sum = 0;
      for (Index c = 0; c < std::ssize(cells_); ++c) {
        const double likelihood = evidence(c, from.predictor(c) + length * step.predictor(c)).slope;
        sum += step.predictor(c) * (likelihood - from.pull(c) - length * step.pull(c));
      }
      return sum;
    };
    if (slope(1) >= -0.1 * std::abs(slope(0))) return to;
    double low = 0;
    double high = 1;
    for (int halving = 0; halving < 40 && high - low > 0.1 * high; ++halving) {
      const double middle = (low + high) / 2;
      (slope(middle) > 0 ? low : high) = middle;
    }
    return {from.predictor + high * step.predictor, from.pull + high * step.pull};
  }

 private:
  [[nodiscard]] Likelihood::Evidence evidence(Index cell, double predictor) const {
    const Problem& problem = posterior_.model().problem();
    const auto [i, t] = cells_[cell];
    return problem.likelihood->evidence(i, problem.readings(i, t), predictor, noise_);
  }

  Posterior& posterior_;
  Hyper hyper_;
  double noise_;
  Fields fields_;  // of the last step
  std::vector<std::pair<Index, Index>> cells_;
};

}  // namespace

StandIns laplace(Posterior& posterior, const Hyper& hyper, StandIns start, const Control& control) {
  Newton newton(posterior, hyper);
  Point point = newton.solve(start.data);
  for (int step = 0;; ++step) {
    control.check();
    start.converged = newton.expand(point, start) < kNewtonTolerance;
    if (start.converged || step == kMostNewtonSteps) return start;
    point = newton.search(point, newton.solve(start.data));
  }
}

}  // namespace windcore
