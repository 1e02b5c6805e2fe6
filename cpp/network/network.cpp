// Computes the forward pass of the quantile regression networks with which windcore's default model
// forecasts wind power. Training and prediction both use it. Each of the three layers is a matrix
// product over a batch of "cases" (rows of inputs), followed by an activation function.
//
// A layer's "slopes" are the derivatives of its outputs with respect to its weighted sums, which
// backpropagation needs. A "share" is power divided by capacity. A site (wind farm) may add weights
// of its own to the first layer. WINDCORE_KERNEL marks a loop that is also compiled for AVX2.
#include "network/network.hpp"

#include "base/simd.hpp"

namespace windcore {
namespace {

constexpr float kOvershoot = 0.1F;  // how far beyond 0 and 1 an output in shares can reach

/// Replaces each x by x s(x), with the sigmoid s(x) = (1 + x / √(x² + 2)) / 2, and writes the
/// derivative. The sigmoids here are algebraic, because a square root vectorises and an exponential
/// does not.
WINDCORE_KERNEL void activate_smoothly(float* __restrict values, float* __restrict slopes,
                                       Index count) {
  for (Index i = 0; i < count; ++i) {
    const float x = values[i];
    const float root = 1 / std::sqrt(x * x + 2);
    const float sigmoid = 0.5F + 0.5F * x * root;
    values[i] = x * sigmoid;
    slopes[i] = sigmoid + x * root * root * root;
  }
}

/// Maps each value into (−0.1, 1.1) with a sigmoid, and writes the derivative. Quantiles beyond 0
/// or 1 are clipped later, which gives a probability to exactly zero or full power.
WINDCORE_KERNEL void squash_to_shares(float* __restrict values, float* __restrict slopes,
                                      Index count) {
  for (Index i = 0; i < count; ++i) {
    const float x = values[i];
    const float root = 1 / std::sqrt(x * x + 4);
    values[i] = 0.5F + (0.5F + kOvershoot) * x * root;
    slopes[i] = (2 + 4 * kOvershoot) * root * root * root;
  }
}

WINDCORE_KERNEL void relu_slopes(const float* values, float* __restrict slopes, Index count) {
  for (Index i = 0; i < count; ++i) slopes[i] = values[i] > 0 ? 1.F : 0.F;
}

/// Applies dropout. Each factor is zero for a silenced unit, and above one for a unit that is kept.
WINDCORE_KERNEL void drop_out(float* __restrict values, float* __restrict slopes,
                              const float* factors, Index count) {
  for (Index i = 0; i < count; ++i) {
    values[i] *= factors[i];
    slopes[i] *= factors[i];
  }
}

WINDCORE_KERNEL void add_site_weights(float* __restrict weights, const float* site, Index count) {
  for (Index i = 0; i < count; ++i) weights[i] += site[i];
}

/// Writes `inputs` × `weights` to the layer's (case, unit) values. The last row of `weights` holds
/// the biases.
void apply_weights(const FloatRows& weights, const StridedMatrix& inputs, Index cases,
                   ProductOptions options, ForwardPass::Layer& layer) {
  const Index depth = weights.rows() - 1;
  layer.values.resize(cases, weights.cols());
  layer.slopes.resize(cases, weights.cols());
  options.bias = weights.row(depth).data();
  multiply(inputs, cases, weights.data(), depth, weights.cols(), layer.values.data(), options);
}

}  // namespace

void Network::check() const {
  require(inputs() > 0 && first.cols() > 0 && second.cols() > 0 &&
              second.rows() == first.cols() + 1 && last.rows() == second.cols() + 1 &&
              last.cols() == kLevels && first.cols() % 16 == 0 && second.cols() % 16 == 0,
          "the network's layers do not fit each other");
  require(site_inputs == 0 ||
              (site_inputs > 0 && site_inputs <= inputs() && site_weights.cols() == first.cols()),
          "the sites' weights do not fit the network's first layer");
}

void ForwardPass::choose_site(const Network& network, const FloatRows& weights, Index site) {
  weights_ = &weights;
  if (site < 0 || network.site_inputs == 0) return;
  with_site_ = weights;
  // A site's weights act on the last inputs, whose rows come just before the row of biases.
  add_site_weights(with_site_.row(weights.rows() - 1 - network.site_inputs).data(),
                   network.site_weights.row(site * network.site_inputs).data(),
                   network.site_inputs * weights.cols());
  weights_ = &with_site_;
}

void ForwardPass::run(const Network& network, const StridedMatrix& inputs, Index cases,
                      const Options& options) {
  const bool relu = network.activation == Activation::relu;
  const float* dropout = options.dropout;
  const auto activate = [&](Layer& layer) {
    const Index count = layer.values.size();
    // The matrix product has already applied a ReLU, through its option `rectify`.
    if (!relu) activate_smoothly(layer.values.data(), layer.slopes.data(), count);
    if (relu && options.slopes) relu_slopes(layer.values.data(), layer.slopes.data(), count);
    if (dropout == nullptr) return;
    drop_out(layer.values.data(), layer.slopes.data(), dropout, count);
    dropout += count;
  };
  const auto output_of = [](const Layer& layer) {
    return StridedMatrix{layer.values.data(), layer.values.cols(), 1};
  };
  apply_weights(*weights_, inputs, cases, {.accumulate = options.add_to_first, .rectify = relu},
                first);
  activate(first);
  apply_weights(network.second, output_of(first), cases, {.rectify = relu}, second);
  activate(second);
  apply_weights(network.last, output_of(second), cases, {}, out);
  if (network.output == OutputScale::shares) {
    squash_to_shares(out.values.data(), out.slopes.data(), out.values.size());
  } else if (options.slopes) {
    out.slopes.setOnes();
  }
}

}  // namespace windcore
