// Simulates the Gaussian factor copula that joins windcore's quantiles of wind power into "paths",
// or joint scenarios for all sites (wind farms) and leads (steps ahead).
//
// A site's "score" is a normal variable that picks its quantile at one lead. It is a mixture of
// independent processes. In each process, the score is L'f + e, where f holds a few factors that
// all sites share, L is their (factor, site) "loadings", and e is the site's own part. Each factor
// and each own part is a sum of AR(1) "terms", whose correlation over one step is their "memory". A
// "part" is a fraction of the variance. Sixteen paths are drawn at once, one in each "lane", or
// column. To continue paths that have begun, the terms are conditioned on the last scores.
#include "adaptive/factor_copula.hpp"

#include <Eigen/Cholesky>
#include <algorithm>
#include <cmath>

#include "adaptive/quantiles.hpp"
#include "base/random.hpp"
#include "base/simd.hpp"
#include "network/product.hpp"

namespace windcore {
namespace {

constexpr Index kPathsPerTask = 16;  // drawn side by side, one in each vector lane

/// Advances (row, lane) AR(1) terms of unit variance by a step, and adds each, times its sd, to
/// `sums`.
WINDCORE_KERNEL void advance_terms(float* __restrict terms, const float* __restrict shocks,
                                   float memory, const float* __restrict sds, Index rows,
                                   float* __restrict sums) {
  const float shock_sd = std::sqrt(std::max(0.F, 1 - memory * memory));
  for (Index i = 0; i < rows; ++i) {
    for (Index lane = i * kPathsPerTask; lane < (i + 1) * kPathsPerTask; ++lane) {
      terms[lane] = memory * terms[lane] + shock_sd * shocks[lane];
      sums[lane] += sds[i] * terms[lane];
    }
  }
}

/// The AR(1) terms of one process, for the paths of one task. Rows are the factors, then the sites.
class ProcessState {
 public:
  ProcessState(const ScoreProcess& process, Random& random)
      : process_(process),
        factors_(process.loadings.rows()),
        sites_(process.loadings.cols()),
        sds_(process.memory.size(), factors_ + sites_),
        terms_(sds_.size(), kPathsPerTask),
        shocks_(sds_.cols(), kPathsPerTask),
        sums_(shocks_.rows(), kPathsPerTask),
        scores_(sites_, kPathsPerTask) {
    sds_.leftCols(factors_) = process.factor_parts.cwiseSqrt().replicate(1, factors_);
    sds_.rightCols(sites_) = process.own_parts.cwiseSqrt();
    random.normals(terms_.data(), terms_.size());
  }

  /// Advances by one step, and returns the (site, lane) scores.
  const FloatRows& next(Random& random) {
    sums_.setZero();
    for (Index term = 0; term < sds_.rows(); ++term) {
      if (sds_.row(term).isZero()) continue;
      random.normals(shocks_.data(), shocks_.size());
      advance_terms(terms_.row(term * sds_.cols()).data(), shocks_.data(), process_.memory(term),
                    sds_.row(term).data(), sds_.cols(), sums_.data());
    }
    // The swapped strides transpose the loadings, so this is L'f.
    multiply({process_.loadings.data(), 1, sites_}, sites_, sums_.data(), factors_, kPathsPerTask,
             scores_.data());
    scores_ += sums_.bottomRows(sites_);
    return scores_;
  }

  /// Moves the terms by their covariance with the scores, times the (site, lane) `correction`.
  void condition(const FloatRows& correction) {
    sums_.topRows(factors_) = process_.loadings.lazyProduct(correction);
    sums_.bottomRows(sites_) = correction;
    for (Index term = 0; term < sds_.rows(); ++term) {
      terms_.middleRows(term * sds_.cols(), sds_.cols()) +=
          sds_.row(term).transpose().asDiagonal() * sums_;
    }
  }

 private:
  const ScoreProcess& process_;
  Index factors_, sites_;
  // `sds_` is (term, row), `terms_` is (term × row, lane), and `scores_` is (site, lane). The other
  // two are room to work in, as (row, lane).
  FloatRows sds_, terms_, shocks_, sums_, scores_;
};

/// Multiplies by the inverse of the scores' covariance between the sites, which is D + L'L. D is
/// the diagonal of the sites' own variances, and L stacks the processes' scaled loadings. The
/// Woodbury identity gives D⁻¹ (I − L' (I + L D⁻¹ L')⁻¹ L D⁻¹), which needs no (site, site) matrix.
class ScorePrecision {
 public:
  ScorePrecision(const std::vector<ScoreProcess>& processes, const Eigen::VectorXf& parts) {
    const Index sites = processes[0].loadings.cols();
    inverse_own_ = Vector::Constant(sites, 1e-6);
    loadings_.resize(0, sites);
    for (Index p = 0; p < parts.size(); ++p) {
      const ScoreProcess& process = processes[p];
      inverse_own_ += (parts(p) * process.own_parts.colwise().sum().transpose()).cast<double>();
      loadings_.conservativeResize(loadings_.rows() + process.loadings.rows(), sites);
      loadings_.bottomRows(process.loadings.rows()) =
          (std::sqrt(parts(p)) * process.loadings).cast<double>();
    }
    inverse_own_ = inverse_own_.cwiseInverse();
    const Matrix scaled = loadings_ * inverse_own_.asDiagonal();
    Matrix core = scaled * loadings_.transpose();
    core.diagonal().array() += 1;
    correction_ = core.llt().solve(scaled);
  }

  [[nodiscard]] FloatRows times(const FloatRows& scores) const {
    const Matrix given = scores.cast<double>();
    const Matrix rest = given - loadings_.transpose() * Matrix(correction_ * given);
    return (inverse_own_.asDiagonal() * rest).cast<float>();
  }

 private:
  Vector inverse_own_;
  Matrix loadings_, correction_;
};

/// Returns the number of sites, after checking that the arrays fit an output of so many `values`.
Index checked_sites(const std::vector<ScoreProcess>& processes, const LeadSpan& span,
                    Index values) {
  require(!processes.empty() && span.mixture.cols() == std::ssize(processes) &&
              span.mixture.rows() > 0 && (span.mixture.array() >= 0).all(),
          "each process needs its part of the variance at each lead");
  const Index sites = processes[0].loadings.cols();
  for (const ScoreProcess& process : processes) {
    require(sites > 0 && process.loadings.cols() == sites && process.own_parts.cols() == sites &&
                process.own_parts.rows() == process.memory.size() &&
                process.factor_parts.size() == process.memory.size(),
            "a process's arrays do not fit each other");
  }
  require(span.first >= 0 && span.first + span.mixture.rows() <= span.path_leads &&
              span.quantiles.rows() == span.mixture.rows() * sites &&
              span.quantiles.cols() == kLevels && values % (span.path_leads * sites) == 0,
          "the drawn leads must lie within the paths, with quantiles for every lead and site");
  require(span.start.rows() == 0 ||
              (span.start.cols() == sites && span.start.size() * span.path_leads == values),
          "the start needs a score for every sample and site");
  return sites;
}

}  // namespace

void draw_factor_paths(const std::vector<ScoreProcess>& processes, const LeadSpan& span,
                       std::span<double> out, const Control& control) {
  const Index sites = checked_sites(processes, span, std::ssize(out));
  const Index samples = std::ssize(out) / (span.path_leads * sites);
  const ScorePrecision precision(processes, span.mixture.row(0).transpose());
  control.parallel_for((samples + kPathsPerTask - 1) / kPathsPerTask, [&](Index task, int) {
    const Index first = task * kPathsPerTask;
    const Index count = std::min(kPathsPerTask, samples - first);
    Random random(span.seed, task);
    std::vector<ProcessState> states;
    states.reserve(processes.size());
    for (const ScoreProcess& process : processes) states.emplace_back(process, random);
    FloatRows scores(sites, kPathsPerTask);
    const auto step = [&](Index lead) {
      scores.setZero();
      for (Index p = 0; p < std::ssize(states); ++p) {
        const float part = span.mixture(lead, p);
        if (part > 0) scores += std::sqrt(part) * states[p].next(random);
      }
    };
    if (span.start.rows() > 0) {
      // This is conditioning by kriging (Matheron's rule). Draw one step freely, and then move the
      // terms by their regression on the gap between its scores and the start.
      step(0);
      scores.leftCols(count) -= span.start.middleRows(first, count).transpose();
      const FloatRows correction = precision.times(scores);
      for (Index p = 0; p < std::ssize(states); ++p)
        states[p].condition(-std::sqrt(span.mixture(0, p)) * correction);
    }
    FloatRows by_path;
    for (Index lead = 0; lead < span.mixture.rows(); ++lead) {
      control.check();
      step(lead);
      by_path = scores.transpose();
      for (Index s = 0; s < count; ++s) {
        shares_at_scores(by_path.row(s).data(), span.quantiles.row(lead * sites).data(), sites,
                         out.data() + ((first + s) * span.path_leads + span.first + lead) * sites);
      }
    }
  });
}

}  // namespace windcore
