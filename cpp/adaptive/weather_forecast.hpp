// The weather networks at work: their quantiles at every row of the weather archive.
#pragma once

#include "adaptive/weather_features.hpp"
#include "base/control.hpp"
#include "network/network.hpp"

namespace windcore {

/// How far each site's own weights count. The rest of its forecast is the fleet's curve, which is
/// what the networks give without any site's weights.
struct SiteFamiliarity {
  std::span<const float> weights;  // (site), from 0 for a site without history to 1
  float fleet_width = 1;           // the factor on the normal scores of the fleet's curve
};

/// Returns (row × site, level) quantiles, which are NaN in the rows where no source is present.
///
/// `names` are those of the networks' inputs. If `folds` has an entry for each row, a row's
/// forecast is from the network of its fold alone. If it is empty, every forecast is the mean of
/// all networks.
FloatRows forecast_from_weather(const std::vector<Network>& networks,
                                const std::vector<std::string>& names,
                                const WeatherFeatures& features, std::span<const Index> folds,
                                const SiteFamiliarity& familiarity, const Control& control);

}  // namespace windcore
