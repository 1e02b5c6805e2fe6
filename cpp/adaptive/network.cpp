#include "adaptive/network.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "adaptive/product.hpp"
#include "base/random.hpp"

namespace windcore {
namespace {

constexpr Index kRowsPerBatch = 128;
// A quantile beyond a bound is clipped, so its exact value hardly matters. Weakening its gradient
// lets it rest out there, which is what gives a forecast its mass at zero and at capacity.
constexpr float kBeyondBounds = 0.05F;

void apply(const FloatRows& layer, const FloatRows& in, bool rectify, FloatRows& out) {
  out.resize(in.rows(), layer.cols());
  multiply({in.data(), in.cols(), 1}, in.rows(), layer.data(), in.cols(), layer.cols(), out.data());
  const float floor = rectify ? 0 : -std::numeric_limits<float>::infinity();
  for (Index i = 0; i < out.rows(); ++i)
    out.row(i) = (out.row(i) + layer.row(in.cols())).cwiseMax(floor);
}

struct Activations {
  FloatRows in, first, second, out;

  void forward(const Network& network) {
    apply(network.first, in, true, first);
    apply(network.second, first, true, second);
    apply(network.last, second, false, out);
  }
};

/// Trains one layer (Loshchilov and Hutter, 2019).
class AdamW {
 public:
  explicit AdamW(FloatRows& layer)
      : layer_(layer), gradient_(layer), mean_(0 * layer), square_(0 * layer) {}

  /// From the loss's gradient in the layer's output to that in its rectified input.
  void propagate(const FloatRows& in, const FloatRows& slope, FloatRows& out) const {
    const FloatRows transposed = layer_.topRows(in.cols()).transpose();
    out.resizeLike(in);
    multiply({slope.data(), slope.cols(), 1}, in.rows(), transposed.data(), slope.cols(), in.cols(),
             out.data());
    for (Index i = 0; i < out.size(); ++i) out(i) *= in(i) > 0 ? 1.F : 0.F;
  }

  void step(const FloatRows& in, const FloatRows& slope, float rate, float decay) {
    multiply({in.data(), 1, in.cols()}, in.cols(), slope.data(), in.rows(), slope.cols(),
             gradient_.data());
    gradient_.row(in.cols()).setZero();
    for (Index i = 0; i < slope.rows(); ++i) gradient_.row(in.cols()) += slope.row(i);
    // The small constants keep an idle unit's numbers from becoming subnormal, and slow.
    mean_.array() = 0.9F * mean_.array() + 0.1F * gradient_.array() + 1e-15F;
    square_.array() = 0.99F * square_.array() + 0.01F * gradient_.array().square() + 1e-12F;
    layer_.topRows(in.cols()) *= 1 - rate * decay;
    layer_.array() -= rate * mean_.array() * square_.array().rsqrt();
  }

 private:
  FloatRows& layer_;
  FloatRows gradient_, mean_, square_;
};

void check_shapes(const Network& network, Index inputs) {
  require(network.first.rows() == inputs + 1 && network.second.rows() == network.first.cols() + 1 &&
              network.last.rows() == network.second.cols() + 1 && network.last.cols() == kLevels &&
              network.first.cols() % 16 == 0 && network.second.cols() % 16 == 0,
          "the network's layers do not fit each other or its inputs");
}

}  // namespace

Network Network::random(Index inputs, Index first_width, Index second_width, std::uint64_t seed) {
  require(inputs > 0 && first_width > 0 && second_width > 0, "a layer cannot be empty");
  Random random(seed, 0);
  const auto layer = [&](Index rows, Index columns, float gain) {
    FloatRows weights = FloatRows::Zero(rows + 1, columns);
    random.normals(weights.data(), rows * columns);
    return FloatRows(weights * gain / std::sqrt(static_cast<float>(rows)));
  };
  Network network{layer(inputs, first_width, 0.7F), layer(first_width, second_width, 1),
                  layer(second_width, kLevels, 0.02F)};
  for (Index k = 0; k < kLevels; ++k) network.last(second_width, k) = score_of_level(k);
  return network;
}

FloatRows predict(const std::vector<Network>& networks, const Eigen::Ref<const FloatRows>& inputs,
                  const Control& control) {
  for (const Network& network : networks) check_shapes(network, inputs.cols());
  FloatRows quantiles = FloatRows::Zero(inputs.rows(), kLevels);
  control.parallel_for((inputs.rows() + kRowsPerBatch - 1) / kRowsPerBatch, [&](Index batch, int) {
    const Index count = std::min(kRowsPerBatch, inputs.rows() - batch * kRowsPerBatch);
    Activations activations;
    activations.in = inputs.middleRows(batch * kRowsPerBatch, count);
    auto mean = quantiles.middleRows(batch * kRowsPerBatch, count);
    for (const Network& network : networks) {
      activations.forward(network);
      mean += activations.out / static_cast<float>(networks.size());
    }
    require(mean.allFinite(), "the networks' inputs and weights must be finite");
    for (Index i = 0; i < count; ++i) std::sort(&mean(i, 0), &mean(i, 0) + kLevels);
  });
  return quantiles;
}

Network train(Network network, const Eigen::Ref<const FloatRows>& inputs,
              const Eigen::Ref<const FloatRows>& outcomes, const Training& training,
              const Control& control) {
  check_shapes(network, inputs.cols());
  const Index held = training.held_to - training.held_from;
  require(training.held_from >= 0 && held >= 0 && training.held_to <= inputs.rows() &&
              held < inputs.rows() && outcomes.rows() == inputs.rows() && outcomes.cols() == 4,
          "training needs rows, and an outcome, two bounds and a weight for each");
  std::array<float, kLevels> levels{};
  std::array<float, kLevels> emphasis{};  // between the CRPS's weights and equal ones
  for (Index k = 0; k < kLevels; ++k) {
    const float score = score_of_level(k);
    levels[k] = std::erfc(-score / std::numbers::sqrt2_v<float>) / 2;
    emphasis[k] = std::exp(-score * score / 4);
  }
  AdamW first(network.first);
  AdamW second(network.second);
  AdamW last(network.last);
  Random random(training.seed, 1);
  Activations values;
  Activations slopes;
  values.in.resize(kRowsPerBatch, inputs.cols());
  slopes.out.resize(kRowsPerBatch, kLevels);
  std::array<Index, kRowsPerBatch> rows{};
  for (Index step = 0; step < training.steps; ++step) {
    control.check();
    for (Index& row : rows) {
      row = static_cast<Index>(random.uniform() * static_cast<double>(inputs.rows() - held));
      if (row >= training.held_from) row += held;
      for (Index j = 0; j < inputs.cols(); j += 16) __builtin_prefetch(inputs.row(row).data() + j);
    }
    random.normals(values.in.data(), values.in.size());
    for (Index i = 0; i < kRowsPerBatch; ++i) {
      values.in.row(i) = training.noise * values.in.row(i) + inputs.row(rows[i]);
    }
    values.forward(network);
    for (Index i = 0; i < kRowsPerBatch; ++i) {
      const Eigen::Array4f outcome = outcomes.row(rows[i]);
      for (Index k = 0; k < kLevels; ++k) {
        const float quantile = values.out(i, k);
        const float beyond = std::max(outcome(1) - quantile, quantile - outcome(2));
        slopes.out(i, k) = ((quantile > outcome(0) ? 1.F : 0.F) - levels[k]) * emphasis[k] *
                           outcome(3) * (beyond > 0 ? kBeyondBounds : 1.F);
      }
    }
    last.propagate(values.second, slopes.out, slopes.second);
    second.propagate(values.first, slopes.second, slopes.first);
    const float done = static_cast<float>(step) / static_cast<float>(training.steps);
    const float rate = training.rate * std::min(1 - done, 10 * done);
    last.step(values.second, slopes.out, rate, training.decay);
    second.step(values.first, slopes.second, rate, training.decay);
    first.step(values.in, slopes.first, rate, training.decay);
  }
  return network;
}

}  // namespace windcore
