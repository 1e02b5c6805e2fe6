// Runs an ensemble of quantile regression networks, and standardises their inputs. windcore's
// default model forecasts wind power with the mean of several networks' quantiles.
//
// A "case" is one row of inputs, which describes one forecast for one site (wind farm). A "level"
// is one of the 16 probabilities at which a network gives a quantile. A site may have weights of
// its own, which are added to a network's first layer. Shapes are given as (rows, columns).
#pragma once

#include <span>
#include <vector>

#include "base/control.hpp"
#include "network/network.hpp"

namespace windcore {

/// Inputs that many cases have in common. For example, a site's latest readings are the same for
/// every lead time of its forecast. Their part of the first layer is worked out once for each row
/// of `values`, and not once for each case.
struct CommonInputs {
  FloatView values{nullptr, 0, 0};     // (row, common input)
  std::span<const Index> positions;    // (common input): its place among the network's inputs
  std::span<const Index> row_of_case;  // (case): its row of `values`
};

/// Returns the (case, level) mean of the networks' quantiles, sorted so that they do not cross.
///
/// `inputs` is (case, input), and holds in their order the inputs that `common` does not. `sites`
/// gives each case's site, or −1 to go without any site's weights; it may be empty. Prediction is
/// fastest if each site's cases stand together. Throws std::invalid_argument if the shapes disagree
/// or a result is not finite.
FloatRows predict(std::span<const Network> networks, const FloatView& inputs,
                  std::span<const Index> sites, const CommonInputs& common, const Control& control);

/// Returns the chosen `columns` of (case, feature) values, each less its `centre` and divided by
/// its `spread`, and cut off at ± `limit`.
FloatRows standardise(const FloatView& values, std::span<const Index> columns,
                      std::span<const float> centre, std::span<const float> spread, float limit);

}  // namespace windcore
