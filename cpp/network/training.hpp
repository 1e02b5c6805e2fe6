// Trains the quantile regression networks with which windcore's default model forecasts wind power.
// The loss is the pinball loss (Koenker and Bassett, 1978), summed over 16 quantile "levels", or
// probabilities. It is minimised by stochastic gradient descent with AdamW
// (Loshchilov and Hutter, 2019).
//
// A "case" is one training example: the inputs of one forecast for one site (wind farm), and its
// outcome. A "block" is a minibatch of cases, and a "step" is one update of the weights from one or
// more blocks. All sites share a network, but each may add weights of its own to the first layer,
// on the last `site_inputs` inputs. A "fold" is a part of the history, as in cross-validation.
#pragma once

#include <span>
#include <vector>

#include "base/control.hpp"
#include "network/network.hpp"

namespace windcore {

/// The shape of a network that is yet to be trained.
struct Architecture {
  Index inputs = 0;
  Index first_width = 0, second_width = 0;
  Index sites = 0, site_inputs = 0;  // zero for a network without weights for each site
  Index site_only_inputs = 0;        // the last inputs, on which only the sites' weights act
  Activation activation = Activation::relu;
  OutputScale output = OutputScale::unbounded;
};

/// Returns a network with random weights, whose outputs start near a wide distribution's quantiles.
Network untrained_network(const Architecture& architecture, std::uint64_t seed);

/// The examples to train on. The caller owns their memory.
struct TrainingCases {
  FloatView inputs;  // (case, input)
  /// (case, 4): the outcome, the lowest and the highest value that it could have had, and the
  /// case's weight in the loss. The first three are on the scale of the network's outputs. The
  /// bounds stand for zero power and full power, and may be infinite.
  FloatView targets;
  std::span<const Index> sites;  // (case), rising; empty for a network without sites' weights
};

/// The settings of the optimisation and of its regularisation.
struct TrainingPlan {
  Index steps = 0;
  Index blocks = 1;       // in each step. With sites' weights, a block's cases are of one site.
  Index block_cases = 0;  // in each block
  /// The learning rate. It is scaled by a ramp that rises over about the first tenth of the steps,
  /// and then falls to zero.
  float rate = 0;
  float decay = 0;       // of the weights, per unit of the learning rate
  float site_rate = 0;   // as `rate`, for the sites' weights
  float site_decay = 0;  // as `decay`, for the sites' weights
  /// The fraction of the blocks that go without their site's weights. From those, the shared
  /// weights learn to forecast a site that has no history.
  float without_site = 0;
  Index site_only_inputs = 0;  // as in `Architecture`
  float dropout = 0;           // the fraction of the hidden units that are silenced
  float smoothing = 0;         // the half-width over which the loss's kink is rounded
  /// The level with the probability Φ(z) has the weight exp(−z² / level_spread) in the loss. A
  /// value of 2 gives the CRPS (continuous ranked probability score), and a larger one gives the
  /// tails more weight.
  float level_spread = 2;
  Eigen::VectorXf noise;  // (input): the sd of the Gaussian noise that is added to it
};

/// Returns the network after training on the `chosen` cases, whose indices must rise. The result
/// depends on the seed, and not on the threads. Throws std::invalid_argument if shapes disagree.
Network train(Network network, const TrainingCases& cases, std::span<const Index> chosen,
              const TrainingPlan& plan, std::uint64_t seed, const Control& control);

/// Trains an ensemble for cross-validation: member k leaves out the cases whose fold is k, unless
/// that would leave it none. `folds` has one entry for each case. The members train in parallel.
std::vector<Network> train_ensemble(std::vector<Network> members, const TrainingCases& cases,
                                    std::span<const Index> folds, const TrainingPlan& plan,
                                    std::uint64_t seed, const Control& control);

}  // namespace windcore
