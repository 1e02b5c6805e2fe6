#include "outlook/scenarios.hpp"

#include <Eigen/Cholesky>
#include <algorithm>
#include <cmath>

#include "adaptive/paths.hpp"
#include "adaptive/product.hpp"
#include "base/random.hpp"
#include "base/simd.hpp"

namespace windcore {
namespace {

constexpr Index kPathsPerTask = 16;  // side by side, which is also the width of the vectors

/// Moves (row, lane) AR(1) terms of unit variance on, and adds them to `sums` at each row's sd.
WINDCORE_KERNEL void advance_terms(float* __restrict terms, const float* __restrict shocks,
                                   float memory, const float* __restrict sds, Index rows,
                                   float* __restrict sums) {
  const float fresh = std::sqrt(std::max(0.F, 1 - memory * memory));
  for (Index i = 0; i < rows; ++i) {
    for (Index lane = i * kPathsPerTask; lane < (i + 1) * kPathsPerTask; ++lane) {
      terms[lane] = memory * terms[lane] + fresh * shocks[lane];
      sums[lane] += sds[i] * terms[lane];
    }
  }
}

/// One process, for the paths of one task. Its rows are the factors, then the sites.
class Walk {
 public:
  Walk(const ScoreProcess& process, Random& random)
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

  /// The next step's (site, lane) scores.
  const FloatRows& next(Random& random) {
    sums_.setZero();
    for (Index term = 0; term < sds_.rows(); ++term) {
      if (sds_.row(term).isZero()) continue;
      random.normals(shocks_.data(), shocks_.size());
      advance_terms(terms_.row(term * sds_.cols()).data(), shocks_.data(), process_.memory(term),
                    sds_.row(term).data(), sds_.cols(), sums_.data());
    }
    multiply({process_.loadings.data(), 1, sites_}, sites_, sums_.data(), factors_, kPathsPerTask,
             scores_.data());
    scores_ += sums_.bottomRows(sites_);
    return scores_;
  }

  /// Moves the terms by their covariance with the scores, times the (site, lane) `pull`.
  void nudge(const FloatRows& pull) {
    sums_.topRows(factors_) = process_.loadings.lazyProduct(pull);
    sums_.bottomRows(sites_) = pull;
    for (Index term = 0; term < sds_.rows(); ++term) {
      terms_.middleRows(term * sds_.cols(), sds_.cols()) +=
          sds_.row(term).transpose().asDiagonal() * sums_;
    }
  }

 private:
  const ScoreProcess& process_;
  Index factors_, sites_;
  FloatRows sds_, terms_, shocks_, sums_, scores_;
};

/// Solves with the scores' covariance at one step, by Woodbury's identity.
class Precision {
 public:
  Precision(const std::vector<ScoreProcess>& processes, const Eigen::VectorXf& parts) {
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

Index checked_sites(const std::vector<ScoreProcess>& processes, const Stretch& stretch,
                    Index values) {
  require(!processes.empty() && stretch.mixture.cols() == std::ssize(processes) &&
              stretch.mixture.rows() > 0 && (stretch.mixture.array() >= 0).all(),
          "each process needs its part of the variance at each lead");
  const Index sites = processes[0].loadings.cols();
  for (const ScoreProcess& process : processes) {
    require(sites > 0 && process.loadings.cols() == sites && process.own_parts.cols() == sites &&
                process.own_parts.rows() == process.memory.size() &&
                process.factor_parts.size() == process.memory.size(),
            "a process's arrays do not fit each other");
  }
  require(stretch.first >= 0 && stretch.first + stretch.mixture.rows() <= stretch.leads &&
              stretch.quantiles.rows() == stretch.mixture.rows() * sites &&
              stretch.quantiles.cols() == kLevels && values % (stretch.leads * sites) == 0,
          "the stretch must lie within the paths, with quantiles for every lead and site");
  require(stretch.start.rows() == 0 ||
              (stretch.start.cols() == sites && stretch.start.size() * stretch.leads == values),
          "the start needs a score for every sample and site");
  return sites;
}

}  // namespace

void draw_scenarios(const std::vector<ScoreProcess>& processes, const Stretch& stretch,
                    std::span<double> out, const Control& control) {
  const Index sites = checked_sites(processes, stretch, std::ssize(out));
  const Index samples = std::ssize(out) / (stretch.leads * sites);
  const Precision precision(processes, stretch.mixture.row(0).transpose());
  control.parallel_for((samples + kPathsPerTask - 1) / kPathsPerTask, [&](Index task, int) {
    const Index first = task * kPathsPerTask;
    const Index count = std::min(kPathsPerTask, samples - first);
    Random random(stretch.seed, task);
    std::vector<Walk> walks;
    walks.reserve(processes.size());
    for (const ScoreProcess& process : processes) walks.emplace_back(process, random);
    FloatRows scores(sites, kPathsPerTask);
    const auto step = [&](Index lead) {
      scores.setZero();
      for (Index p = 0; p < std::ssize(walks); ++p) {
        const float part = stretch.mixture(lead, p);
        if (part > 0) scores += std::sqrt(part) * walks[p].next(random);
      }
    };
    if (stretch.start.rows() > 0) {  // A free draw, kriged to the start, is a conditional one.
      step(0);
      scores.leftCols(count) -= stretch.start.middleRows(first, count).transpose();
      const FloatRows pull = precision.times(scores);
      for (Index p = 0; p < std::ssize(walks); ++p)
        walks[p].nudge(-std::sqrt(stretch.mixture(0, p)) * pull);
    }
    FloatRows by_path;
    for (Index lead = 0; lead < stretch.mixture.rows(); ++lead) {
      control.check();
      step(lead);
      by_path = scores.transpose();
      for (Index s = 0; s < count; ++s) {
        look_up_shares(by_path.row(s).data(), stretch.quantiles.row(lead * sites).data(), sites,
                       out.data() + ((first + s) * stretch.leads + stretch.first + lead) * sites);
      }
    }
  });
}

}  // namespace windcore
