// Runs the weather networks, the quantile regression networks with which windcore's default model
// turns weather forecasts into each site's (wind farm's) power, as a fraction of its capacity.
//
// A "row" of the weather archive is one valid time, as it was known when one run came in. A
// "source" is one weather model, and a "level" is one of the 16 probabilities at which quantiles
// are given. All sites share the networks, and each adds weights of its own. The history is cut
// into "folds", as in cross-validation, and network k was trained without fold k.
#pragma once

#include "adaptive/weather_features.hpp"
#include "base/control.hpp"
#include "network/network.hpp"

namespace windcore {

/// How far each site's own weights count. The rest of its forecast is the "fleet's curve", the
/// power curve of all sites together, which the networks give without any site's weights.
struct SiteFamiliarity {
  std::span<const float> weights;  // (site), from 0 for a site without history to 1
  /// Widens the fleet's curve: its quantile at the probability Φ(z) becomes that at Φ(this × z).
  float fleet_width = 1;
};

/// Returns (row × site, level) quantiles, which are NaN in the rows where no source is present.
///
/// `names` are those of the networks' inputs. If `folds` has an entry for each row, a row is
/// forecast only by the network that did not train on its fold, so that its errors are like those
/// on new data. If `folds` is empty, every forecast is the mean of all the networks.
FloatRows forecast_from_weather(const std::vector<Network>& networks,
                                const std::vector<std::string>& names,
                                const WeatherFeatures& features, std::span<const Index> folds,
                                const SiteFamiliarity& familiarity, const Control& control);

}  // namespace windcore
