// Defines a quantile regression neural network (Taylor, 2000) with two hidden layers, and its
// forward pass. windcore's default model uses such networks to forecast wind power from recent
// readings and from the weather. training.hpp fits them, and prediction.hpp runs an ensemble.
//
// A "case" is one row of inputs, which describes one forecast for one site (wind farm). The network
// has an output for each of 16 quantile "levels", or probabilities. A "share" is power divided by
// capacity. All sites use the same network, but each site may add weights of its own to the first
// layer, which learn how it differs from the other sites.
#pragma once

#include <cstdint>

#include "network/levels.hpp"
#include "network/product.hpp"

namespace windcore {

/// The function that the hidden units apply to their weighted sums.
enum class Activation : std::uint8_t {
  relu,
  smooth,  // x times an algebraic sigmoid of x, which is close to the SiLU
};

/// The range of the outputs. A quantile of a share is clipped to [0, 1] later, so quantiles beyond
/// those bounds give a probability to exactly zero power or exactly full power.
enum class OutputScale : std::uint8_t {
  unbounded,
  shares,  // squashed into (−0.1, 1.1)
};

/// A network's weights. Each layer is (input, unit) with one more row for the biases, and has a
/// multiple of 16 units.
struct Network {
  FloatRows first, second, last;
  /// Optional weights that each site adds to the first layer, as (site × site input, unit). They
  /// act on the last `site_inputs` inputs.
  FloatRows site_weights;
  Index site_inputs = 0;
  Activation activation = Activation::relu;
  OutputScale output = OutputScale::unbounded;

  [[nodiscard]] Index inputs() const { return first.rows() - 1; }
  [[nodiscard]] Index sites() const {
    return site_inputs > 0 ? site_weights.rows() / site_inputs : 0;
  }

  /// Throws std::invalid_argument unless the layers fit each other.
  void check() const;
};

/// Takes a batch of cases through a network, and keeps what backpropagation needs. It can be used
/// again and again without allocating.
class ForwardPass {
 public:
  struct Layer {
    FloatRows values;  // (case, unit), after the activation
    FloatRows slopes;  // (case, unit): the activation's derivative; valid only in training
  };
  Layer first, second, out;

  /// Chooses the weights of the first layer: `weights`, plus the site's own unless `site` is
  /// negative. `weights` is the network's first layer, or some of its rows, which must end with the
  /// site inputs and the biases. Call this before `run`, and keep `weights` alive until then.
  void choose_site(const Network& network, const FloatRows& weights, Index site);

  /// What a pass does besides computing the outputs.
  struct Options {
    bool add_to_first = false;  // `first.values` already holds the other inputs' part of the sums
    bool slopes = false;        // work out every layer's slopes
    const float* dropout = nullptr;  // factors on the first hidden layer and then on the second
  };
  /// Computes `out.values`, (case, level), from (case, input) inputs.
  void run(const Network& network, const StridedMatrix& inputs, Index cases,
           const Options& options);

 private:
  const FloatRows* weights_ = nullptr;
  FloatRows with_site_;  // room for the sum of the shared weights and a site's own
};

}  // namespace windcore
