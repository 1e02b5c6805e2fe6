#include "adaptive/network.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "adaptive/product.hpp"
#include "base/floats.hpp"
#include "base/random.hpp"

namespace windcore {
namespace {

constexpr Index kRowsPerBatch = 128;
// A row's noise is any stretch of a pool, which is drawn anew before many stretches have come
// twice.
constexpr Index kPool = 4096, kStepsPerPool = 8;
// A quantile beyond a bound is clipped, so its exact value hardly matters. Weakening its gradient
// lets it rest out there, which is what gives a forecast its mass at zero and at capacity.
constexpr float kBeyondBounds = 0.05F;

WINDCORE_KERNEL void sum_rows(const float* values, Index rows, Index width, float* __restrict out) {
  for (Index j = 0; j < width; j += 16) {
    Floats low = {};
    Floats high = {};
    for (Index i = 0; i < rows; ++i) {
      low += as_floats(values + i * width + j)[0];
      high += as_floats(values + i * width + j)[1];
    }
    as_floats(out + j)[0] = low;
    as_floats(out + j)[1] = high;
  }
}

// The small constants keep an idle unit's numbers from becoming subnormal, and slow.
WINDCORE_KERNEL void descend(const float* gradient, Index count, float rate, float kept,
                             float* __restrict mean, float* __restrict square,
                             float* __restrict weights) {
  for (Index i = 0; i < count; ++i) {
    mean[i] = 0.9F * mean[i] + 0.1F * gradient[i] + 1e-15F;
    square[i] = 0.99F * square[i] + 0.01F * gradient[i] * gradient[i] + 1e-12F;
    weights[i] = kept * weights[i] - rate * mean[i] / std::sqrt(square[i]);
  }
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
             out.data(), {.gate = in.data()});
  }

  void step(const FloatRows& in, const FloatRows& slope, float rate, float decay) {
    multiply({in.data(), 1, in.cols()}, in.cols(), slope.data(), in.rows(), slope.cols(),
             gradient_.data());
    const Index last = in.cols();  // the biases, which do not decay
    sum_rows(slope.data(), slope.rows(), slope.cols(), &gradient_(last, 0));
    descend(gradient_.data(), last * layer_.cols(), rate, 1 - rate * decay, mean_.data(),
            square_.data(), layer_.data());
    descend(&gradient_(last, 0), layer_.cols(), rate, 1, &mean_(last, 0), &square_(last, 0),
            &layer_(last, 0));
  }

 private:
  FloatRows& layer_;
  FloatRows gradient_, mean_, square_;
};

/// Of the pinball loss in each (row, level) quantile, given the row's outcome, bounds and weight.
WINDCORE_KERNEL void pinball_slopes(const float* quantiles, const float* outcomes, Index rows,
                                    const float* levels, const float* emphasis,
                                    float* __restrict out) {
  const Floats ones = Floats{} + 1;
  for (Index i = 0; i < rows; ++i, outcomes += 4) {
    for (Index k = 0; k < kLevels; k += 8) {
      const Floats quantile = *as_floats(quantiles + i * kLevels + k);
      const Floats slope = (quantile > outcomes[0] ? ones : Floats{}) - *as_floats(levels + k);
      const auto beyond = (quantile < outcomes[1]) | (quantile > outcomes[2]);
      *as_floats(out + i * kLevels + k) =
          slope * *as_floats(emphasis + k) * outcomes[3] * (beyond ? kBeyondBounds * ones : ones);
    }
  }
}

WINDCORE_KERNEL void add_noise(const float* inputs, const float* noise, Index count,
                               float* __restrict out) {
  for (Index j = 0; j < count; ++j) out[j] = inputs[j] + noise[j];
}

}  // namespace

void check_shapes(const Network& network, Index inputs) {
  require(network.first.rows() == inputs + 1 && network.second.rows() == network.first.cols() + 1 &&
              network.last.rows() == network.second.cols() + 1 && network.last.cols() == kLevels &&
              network.first.cols() % 16 == 0 && network.second.cols() % 16 == 0,
          "the network's layers do not fit each other or its inputs");
}

void apply(const FloatRows& layer, const FloatRows& in, bool rectify, FloatRows& out) {
  out.resize(in.rows(), layer.cols());
  multiply({in.data(), in.cols(), 1}, in.rows(), layer.data(), in.cols(), layer.cols(), out.data(),
           {.bias = &layer(in.cols(), 0), .rectify = rectify});
}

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
  Eigen::VectorXf pool(kPool + inputs.cols());
  std::array<Index, kRowsPerBatch> rows{};
  Eigen::Matrix<float, kRowsPerBatch, 4, Eigen::RowMajor> drawn;
  const auto draw_row = [&] {
    const auto row =
        static_cast<Index>(random.uniform() * static_cast<double>(inputs.rows() - held));
    return row >= training.held_from ? row + held : row;
  };
  std::ranges::generate(rows, draw_row);
  for (Index step = 0; step < training.steps; ++step) {
    control.check();
    if (step % kStepsPerPool == 0) {
      random.normals(pool.data(), pool.size());
      pool *= training.noise;
    }
    for (Index i = 0; i < kRowsPerBatch; ++i) {
      const auto start = static_cast<Index>(random.uniform() * kPool);
      add_noise(inputs.row(rows[i]).data(), &pool(start), inputs.cols(), &values.in(i, 0));
      drawn.row(i) = outcomes.row(rows[i]).head<4>();
    }
    // The next step's rows arrive from memory while this one computes.
    std::ranges::generate(rows, draw_row);
    for (const Index row : rows) {
      for (Index j = 0; j < inputs.cols() + 15; j += 16)
        __builtin_prefetch(inputs.row(row).data() + std::min(j, inputs.cols() - 1), 0, 2);
      __builtin_prefetch(outcomes.row(row).data(), 0, 2);
    }
    values.forward(network);
    pinball_slopes(values.out.data(), drawn.data(), kRowsPerBatch, levels.data(), emphasis.data(),
                   slopes.out.data());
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
