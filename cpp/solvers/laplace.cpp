// The Laplace approximation (Rasmussen and Williams, 2006, section 3.4), which is one of two ways
// to fit "inexact" readings: those that are not Gaussian, such as a wind farm's when it is censored
// at zero output. Newton's method finds the posterior mode of the model's latent Gaussian
// variables. Each Newton step replaces the inexact readings by "pseudo-observations", which are
// values with Gaussian errors, and solves that Gaussian model.
#include <cmath>

#include "solvers/pseudo_observations.hpp"

namespace windcore {
namespace {

constexpr int kMostNewtonSteps = 200;      // before it reports that it has not converged
constexpr double kNewtonTolerance = 1e-7;  // the largest gradient at the mode, times the noise's sd

/// A point of the search, with one entry for each inexact reading. Both vectors change linearly
/// along a Newton step, so the line search needs no further solves.
struct NewtonPoint {
  /// The linear predictor, which is the latent value without its noise.
  Vector predictor;
  /// Minus the gradient of the predictor's log density, given only the exact readings. At the mode
  /// it equals the gradient of the inexact readings' log likelihood.
  Vector prior_gradient;
};

/// The steps of Newton's method at fixed hyperparameters.
class NewtonSearch {
 public:
  NewtonSearch(Posterior& posterior, const Hyperparameters& hyper)
      : posterior_(posterior), hyper_(hyper), noise_variance_(hyper.noise_sd * hyper.noise_sd) {
    const LatentModel& model = posterior.model();
    for (Index site = 0; site < model.sites(); ++site) {
      for (const Index t : model.inexact()[site]) cells_.emplace_back(site, t);
    }
  }

  /// Returns the posterior mode under the given pseudo-observations, which is a full Newton step.
  NewtonPoint solve(const GaussianData& data) {
    if (!std::isfinite(posterior_.condition(hyper_, data, fields_))) {
      throw NumericalError("a Newton step met an indefinite matrix");
    }
    fields_ = posterior_.series_fields();
    const Matrix weighted = posterior_.weighted_residuals(hyper_, data, fields_);
    NewtonPoint point{Vector(cells_.size()), Vector(cells_.size())};
    for (Index c = 0; c < std::ssize(cells_); ++c) {
      const auto [i, t] = cells_[c];
      // A value minus its error variance times its weighted residual is the predictor's mean.
      point.prior_gradient(c) = weighted(i, t);
      point.predictor(c) =
          data.values(i, t) - (noise_variance_ + data.extra_variance(i, t)) * weighted(i, t);
    }
    return point;
  }

  /// Sets the pseudo-observations to the likelihood's second-order expansion at `point`. Returns
  /// the largest absolute gradient of the log posterior there, times the noise's sd.
  double expand(const NewtonPoint& point, PseudoObservations& pseudo_observations) const {
    pseudo_observations.correction = 0;
    double largest = 0;
    for (Index c = 0; c < std::ssize(cells_); ++c) {
      const auto [i, t] = cells_[c];
      const auto derivatives = evidence(c, point.predictor(c));
      const GaussianMatch match(derivatives, point.predictor(c));
      pseudo_observations.data.values(i, t) = match.value;
      // The solvers add the noise's variance themselves.
      pseudo_observations.data.extra_variance(i, t) = match.variance - noise_variance_;
      pseudo_observations.correction += match.correction;
      largest = std::max(largest,
                         std::abs(derivatives.slope - point.prior_gradient(c)) * hyper_.noise_sd);
    }
    return largest;
  }

  /// Returns a point near the maximum of the log posterior between `from` and `to`. The log
  /// posterior is concave, so bisection finds where its slope changes sign. The full step is taken
  /// unless it clearly overshoots.
  [[nodiscard]] NewtonPoint line_search(const NewtonPoint& from, const NewtonPoint& to) const {
    const NewtonPoint step{to.predictor - from.predictor, to.prior_gradient - from.prior_gradient};
    const auto slope = [&](double length) {
      double sum = 0;
      for (Index c = 0; c < std::ssize(cells_); ++c) {
        const double likelihood = evidence(c, from.predictor(c) + length * step.predictor(c)).slope;
        sum += step.predictor(c) *
               (likelihood - from.prior_gradient(c) - length * step.prior_gradient(c));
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
    return {from.predictor + high * step.predictor,
            from.prior_gradient + high * step.prior_gradient};
  }

 private:
  /// Returns the log likelihood of one inexact reading and its derivatives, given its predictor.
  [[nodiscard]] Likelihood::Evidence evidence(Index cell, double predictor) const {
    const Problem& problem = posterior_.model().problem();
    const auto [i, t] = cells_[cell];
    return problem.likelihood->evidence(i, problem.readings(i, t), predictor, noise_variance_);
  }

  Posterior& posterior_;
  Hyperparameters hyper_;
  double noise_variance_;
  Fields fields_;  // the last step's solutions, from which an iterative solver starts
  std::vector<std::pair<Index, Index>> cells_;  // the (site, step) of each inexact reading
};

}  // namespace

PseudoObservations laplace_approximation(Posterior& posterior, const Hyperparameters& hyper,
                                         PseudoObservations current, const Control& control) {
  NewtonSearch newton(posterior, hyper);
  NewtonPoint point = newton.solve(current.data);
  for (int step = 0;; ++step) {
    control.check();
    current.converged = newton.expand(point, current) < kNewtonTolerance;
    if (current.converged || step == kMostNewtonSteps) return current;
    point = newton.line_search(point, newton.solve(current.data));
  }
}

}  // namespace windcore
