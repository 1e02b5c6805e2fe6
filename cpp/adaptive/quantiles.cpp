// Evaluates, inverts, averages and scores the quantile functions in which windcore's default model
// holds its forecasts. They are of "shares": wind power divided by capacity.
//
// A "case" is one forecast, stored as 16 quantiles ("levels") at the probabilities Φ(z) of evenly
// spaced "scores" z. Looking up a score is thus a linear interpolation without a search. An
// outcome's score is the inverse of that, which is its probability integral transform on a normal
// scale. Quantiles may lie beyond the "bounds" 0 and 1, and the probability out there is the "mass"
// of exactly zero or full power. `Floats` is a SIMD vector of eight floats, so a case fills two.
#include "adaptive/quantiles.hpp"

#include <algorithm>
#include <array>

#include "base/floats.hpp"
#include "base/random.hpp"

namespace windcore {
namespace {

constexpr float kFurthestScore = 3.3F;  // so that one freak outcome cannot dominate an estimate
constexpr float kInsideBounds = 1e-5F;  // at which the edge of a bound's mass is looked up

/// Interpolates one case's quantiles at a score, and extrapolates beyond the outermost ones. The
/// case starts at `quantiles[first]`.
WINDCORE_INLINE float quantile_at(const float* quantiles, int first, float score) {
  constexpr int kLastGap = kLevels - 2;
  const float position = (score - score_of_level(0)) * (1 / kScoreStep);
  float inside = position > 0 ? position : 0;
  inside = inside < kLastGap ? inside : kLastGap;
  const int below = static_cast<int>(inside);
  const float low = quantiles[first + below];
  return low + (position - static_cast<float>(below)) * (quantiles[first + below + 1] - low);
}

WINDCORE_KERNEL void look_up_shares(const float* scores, const float* quantiles, int sites,
                                    double* __restrict out) {
  for (int i = 0; i < sites; ++i) {
    float share = quantile_at(quantiles, i * static_cast<int>(kLevels), scores[i]);
    share = share > 0 ? share : 0;
    out[i] = share < 1 ? share : 1;
  }
}

/// Inverts `quantile_at`. For an outcome at a bound, it gives the score where that mass ends.
WINDCORE_KERNEL void look_up_scores(const float* quantiles, const float* outcomes, Index cases,
                                    float* __restrict out) {
  for (Index i = 0; i < cases; ++i, quantiles += kLevels) {
    const float share = std::clamp(outcomes[i], kInsideBounds, 1 - kInsideBounds);
    // Counting the quantiles below the outcome finds its segment without a branch.
    const auto lower = (as_floats(quantiles)[0] < share) + (as_floats(quantiles)[1] < share);
    int below = -1;
    for (int lane = 0; lane < 8; ++lane) below -= lower[lane];  // true is −1
    below = std::clamp<int>(below, 0, kLevels - 2);
    const float gap = quantiles[below + 1] - quantiles[below] + 1e-7F;
    const float score = score_of_level(below) + kScoreStep * (share - quantiles[below]) / gap;
    out[i] = std::clamp(score, -kFurthestScore, kFurthestScore);
  }
}

/// The inverse of `probability_below`, to 5e-4 (Abramowitz and Stegun, formula 26.2.23).
float score_at_probability(float probability) {
  const float t = std::sqrt(-2 * std::log(std::max(std::min(probability, 1 - probability), 1e-9F)));
  const float size = t - (2.515517F + t * (0.802853F + t * 0.010328F)) /
                             (1 + t * (1.432788F + t * (0.189269F + t * 0.001308F)));
  return probability < 0.5F ? -size : size;
}

WINDCORE_KERNEL void correct_cases(float* quantiles, const float* widths, const float* shifts,
                                   Index cases) {
  std::array<float, kLevels> corrected{};
  for (Index i = 0; i < cases; ++i, quantiles += kLevels) {
#pragma GCC unroll 1
    for (int k = 0; k < kLevels; ++k) {
      const float quantile = quantile_at(quantiles, 0, widths[i] * score_of_level(k));
      float inside = quantile > 0 ? quantile : 0;
      inside = inside < 1 ? inside : 1;
      corrected[k] = quantile + shifts[i] * inside * (1 - inside);
    }
    std::ranges::copy(corrected, quantiles);
  }
}

/// Returns the pinball loss of a weighted mean of two cases' quantiles, clipped to [0, 1]. The loss
/// is averaged over the probabilities `levels`, with the weights `masses`.
WINDCORE_KERNEL float pinball_of_average(const float* first, const float* second, float weight,
                                         float outcome, const float* levels, const float* masses) {
  Floats sums = {};
  for (Index k = 0; k < kLevels; k += 8) {
    Floats quantile = (1 - weight) * *as_floats(first + k) + weight * *as_floats(second + k);
    quantile = quantile < 0 ? Floats{} : quantile;
    const Floats miss = outcome - (quantile > 1 ? Floats{} + 1 : quantile);
    sums += *as_floats(masses + k) * (*as_floats(levels + k) * miss - (miss < 0 ? miss : Floats{}));
  }
  return ((sums[0] + sums[1]) + (sums[2] + sums[3])) + ((sums[4] + sums[5]) + (sums[6] + sums[7]));
}

template <class Quantiles>
void check_cases(const Quantiles& quantiles, std::size_t cases) {
  require(quantiles.cols() == kLevels && quantiles.rows() == static_cast<Index>(cases),
          "each case needs 16 quantiles");
}

}  // namespace

void shares_at_scores(const float* scores, const float* quantiles, Index sites, double* out) {
  look_up_shares(scores, quantiles, static_cast<int>(sites), out);
}

void normal_scores(const FloatView& quantiles, std::span<const float> outcomes,
                   std::optional<std::uint64_t> seed, std::span<float> out) {
  const Index cases = quantiles.rows();
  require(quantiles.cols() == kLevels && out.size() == outcomes.size() &&
              (outcomes.empty() || (cases > 0 && std::ssize(outcomes) % cases == 0)),
          "each outcome needs 16 quantiles");
  for (Index first = 0; first < std::ssize(out); first += cases)
    look_up_scores(quantiles.data(), &outcomes[first], cases, &out[first]);
  Random random(seed.value_or(0), 0);
  for (Index i = 0; i < std::ssize(out); ++i) {
    const bool at_bound = outcomes[i] <= 0 || outcomes[i] >= 1;  // false for a missing outcome
    if (!at_bound) continue;
    // So far the score is that of the inner edge of the bound's mass. Move it to the middle of that
    // mass, or to a random place in it. The sign mirrors the upper bound onto the lower one.
    const float sign = outcomes[i] <= 0 ? 1 : -1;
    const float part = seed ? static_cast<float>(1 - random.uniform()) : 0.5F;
    const float score = sign * score_at_probability(part * probability_below(sign * out[i]));
    out[i] = std::clamp(score, -kFurthestScore, kFurthestScore);
  }
}

void interval_hits(const FloatView& quantiles, std::span<const float> outcomes, float tail,
                   std::span<float> out) {
  check_cases(quantiles, outcomes.size());
  check_cases(quantiles, out.size());
  look_up_scores(quantiles.data(), outcomes.data(), quantiles.rows(), out.data());
  const float bound = -score_at_probability(tail);
  for (Index i = 0; i < std::ssize(out); ++i) {
    if (std::isnan(out[i])) continue;
    if (outcomes[i] > 0 && outcomes[i] < 1) {
      out[i] = std::abs(out[i]) <= bound ? 1 : 0;
    } else {
      // Counted from its own end, the mass covers the probabilities from 0 to `mass`, and the
      // interval covers those from `tail` to 1 − `tail`.
      const float mass = probability_below(outcomes[i] <= 0 ? out[i] : -out[i]);
      out[i] = std::max(std::min(mass, 1 - tail) - tail, 0.F) / mass;
    }
  }
}

void correct_quantiles(FloatOutput quantiles, std::span<const float> widths,
                       std::span<const float> shifts) {
  check_cases(quantiles, widths.size());
  check_cases(quantiles, shifts.size());
  correct_cases(quantiles.data(), widths.data(), shifts.data(), quantiles.rows());
}

void average_quantiles(FloatOutput quantiles, const FloatView& others, std::span<float> weights) {
  check_cases(quantiles, weights.size());
  check_cases(others, weights.size());
  for (Index i = 0; i < quantiles.rows(); ++i) {
    auto own = quantiles.row(i).head<kLevels>();
    if (std::isnan(others(i, 0))) {
      weights[i] = 0;
    } else if (std::isnan(own(0))) {
      weights[i] = 1;
      own = others.row(i).head<kLevels>();
    } else {
      own = (1 - weights[i]) * own + weights[i] * others.row(i).head<kLevels>();
    }
  }
}

void fade_quantiles(FloatOutput quantiles, const FloatView& climatology,
                    std::span<const float> skill) {
  check_cases(quantiles, skill.size() * climatology.rows());
  check_cases(climatology, climatology.rows());
  const auto median_of = [](const auto& levels) {
    return (levels(kLevels / 2 - 1) + levels(kLevels / 2)) / 2;
  };
  for (Index i = 0; i < quantiles.rows(); ++i) {
    const float r = skill[i / climatology.rows()];
    if (std::isnan(r) || r >= 1) continue;
    const auto climate = climatology.row(i % climatology.rows());
    const float median = median_of(quantiles.row(i));
    const float usual = median_of(climate);
    for (Index k = 0; k < kLevels; ++k) {
      const float spread =
          std::hypot(r * (quantiles(i, k) - median), std::sqrt(1 - r * r) * (climate(k) - usual));
      quantiles(i, k) = usual + r * (median - usual) + std::copysign(spread, score_of_level(k));
    }
  }
}

Vector crps_by_weight(const FloatView& quantiles, const FloatView& others,
                      std::span<const float> outcomes, std::span<const float> weights) {
  check_cases(quantiles, outcomes.size());
  check_cases(others, outcomes.size());
  Eigen::Array<float, kLevels, 1> levels;
  Eigen::Array<float, kLevels, 1> masses;  // the probability that each level stands for
  for (Index k = 0; k < kLevels; ++k) {
    levels(k) = probability_below(score_of_level(k));
    masses(k) = std::exp(-score_of_level(k) * score_of_level(k) / 2);
  }
  masses /= masses.sum();
  Vector sums = Vector::Zero(std::ssize(weights));
  double cases = 0;
  for (Index i = 0; i < quantiles.rows(); ++i) {
    if (std::isnan(quantiles(i, 0) + others(i, 0) + outcomes[i])) continue;
    ++cases;
    for (Index w = 0; w < sums.size(); ++w) {
      sums(w) += pinball_of_average(quantiles.row(i).data(), others.row(i).data(), weights[w],
                                    outcomes[i], levels.data(), masses.data());
    }
  }
  // The CRPS is twice the pinball loss, averaged over all probabilities.
  return 2 * sums / cases;
}

}  // namespace windcore
