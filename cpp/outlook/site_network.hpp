#pragma once

#include <span>

#include "adaptive/network.hpp"

namespace windcore {

/// From the weather to a site's quantiles, through two hidden layers that all sites share. Each
/// site adds weights of its own to the first. `first` acts on the leading inputs and a site's own
/// weights on the trailing ones; the two overlap, and the caller puts a constant among them.
struct SiteNetwork {
  FloatRows first;         // (shared input, width)
  FloatRows own;           // (site × own input, width)
  FloatRows second, last;  // with a last row of biases
  Index own_inputs = 0;
};

struct SiteRows {
  Eigen::Ref<const FloatRows> inputs;
  std::span<const Index> sites;  // of each row; a negative one gets the shared weights alone
};

/// (row, level): the networks' mean, in rising order. They reach a little beyond 0 and 1, which
/// gives the mass at those bounds. It is fastest if each site's rows stand together.
FloatRows predict(const std::vector<SiteNetwork>& networks, const SiteRows& rows,
                  const Control& control);

struct SiteTraining {
  Index sites = 0, shared_inputs = 0, own_inputs = 0, width = 0;
  Index steps = 0, blocks = 0;     // a step takes so many blocks, each of 32 rows of one site
  float rate = 0, own_rate = 0;    // they rise over the first tenth of the steps, then fall to zero
  float decay = 0, own_decay = 0;  // of the weights, per unit of rate
  float dropout = 0;               // the share of hidden units that are silenced
  float anonymous = 0;             // the share of blocks that go without their site's weights
  float smoothing = 0;             // the width over which the loss's kink is rounded, in shares
  Eigen::VectorXf noise;           // (input): the sd of what is added to it
  std::uint64_t seed = 0;
};

/// Minimises the pinball loss of the shares `outcomes` by AdamW, on the `chosen` rows, which may
/// repeat and must be in the order of their sites.
SiteNetwork train(const SiteRows& rows, std::span<const float> outcomes,
                  std::span<const Index> chosen, const SiteTraining& training,
                  const Control& control);

}  // namespace windcore
