// Draws scenarios ("paths") of wind power by a smoothed Schaake shuffle, and checks their total
// against outcomes, so that windcore's default model can calibrate the total's width.
//
// Past forecast errors are kept as "scores" on a standard normal scale. Each past forecast has a
// "slot", with a score for every site (wind farm) at a few "key leads" (steps ahead). A new path,
// or "sample", is made in three stages. It mixes three random slots at the key leads. A Gaussian
// Markov bridge then fills the leads in between. Last, each score z picks today's quantile at the
// probability Φ(z), as a "share" (power divided by capacity). The "fleet" is all the sites.
#include "adaptive/empirical_copula.hpp"

#include <algorithm>
#include <vector>

#include "adaptive/neighbours.hpp"
#include "adaptive/quantiles.hpp"
#include "base/floats.hpp"
#include "base/random.hpp"

namespace windcore {
namespace {

constexpr Index kPathsPerMixture = 3;
constexpr Index kSamplesPerTask = 16;
// An outcome is equally likely to have any of 60 ranks among 59 draws. So it falls beyond the third
// draw from either end with a probability of 6/60, which gives an exact 90% interval.
constexpr Index kFewestDraws = 59;
constexpr Index kTailDraws = 3;
// The bridge is stable for correlations between two key leads that lie within these limits.
constexpr double kLeastCorrelation = 0.02;
constexpr double kMostCorrelation = 0.995;

/// For each sample, which past paths it mixes and with which weights. The weights' squares sum to
/// one, which keeps the variance.
struct PathMixtures {
  IndexRows slots;    // (sample, past path)
  FloatRows weights;  // (sample, past path)

  PathMixtures(const std::vector<Index>& usable, Index samples, Random& random)
      : slots(samples, kPathsPerMixture), weights(samples, kPathsPerMixture) {
    for (Index& slot : slots.reshaped())
      slot = usable[static_cast<Index>(random.uniform() * static_cast<double>(usable.size()))];
    random.normals(weights.data(), weights.size());
    weights.rowwise().normalize();
  }
};

/// Adds `extra` times the fleet's mean score to each (sample, site) score, and then gives each
/// site's scores a mean of zero and an sd of one. `mean` and `scale` are room to work in, and start
/// at zero.
WINDCORE_KERNEL void standardise_scores(float* scores, Index samples, Index sites,
                                        const float* capacities, float extra,
                                        float* __restrict mean, float* __restrict scale) {
  for (Index s = 0; s < samples; ++s) {
    float* __restrict row = scores + s * sites;
    Floats sums = {};
    Index i = 0;
    for (; i + 8 <= sites; i += 8) sums += *as_floats(row + i) * *as_floats(capacities + i);
    float fleet = 0;
    for (; i < sites; ++i) fleet += row[i] * capacities[i];
    for (int lane = 0; lane < 8; ++lane) fleet += sums[lane];
    for (i = 0; i < sites; ++i) mean[i] += row[i] += extra * fleet;
  }
  for (Index i = 0; i < sites; ++i) mean[i] /= static_cast<float>(samples);
  for (Index s = 0; s < samples; ++s) {
    const float* row = scores + s * sites;
    for (Index i = 0; i < sites; ++i) scale[i] += (row[i] - mean[i]) * (row[i] - mean[i]);
  }
  for (Index i = 0; i < sites; ++i)
    scale[i] = 1 / (std::sqrt(scale[i] / static_cast<float>(samples - 1)) + 1e-6F);
  for (Index s = 0; s < samples; ++s) {
    float* __restrict row = scores + s * sites;
    for (Index i = 0; i < sites; ++i) row[i] = (row[i] - mean[i]) * scale[i];
  }
}

/// Returns the number of slots, after checking that the arrays fit each other.
Index checked_slots(const PastResiduals& past) {
  const Index keys = std::ssize(past.key_leads);
  require(keys > 0 && past.key_leads[0] == 1 &&
              std::ranges::adjacent_find(past.key_leads, std::greater_equal()) ==
                  past.key_leads.end() &&
              past.scores.rows() % keys == 0 && past.shared_widths.size() == keys &&
              past.scores.cols() > 0 && past.capacities.size() == past.scores.cols(),
          "the past residuals must cover every site, at key leads that rise from 1");
  return past.scores.rows() / keys;
}

/// Returns the (sample, site) scores at one key lead.
FloatRows mixed_scores(const PastResiduals& past, Index key, const PathMixtures& mixtures) {
  const Index slots = past.scores.rows() / std::ssize(past.key_leads);
  FloatRows scores =
      weighted_sums(mixtures.slots, mixtures.weights, past.scores.middleRows(key * slots, slots));
  FloatRows room = FloatRows::Zero(2, scores.cols());
  standardise_scores(scores.data(), scores.rows(), scores.cols(), past.capacities.data(),
                     past.shared_widths(key) - 1, &room(0, 0), &room(1, 0));
  return scores;
}

/// How one lead's scores follow from others. They are a weighted sum of the previous lead's scores,
/// the next key lead's, and a shock. The shock is the innovation that another sample had between
/// the same two key leads, so that shocks too are correlated over the sites as real ones are.
struct BridgeStep {
  Index key;           // the next key lead
  Index other_sample;  // counted on from the sample itself
  // The weights of the previous lead, of the next key lead, and of the other sample's scores at the
  // key leads before and after.
  float previous, next, shock_start, shock_end;
};

/// Returns a step for each lead, given the (sample, site) scores at each key lead. Between two key
/// leads the scores are a Markov chain. Its correlation between the leads g < h is (g / h) to the
/// power that gives the two key leads the correlation that they have.
std::vector<BridgeStep> bridge_steps(std::span<const Index> key_leads,
                                     const std::vector<FloatRows>& scores) {
  std::vector<BridgeStep> steps{{0, 0, 0, 1, 0, 0}};  // lead 1 is a key lead, and is copied
  for (Index key = 1; key < std::ssize(scores); ++key) {
    const auto low = static_cast<double>(key_leads[key - 1]);
    const auto high = static_cast<double>(key_leads[key]);
    const double products =
        scores[key - 1].cwiseProduct(scores[key]).rowwise().sum().cast<double>().sum();
    const double whole = std::clamp(products / static_cast<double>(scores[key].size()),
                                    kLeastCorrelation, kMostCorrelation);
    const double power = std::log(whole) / std::log(low / high);
    for (Index done = 0; done < key_leads[key] - key_leads[key - 1]; ++done) {
      const double lead = low + 1 + static_cast<double>(done);
      // `back` is this lead's correlation with the one before, `ahead` is that with the next key
      // lead, and `whole` is that between the two key leads. The weights give the normal
      // distribution of this lead, conditional on the one before and on the next key lead. The
      // shock is end − whole × start, scaled to the conditional sd.
      const double back = std::pow((lead - 1) / lead, power);
      const double ahead = std::pow(lead / high, power);
      const double rest = 1 - back * back * ahead * ahead;
      const double shock =
          std::sqrt((1 - back * back) * (1 - ahead * ahead) / rest / (1 - whole * whole));
      steps.push_back({key, 1 + done % (scores[key].rows() - 1),
                       static_cast<float>(back * (1 - ahead * ahead) / rest),
                       static_cast<float>(ahead * (1 - back * back) / rest),
                       static_cast<float>(-whole * shock), static_cast<float>(shock)});
    }
  }
  return steps;
}

WINDCORE_KERNEL void take_bridge_step(const BridgeStep& step, const float* next, const float* start,
                                      const float* end, Index sites, float* __restrict scores) {
  for (Index i = 0; i < sites; ++i) {
    scores[i] = step.previous * scores[i] + step.next * next[i] + step.shock_start * start[i] +
                step.shock_end * end[i];
  }
}

}  // namespace

void draw_empirical_paths(const PastResiduals& past, const FloatView& quantiles, std::uint64_t seed,
                          std::span<double> out, const Control& control) {
  const Index slots = checked_slots(past);
  const Index sites = past.scores.cols();
  const Index leads = quantiles.rows() / sites;
  require(leads > 0 && leads <= past.key_leads.back() && quantiles.rows() == leads * sites &&
              quantiles.cols() == kLevels && std::ssize(out) % quantiles.rows() == 0,
          "the quantiles must cover every site, up to the last key lead at most");
  const Index samples = std::ssize(out) / quantiles.rows();
  const Index keys = std::ranges::lower_bound(past.key_leads, leads) - past.key_leads.begin() + 1;
  std::vector<Index> usable;
  for (Index slot = 0; slot < slots; ++slot) {
    Index known = 0;
    while (known < keys && !std::isnan(past.scores(known * slots + slot, 0))) ++known;
    if (known == keys) usable.push_back(slot);
  }
  require(!usable.empty(), "no past forecast has been verified this far ahead");

  Random random(seed, 0);
  // Standardising the scores and borrowing shocks need many samples, even if few are wanted.
  const Index drawn = std::max(samples, kFewestDraws);
  const PathMixtures mixtures(usable, drawn, random);
  std::vector<FloatRows> scores(keys);
  control.parallel_for(keys,
                       [&](Index key, int) { scores[key] = mixed_scores(past, key, mixtures); });
  const std::vector<BridgeStep> steps = bridge_steps(past.key_leads, scores);
  const auto scores_at = [&](Index sample, Index key) {
    return scores[std::max<Index>(key, 0)].row(sample % drawn).data();
  };
  control.parallel_for((samples + kSamplesPerTask - 1) / kSamplesPerTask, [&](Index task, int) {
    const Index first = task * kSamplesPerTask;
    FloatRows current = FloatRows::Zero(std::min(kSamplesPerTask, samples - first), sites);
    for (Index lead = 0; lead < leads; ++lead) {  // outermost, so that its quantiles stay in cache
      const BridgeStep& step = steps[lead];
      for (Index s = first; s < first + current.rows(); ++s) {
        float* path = current.row(s - first).data();
        take_bridge_step(step, scores_at(s, step.key),
                         scores_at(s + step.other_sample, step.key - 1),
                         scores_at(s + step.other_sample, step.key), sites, path);
        shares_at_scores(path, quantiles.row(lead * sites).data(), sites,
                         out.data() + (s * leads + lead) * sites);
      }
    }
  });
}

Vector total_interval_misses(const PastResiduals& past, std::span<const bool> usable,
                             const FloatView& quantiles, const FloatView& outcomes,
                             std::uint64_t seed) {
  const Index slots = checked_slots(past);
  const Index keys = std::ssize(past.key_leads);
  const Index sites = past.scores.cols();
  require(std::ssize(usable) == keys * slots && outcomes.rows() == keys &&
              outcomes.cols() == sites && quantiles.rows() == outcomes.size() &&
              quantiles.cols() == kLevels,
          "the quantiles and the outcomes must cover every key lead and site");
  Vector misses = Vector::Constant(keys, std::nan(""));
  Vector shares(sites);
  Random random(seed, 1);
  for (Index key = 0; key < keys; ++key) {
    std::vector<Index> chosen;
    for (Index slot = 0; slot < slots; ++slot) {
      if (usable[key * slots + slot]) chosen.push_back(slot);
    }
    if (chosen.empty()) continue;
    const FloatRows scores = mixed_scores(past, key, PathMixtures(chosen, kFewestDraws, random));
    const auto missing = outcomes.row(key).transpose().array().isNaN();
    const Vector known = missing.select(0, outcomes.row(key).transpose()).cast<double>();
    const Vector weights = missing.select(0, past.capacities).cast<double>();
    Eigen::ArrayXd errors(kFewestDraws);
    for (Index s = 0; s < kFewestDraws; ++s) {
      shares_at_scores(scores.row(s).data(), quantiles.row(key * sites).data(), sites,
                       shares.data());
      errors(s) = (shares - known).dot(weights);
    }
    misses(key) = std::min((errors <= 0).count(), (errors >= 0).count()) < kTailDraws ? 1 : 0;
  }
  return misses;
}

}  // namespace windcore
