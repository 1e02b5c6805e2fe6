// Trains a quantile regression network by backpropagation of the pinball loss, with the AdamW
// optimiser. windcore's default model forecasts wind power with such networks. Noise on the inputs,
// dropout and weight decay keep them from learning a short history by heart.
//
// A "case" is one training example, and a "block" is a minibatch of cases. A "step" updates the
// weights that all sites (wind farms) share, from the summed gradients of its blocks. If sites have
// weights of their own, a block's cases are all from one site. A case's four "targets" are its
// outcome, the lowest and the highest possible outcome, and its weight. A "level" is one of the 16
// quantiles' probabilities. A layer's "slopes" start as its activation's derivatives, and are
// overwritten by the loss's derivatives. `Floats` is a SIMD vector of eight floats.
#include "network/training.hpp"

#include <algorithm>
#include <array>
#include <vector>

#include "base/floats.hpp"
#include "base/random.hpp"

namespace windcore {
namespace {

// A case's input noise is a stretch of a pool of random numbers, which is far cheaper than fresh
// ones. The pool is drawn anew before many stretches have come twice.
constexpr Index kNoisePool = 4096;
constexpr Index kCasesPerPool = 1024;
constexpr Index kPrefetchParts = 5;
constexpr Index kDropoutPool = 1 << 15;  // dropout factors are a stretch of a pool too, drawn once
// A quantile beyond a bound is clipped later, so its exact value hardly matters. Weakening its
// gradient lets it rest out there, which gives a probability to exactly zero or full power.
constexpr float kGradientBeyondBounds = 0.05F;

WINDCORE_KERNEL void add_noise(const float* inputs, const float* sds, const float* noise,
                               Index count, float* __restrict out) {
  if (count < 8) {
    for (Index j = 0; j < count; ++j) out[j] = inputs[j] + sds[j] * noise[j];
    return;
  }
  for (Index j = 0; j < count; j += 8) {
    const Index at = std::min(j, count - 8);  // the last vector may overlap the one before it
    *as_floats(out + at) = *as_floats(inputs + at) + *as_floats(sds + at) * *as_floats(noise + at);
  }
}

/// Adds every row of the (rows, width) values to `sum`. The width must be a multiple of 16.
WINDCORE_KERNEL void add_rows(const float* values, Index rows, Index width, float* __restrict sum) {
  for (Index j = 0; j < width; j += 16) {
    Floats low = as_floats(sum + j)[0];
    Floats high = as_floats(sum + j)[1];
    for (Index i = 0; i < rows; ++i) {
      low += as_floats(values + i * width + j)[0];
      high += as_floats(values + i * width + j)[1];
    }
    as_floats(sum + j)[0] = low;
    as_floats(sum + j)[1] = high;
  }
}

WINDCORE_KERNEL void add_gradient(const float* part, Index count, float* __restrict sum) {
  for (Index i = 0; i < count; ++i) sum[i] += part[i];
}

/// Takes one step of AdamW, with β₁ = 0.9, β₂ = 0.99 and no bias correction. `kept` is the fraction
/// of each weight that the decay leaves. The tiny constants prevent a division by zero, and keep an
/// idle weight's moments from becoming subnormal numbers, which are slow.
WINDCORE_KERNEL void adamw_update(const float* gradient, Index count, float rate, float kept,
                                  float* __restrict mean, float* __restrict square,
                                  float* __restrict weights) {
  for (Index i = 0; i < count; ++i) {
    mean[i] = 0.9F * mean[i] + 0.1F * gradient[i] + 1e-15F;
    square[i] = 0.99F * square[i] + 0.01F * gradient[i] * gradient[i] + 1e-12F;
    weights[i] = kept * weights[i] - rate * mean[i] / std::sqrt(square[i]);
  }
}

/// A table of weights with AdamW's running moments of their gradient.
class AdamW {
 public:
  explicit AdamW(FloatRows& weights) : weights_(weights), mean_(0 * weights), square_(mean_) {}

  /// Takes one step in `rows` rows from `first_row` on, given their gradient.
  void update(Index first_row, Index rows, const float* gradient, float rate, float decay) {
    const Index at = first_row * weights_.cols();
    adamw_update(gradient, rows * weights_.cols(), rate, 1 - rate * decay, mean_.data() + at,
                 square_.data() + at, weights_.data() + at);
  }

 private:
  FloatRows& weights_;
  FloatRows mean_, square_;
};

/// One layer in training, whose gradient adds up over the blocks of a step.
class LayerTrainer {
 public:
  explicit LayerTrainer(FloatRows& weights)
      : gradient(0 * weights), weights_(weights), optimiser_(weights) {}

  /// Adds a block's gradient, given the loss's (case, unit) derivative `delta` with respect to this
  /// layer's sums. It also turns `before.slopes` into that derivative for the layer before.
  void backpropagate(ForwardPass::Layer& before, const FloatRows& delta) {
    const Index inputs = before.values.cols();
    // The swapped strides transpose the values, so this adds values' × delta to the gradient.
    multiply({before.values.data(), 1, inputs}, inputs, delta.data(), delta.rows(), delta.cols(),
             gradient.data(), {.accumulate = true});
    add_bias_gradient(delta);
    if (transposed_is_stale_) transposed_ = weights_.topRows(inputs).transpose();
    transposed_is_stale_ = false;
    multiply({delta.data(), delta.cols(), 1}, delta.rows(), transposed_.data(), delta.cols(),
             inputs, before.slopes.data(), {.factors = before.slopes.data()});
  }

  void add_bias_gradient(const FloatRows& delta) {
    add_rows(delta.data(), delta.rows(), delta.cols(), &gradient(gradient.rows() - 1, 0));
  }

  /// Updates the weights of the first `inputs` inputs, and the biases, which do not decay.
  void step(Index inputs, float rate, float decay) {
    const Index biases = gradient.rows() - 1;
    optimiser_.update(0, inputs, gradient.data(), rate, decay);
    optimiser_.update(biases, 1, &gradient(biases, 0), rate, 0);
    gradient.setZero();
    transposed_is_stale_ = true;
  }

  FloatRows gradient;

 private:
  FloatRows& weights_;
  AdamW optimiser_;
  FloatRows transposed_;
  bool transposed_is_stale_ = true;
};

/// The constants of the smoothed pinball loss: each level's probability and its weight in the loss.
struct PinballLoss {
  explicit PinballLoss(const TrainingPlan& plan)
      : steepness(0.5F / std::max(plan.smoothing, 1e-9F)) {
    for (Index k = 0; k < kLevels; ++k) {
      const float score = score_of_level(k);
      levels[k] = probability_below(score);
      weights[k] = std::exp(-score * score / plan.level_spread);
    }
  }

  float steepness;  // the slope of the ramp that replaces the step in the loss's derivative
  std::array<float, kLevels> levels{}, weights{};
};

/// Multiplies the (case, level) slopes by the loss's derivative in each quantile. At the
/// probability τ, that is 1 − τ for a quantile above the outcome and −τ for one below, with a ramp
/// in between.
WINDCORE_KERNEL void differentiate_loss(const PinballLoss& loss, const float* quantiles,
                                        const float* targets, Index cases,
                                        float* __restrict slopes) {
  const Floats ones = Floats{} + 1;
  for (Index i = 0; i < cases; ++i, targets += 4) {
    for (Index k = 0; k < kLevels; k += 8) {
      const Floats quantile = *as_floats(quantiles + i * kLevels + k);
      Floats above = 0.5F + (quantile - targets[0]) * loss.steepness;
      above = above < 0 ? Floats{} : above;
      above = above > 1 ? ones : above;
      const auto beyond = (quantile < targets[1]) | (quantile > targets[2]);
      *as_floats(slopes + i * kLevels + k) *= (above - *as_floats(loss.levels.data() + k)) *
                                              *as_floats(loss.weights.data() + k) * targets[3] *
                                              (beyond ? kGradientBeyondBounds * ones : ones);
    }
  }
}

/// Draws the blocks of cases, with noise on their inputs.
class BlockSampler {
 public:
  BlockSampler(const TrainingCases& cases, std::span<const Index> chosen, const TrainingPlan& plan,
               Random& random)
      : inputs(plan.block_cases, cases.inputs.cols()),
        targets(plan.block_cases, 4),
        cases_(cases),
        chosen_(chosen),
        plan_(plan),
        random_(random),
        noise_(kNoisePool + inputs.cols()),
        upcoming_(plan.block_cases) {
    choose_upcoming();
  }

  /// Fills `inputs` and `targets`, and returns the site whose weights they use, or −1 for none.
  Index next() {
    if (drawn_++ % std::max<Index>(1, kCasesPerPool / plan_.block_cases) == 0)
      random_.normals(noise_.data(), noise_.size());
    for (Index i = 0; i < inputs.rows(); ++i) {
      add_noise(cases_.inputs.row(upcoming_[i]).data(), plan_.noise.data(),
                &noise_(below(kNoisePool)), inputs.cols(), &inputs(i, 0));
      targets.row(i).head<4>() = cases_.targets.row(upcoming_[i]).head<4>();
    }
    const bool with_site = !cases_.sites.empty() && random_.uniform() >= plan_.without_site;
    const Index site = with_site ? cases_.sites[upcoming_[0]] : -1;
    choose_upcoming();
    return site;
  }

  /// Asks memory for one of `kPrefetchParts` parts of the next block's cases. Asking for all of
  /// them at once would stall the processor, so the parts are spread over this block's computation.
  void prefetch(Index part) const {
    for (Index i = part; i < std::ssize(upcoming_); i += kPrefetchParts) {
      const float* row = cases_.inputs.row(upcoming_[i]).data();
      // A cache line holds 16 floats. The extra 15 cover a row that starts in the middle of one.
      for (Index j = 0; j < inputs.cols() + 15; j += 16)
        __builtin_prefetch(row + std::min(j, inputs.cols() - 1), 0, 2);
      __builtin_prefetch(cases_.targets.row(upcoming_[i]).data(), 0, 2);
    }
  }

  /// Returns a random integer from 0 to count − 1.
  Index below(Index count) {
    return static_cast<Index>(random_.uniform() * static_cast<double>(count));
  }

  FloatRows inputs, targets;

 private:
  /// Chooses the cases one block ahead, so that they arrive from memory while this block computes.
  void choose_upcoming() {
    std::span<const Index> among = chosen_;
    if (!cases_.sites.empty()) {
      const auto site_of = [&](Index row) { return cases_.sites[row]; };
      // Taking the site of a random case picks each site in proportion to its cases. The cases are
      // sorted by site, so a binary search finds the rest of them.
      const Index site = site_of(chosen_[below(std::ssize(chosen_))]);
      among = std::ranges::equal_range(chosen_, site, {}, site_of);
    }
    for (Index& row : upcoming_) row = among[below(std::ssize(among))];
  }

  const TrainingCases& cases_;
  std::span<const Index> chosen_;
  const TrainingPlan& plan_;
  Random& random_;
  Eigen::VectorXf noise_;
  std::vector<Index> upcoming_;
  Index drawn_ = 0;
};

void check_training(const Network& network, const TrainingCases& cases,
                    std::span<const Index> chosen, const TrainingPlan& plan) {
  network.check();
  const Index count = cases.inputs.rows();
  require(cases.inputs.cols() == network.inputs() && plan.noise.size() == network.inputs() &&
              cases.targets.rows() == count && cases.targets.cols() == 4,
          "each case needs the network's inputs, an outcome, two bounds and a weight");
  require(plan.block_cases > 0 && plan.dropout < 1 && plan.site_only_inputs >= 0 &&
              plan.site_only_inputs <= network.site_inputs,
          "the training plan does not suit the network");
  require(!chosen.empty() && std::ranges::is_sorted(chosen) && chosen.front() >= 0 &&
              chosen.back() < count,
          "the chosen cases must exist, and their indices must rise");
  require(cases.sites.empty() ||
              (std::ssize(cases.sites) == count && std::ranges::is_sorted(cases.sites) &&
               cases.sites.front() >= 0 && cases.sites.back() < network.sites()),
          "the cases must stand in the order of their sites, which the network must know");
}

}  // namespace

Network untrained_network(const Architecture& architecture, std::uint64_t seed) {
  const auto& [inputs, first_width, second_width, sites, site_inputs, site_only_inputs, activation,
               output] = architecture;
  require(inputs > site_only_inputs && site_only_inputs >= 0 && first_width > 0 &&
              second_width > 0 && sites >= 0 && site_inputs >= 0,
          "a layer cannot be empty");
  Random random(seed, 0);
  // Only the first `random_rows` rows are random. Biases and site-only inputs start at zero.
  const auto layer = [&](Index rows, Index random_rows, Index units, float gain) {
    FloatRows weights = FloatRows::Zero(rows + 1, units);
    random.normals(weights.data(), random_rows * units);
    return FloatRows(weights * gain / std::sqrt(static_cast<float>(random_rows)));
  };
  const bool shares = output == OutputScale::shares;
  Network network{layer(inputs, inputs - site_only_inputs, first_width, 0.7F),
                  layer(first_width, first_width, second_width, 1),
                  layer(second_width, second_width, kLevels, shares ? 0.05F : 0.02F),
                  FloatRows::Zero(sites * site_inputs, first_width),
                  site_inputs,
                  activation,
                  output};
  // Unbounded outputs start as a standard normal's quantiles, and shares as a typical farm's.
  for (Index k = 0; k < kLevels; ++k)
    network.last(second_width, k) = shares ? 0.7F * score_of_level(k) - 1 : score_of_level(k);
  network.check();
  return network;
}

Network train(Network network, const TrainingCases& cases, std::span<const Index> chosen,
              const TrainingPlan& plan, std::uint64_t seed, const Control& control) {
  check_training(network, cases, chosen, plan);
  const Index inputs = network.inputs();
  // The weights that all sites share act on this many inputs, which come first.
  const Index fleet_inputs = inputs - plan.site_only_inputs;
  const Index width = network.first.cols();
  Random random(seed, 1);
  BlockSampler sampler(cases, chosen, plan, random);
  std::vector<float> dropout;
  if (plan.dropout > 0)
    dropout.resize(kDropoutPool + plan.block_cases * (width + network.second.cols()));
  for (float& factor : dropout)
    factor = random.uniform() < plan.dropout ? 0 : 1 / (1 - plan.dropout);

  const PinballLoss loss(plan);
  LayerTrainer first(network.first);
  LayerTrainer second(network.second);
  LayerTrainer last(network.last);
  AdamW site_optimiser(network.site_weights);
  FloatRows block_gradient(inputs, width);
  ForwardPass pass;
  for (Index step = 0; step < plan.steps; ++step) {
    control.check();
    const float done = static_cast<float>(step) / static_cast<float>(plan.steps);
    // The learning rates warm up linearly over the first eleventh, and then fall linearly to zero.
    const float pace = std::min(1 - done, 10 * done);
    for (Index block = 0; block < plan.blocks; ++block) {
      const Index site = sampler.next();
      const float* factors = dropout.empty() ? nullptr : &dropout[sampler.below(kDropoutPool)];
      sampler.prefetch(0);
      pass.choose_site(network, network.first, site);
      pass.run(network, {sampler.inputs.data(), inputs, 1}, plan.block_cases,
               {.slopes = true, .dropout = factors});
      sampler.prefetch(1);
      differentiate_loss(loss, pass.out.values.data(), sampler.targets.data(), plan.block_cases,
                         pass.out.slopes.data());
      sampler.prefetch(2);
      last.backpropagate(pass.second, pass.out.slopes);
      sampler.prefetch(3);
      second.backpropagate(pass.first, pass.second.slopes);
      sampler.prefetch(4);
      first.add_bias_gradient(pass.first.slopes);
      const StridedMatrix transposed{sampler.inputs.data(), 1, inputs};
      if (site < 0) {
        multiply(transposed, fleet_inputs, pass.first.slopes.data(), plan.block_cases, width,
                 first.gradient.data(), {.accumulate = true});
        continue;
      }
      // A site's weights add to the first layer's, so both have the same gradient. The site's
      // take their step at once, since the next block is most likely another site's.
      multiply(transposed, inputs, pass.first.slopes.data(), plan.block_cases, width,
               block_gradient.data());
      add_gradient(block_gradient.data(), fleet_inputs * width, first.gradient.data());
      site_optimiser.update(site * network.site_inputs, network.site_inputs,
                            &block_gradient(inputs - network.site_inputs, 0), pace * plan.site_rate,
                            plan.site_decay);
    }
    first.step(fleet_inputs, pace * plan.rate, plan.decay);
    second.step(width, pace * plan.rate, plan.decay);
    last.step(network.second.cols(), pace * plan.rate, plan.decay);
  }
  return network;
}

std::vector<Network> train_ensemble(std::vector<Network> members, const TrainingCases& cases,
                                    std::span<const Index> folds, const TrainingPlan& plan,
                                    std::uint64_t seed, const Control& control) {
  require(std::ssize(folds) == cases.inputs.rows(), "each case needs a fold");
  control.parallel_for(std::ssize(members), [&](Index member, int) {
    const bool has_every_case = std::ranges::count(folds, member) == std::ssize(folds);
    std::vector<Index> chosen;
    for (Index row = 0; row < std::ssize(folds); ++row) {
      if (has_every_case || folds[row] != member) chosen.push_back(row);
    }
    members[member] =
        train(std::move(members[member]), cases, chosen, plan, seed + member, control);
  });
  return members;
}

}  // namespace windcore
