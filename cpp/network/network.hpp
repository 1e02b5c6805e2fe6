// A quantile regression neural network (Taylor, 2000): two hidden layers, and one output for each
// quantile level. Every network of the default model is one of these. training.hpp fits one, and
// prediction.hpp runs an ensemble of them.
#pragma once

#include <cstdint>

#include "network/levels.hpp"
#include "network/product.hpp"

namespace windcore {

enum class Activation : std::uint8_t {
  relu,
  smooth,  // x times an algebraic sigmoid of x, which is close to the SiLU
};

enum class OutputScale : std::uint8_t {
  unbounded,
  shares,  // squashed into (−0.1, 1.1); the part beyond 0 or 1 gives the mass at that bound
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
  /// negative. `weights` is the network's first layer, or some of its rows with the biases last.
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
  FloatRows with_site_;
};

}  // namespace windcore
