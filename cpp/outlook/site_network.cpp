#include "outlook/site_network.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "adaptive/product.hpp"
#include "base/random.hpp"
#include "base/simd.hpp"

namespace windcore {
namespace {

constexpr Index kBlockRows = 32, kRowsPerTask = 512;
constexpr Index kTableSize = 1 << 15;  // of the noise and the dropout masks, read at random offsets
constexpr float kOvershoot = 0.1F;     // how far beyond 0 and 1 a quantile can reach

/// x times a sigmoid of x. The sigmoid is algebraic, which vectorises where exp does not.
WINDCORE_KERNEL void activate(float* __restrict values, float* __restrict slopes,
                              const float* __restrict bias, Index rows, Index width) {
  for (Index i = 0; i < rows; ++i, values += width, slopes += width) {
    for (Index j = 0; j < width; ++j) {
      const float x = values[j] + bias[j];
      const float root = 1 / std::sqrt(x * x + 2);
      const float gate = 0.5F + 0.5F * x * root;
      values[j] = x * gate;
      slopes[j] = gate + x * root * root * root;
    }
  }
}

WINDCORE_KERNEL void squash(float* __restrict values, float* __restrict slopes,
                            const float* __restrict bias, Index rows) {
  for (Index i = 0; i < rows; ++i, values += kLevels, slopes += kLevels) {
    for (Index j = 0; j < kLevels; ++j) {
      const float x = values[j] + bias[j];
      const float root = 1 / std::sqrt(x * x + 4);
      values[j] = 0.5F + (0.5F + kOvershoot) * x * root;
      slopes[j] = (2 + 4 * kOvershoot) * root * root * root;
    }
  }
}

WINDCORE_KERNEL void scale_by(float* __restrict values, const float* __restrict by, Index count) {
  for (Index i = 0; i < count; ++i) values[i] *= by[i];
}

WINDCORE_KERNEL void add_to(float* __restrict values, const float* __restrict more, Index count) {
  for (Index i = 0; i < count; ++i) values[i] += more[i];
}

WINDCORE_KERNEL void add_noise(const float* in, const float* sd, const float* noise, Index count,
                               float* __restrict out) {
  for (Index i = 0; i < count; ++i) out[i] = in[i] + sd[i] * noise[i];
}

/// The small constants keep an idle weight's numbers from becoming subnormal, and slow.
WINDCORE_KERNEL void adam(float* __restrict weights, float* __restrict mean,
                          float* __restrict square, const float* __restrict gradient, Index count,
                          float rate, float kept) {
  for (Index i = 0; i < count; ++i) {
    mean[i] = 0.9F * mean[i] + 0.1F * gradient[i] + 1e-15F;
    square[i] = 0.99F * square[i] + 0.01F * gradient[i] * gradient[i] + 1e-12F;
    weights[i] = kept * weights[i] - rate * mean[i] / std::sqrt(square[i]);
  }
}

/// Some rows of one site on their way through a network.
struct Pass {
  struct Layer {
    FloatRows values, slopes;  // the slopes are the activation's
  };
  Layer first, second, out;
  FloatRows weights;  // of the first layer, with the site's own added

  void choose_site(const SiteNetwork& network, Index site, Index inputs) {
    const Index width = network.first.cols();
    const Index own = network.own_inputs * width;
    weights.resize(site < 0 ? network.first.rows() : inputs, width);
    weights.topRows(network.first.rows()) = network.first;
    weights.bottomRows(weights.rows() - network.first.rows()).setZero();
    if (site >= 0)
      add_to(weights.data() + weights.size() - own, network.own.data() + site * own, own);
  }

  /// `masks`, if given, multiply the two hidden layers.
  void forward(const SiteNetwork& network, const View& in, Index rows,
               const float* masks = nullptr) {
    const Index width = weights.cols();
    const auto product = [&](const View& from, Index depth, const FloatRows& layer, Layer& to) {
      to.values.resize(rows, layer.cols());
      to.slopes.resize(rows, layer.cols());
      multiply(from, rows, layer.data(), depth, layer.cols(), to.values.data());
    };
    const auto finish = [&](Layer& layer, const float* bias) {
      activate(layer.values.data(), layer.slopes.data(), bias, rows, width);
      if (masks == nullptr) return;
      scale_by(layer.values.data(), masks, rows * width);
      scale_by(layer.slopes.data(), masks, rows * width);
      masks += rows * width;
    };
    no_bias_.setZero(width);
    product(in, weights.rows(), weights, first);
    finish(first, no_bias_.data());
    product({first.values.data(), width, 1}, width, network.second, second);
    finish(second, network.second.row(width).data());
    product({second.values.data(), width, 1}, width, network.last, out);
    squash(out.values.data(), out.slopes.data(), network.last.row(width).data(), rows);
  }

 private:
  Eigen::VectorXf no_bias_;
};

/// A matrix of weights, with its gradient and AdamW's moments.
struct Trained {
  FloatRows& weights;
  FloatRows gradient = 0 * weights, mean = gradient, square = gradient;
  FloatRows transposed = FloatRows(0, 0), part = transposed;

  /// Adds a block's gradient. `slope` is the loss's in this layer's output, and `in.slopes`
  /// becomes that in the output of the layer before.
  void propagate(Pass::Layer& in, const FloatRows& slope) {
    const Index inputs = in.values.cols();
    part.resize(std::max(inputs, kBlockRows), std::max(inputs, slope.cols()));
    // NOLINTNEXTLINE(readability-suspicious-call-argument): the values are read transposed.
    multiply({in.values.data(), 1, inputs}, inputs, slope.data(), kBlockRows, slope.cols(),
             part.data());
    add_to(gradient.data(), part.data(), inputs * slope.cols());
    for (Index i = 0; i < kBlockRows; ++i) gradient.row(inputs) += slope.row(i);
    if (transposed.size() == 0) transposed = weights.topRows(inputs).transpose();
    multiply({slope.data(), slope.cols(), 1}, kBlockRows, transposed.data(), slope.cols(), inputs,
             part.data());
    scale_by(in.slopes.data(), part.data(), in.slopes.size());
  }

  void step(float rate, float decay, Index decaying_rows) {
    const Index split = decaying_rows * weights.cols();
    move(0, split, gradient.data(), rate, decay);
    move(split, weights.size() - split, gradient.data() + split, rate, 0);
    gradient.setZero();
    transposed.resize(0, 0);
  }

  void move(Index from, Index count, const float* slope, float rate, float decay) {
    adam(weights.data() + from, mean.data() + from, square.data() + from, slope, count, rate,
         1 - rate * decay);
  }
};

/// Turns the output's slopes into the loss's. Levels count as much as they do in the CRPS, but
/// the tails a little more, since intervals are read from them.
class PinballLoss {
 public:
  explicit PinballLoss(float smoothing) : steepness_(0.5F / std::max(smoothing, 1e-6F)) {
    for (Index k = 0; k < kLevels; ++k) {
      const float score = score_of_level(k);
      levels_[k] = std::erfc(-score / std::numbers::sqrt2_v<float>) / 2;
      emphasis_[k] = std::exp(-score * score / 3);
    }
  }

  void differentiate(const float* quantiles, float outcome, float* __restrict slopes) const {
    for (Index k = 0; k < kLevels; ++k) {
      const float above = std::clamp(0.5F + (quantiles[k] - outcome) * steepness_, 0.F, 1.F);
      slopes[k] *= (above - levels_[k]) * emphasis_[k];
    }
  }

 private:
  float steepness_;
  std::array<float, kLevels> levels_{}, emphasis_{};
};

SiteNetwork untrained(const SiteTraining& training, Random& random) {
  const auto layer = [&](Index rows, Index biases, Index columns, float gain) {
    FloatRows weights = FloatRows::Zero(rows + biases, columns);
    random.normals(weights.data(), rows * columns);
    return FloatRows(weights * gain / std::sqrt(static_cast<float>(rows)));
  };
  const Index width = training.width;
  SiteNetwork network{layer(training.shared_inputs, 0, width, 0.7F),
                      FloatRows::Zero(training.sites * training.own_inputs, width),
                      layer(width, 1, width, 1), layer(width, 1, kLevels, 0.05F),
                      training.own_inputs};
  for (Index k = 0; k < kLevels; ++k) network.last(width, k) = 0.7F * score_of_level(k) - 1;
  return network;
}

void check_fit(const SiteNetwork& network, const SiteRows& rows) {
  const Index width = network.first.cols();
  require(width > 0 && width % 16 == 0 && network.own.cols() == width &&
              network.second.cols() == width && network.second.rows() == width + 1 &&
              network.last.rows() == width + 1 && network.last.cols() == kLevels &&
              network.own_inputs > 0 &&
              std::max(network.first.rows(), network.own_inputs) <= rows.inputs.cols(),
          "the network's layers do not fit each other or its inputs");
  const Index sites = network.own.rows() / network.own_inputs;
  require(std::ssize(rows.sites) == rows.inputs.rows() &&
              std::ranges::all_of(rows.sites, [&](Index site) { return site < sites; }),
          "each row needs a site that the network knows");
}

}  // namespace

FloatRows predict(const std::vector<SiteNetwork>& networks, const SiteRows& rows,
                  const Control& control) {
  for (const SiteNetwork& network : networks) check_fit(network, rows);
  const Index count = rows.inputs.rows();
  FloatRows quantiles = FloatRows::Zero(count, kLevels);
  control.parallel_for((count + kRowsPerTask - 1) / kRowsPerTask, [&](Index task, int) {
    Pass pass;
    const Index stop = std::min(count, (task + 1) * kRowsPerTask);
    for (Index from = task * kRowsPerTask, to = from; from < stop; from = to) {
      while (to < stop && to < from + 4 * kBlockRows && rows.sites[to] == rows.sites[from]) ++to;
      auto mean = quantiles.middleRows(from, to - from);
      for (const SiteNetwork& network : networks) {
        pass.choose_site(network, rows.sites[from], rows.inputs.cols());
        pass.forward(network, {rows.inputs.row(from).data(), rows.inputs.outerStride(), 1},
                     to - from);
        mean += pass.out.values / static_cast<float>(networks.size());
      }
      require(mean.allFinite(), "the networks' inputs and weights must be finite");
      for (Index i = 0; i < mean.rows(); ++i) std::sort(&mean(i, 0), &mean(i, 0) + kLevels);
    }
  });
  return quantiles;
}

SiteNetwork train(const SiteRows& rows, std::span<const float> outcomes,
                  std::span<const Index> chosen, const SiteTraining& training,
                  const Control& control) {
  const Index inputs = rows.inputs.cols();
  const Index width = training.width;
  require(training.sites > 0 && training.shared_inputs > 0 && training.own_inputs > 0 &&
              width > 0 && training.dropout < 1 && training.noise.size() == inputs,
          "the training's sizes must be positive, with a noise for each input");
  Random random(training.seed, 2);
  SiteNetwork network = untrained(training, random);
  check_fit(network, rows);
  const auto site_of = [&](Index row) { return rows.sites[row]; };
  const auto valid = [&](Index row) {
    return row >= 0 && row < rows.inputs.rows() && site_of(row) >= 0;
  };
  require(!chosen.empty() && std::ssize(outcomes) == rows.inputs.rows() &&
              std::ranges::all_of(chosen, valid) && std::ranges::is_sorted(chosen, {}, site_of),
          "training needs rows in the order of their sites, and an outcome for each");

  const auto below = [&](Index count) {
    return static_cast<Index>(random.uniform() * static_cast<double>(count));
  };
  std::vector<float> noise(kTableSize + inputs);
  random.normals(noise.data(), std::ssize(noise));
  std::vector<float> masks(kTableSize + 2 * kBlockRows * width);
  for (float& mask : masks)
    mask = random.uniform() < training.dropout ? 0 : 1 / (1 - training.dropout);

  Trained first{network.first};
  Trained own{network.own};
  Trained second{network.second};
  Trained last{network.last};
  const PinballLoss loss(training.smoothing);
  const Index own_size = training.own_inputs * width;
  Pass pass;
  FloatRows in(kBlockRows, inputs);
  FloatRows gradient(inputs, width);
  std::array<Index, kBlockRows> block{};
  for (Index step = 0; step < training.steps; ++step) {
    control.check();
    const float done = static_cast<float>(step) / static_cast<float>(training.steps);
    const float pace = std::min(1 - done, 10 * done);
    for (Index b = 0; b < training.blocks; ++b) {
      Index site = site_of(chosen[below(std::ssize(chosen))]);
      const auto among = std::ranges::equal_range(chosen, site, {}, site_of);
      for (Index& row : block) {
        row = among[below(std::ssize(among))];
        for (Index j = 0; j < inputs; j += 16) __builtin_prefetch(rows.inputs.row(row).data() + j);
      }
      if (random.uniform() < training.anonymous) site = -1;
      pass.choose_site(network, site, inputs);
      for (Index i = 0; i < kBlockRows; ++i) {
        add_noise(rows.inputs.row(block[i]).data(), training.noise.data(),
                  noise.data() + below(kTableSize), inputs, in.row(i).data());
      }
      pass.forward(network, {in.data(), inputs, 1}, kBlockRows, masks.data() + below(kTableSize));
      for (Index i = 0; i < kBlockRows; ++i) {
        loss.differentiate(pass.out.values.row(i).data(), outcomes[block[i]],
                           pass.out.slopes.row(i).data());
      }
      last.propagate(pass.second, pass.out.slopes);
      second.propagate(pass.first, pass.second.slopes);
      multiply({in.data(), 1, inputs}, pass.weights.rows(), pass.first.slopes.data(), kBlockRows,
               width, gradient.data());
      add_to(first.gradient.data(), gradient.data(), first.gradient.size());
      if (site < 0) continue;
      own.move(site * own_size, own_size, gradient.data() + gradient.size() - own_size,
               pace * training.own_rate, training.own_decay);
    }
    first.step(pace * training.rate, training.decay, network.first.rows());
    second.step(pace * training.rate, training.decay, width);
    last.step(pace * training.rate, training.decay, width);
  }
  return network;
}

}  // namespace windcore
