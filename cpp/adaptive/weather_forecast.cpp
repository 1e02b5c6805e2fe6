// Forecasts quantiles of every site's (wind farm's) power from the weather, with the neural
// networks of windcore's default model. It does so at each "row" of the weather archive, which is
// one valid time as it was known when one run came in.
//
// The networks run with the site's own weights, or without them, which gives the power curve of the
// whole "fleet". The site's "familiarity" grows from 0 to 1 with its history, and sets the weights
// in an average of those two sets of quantiles. For forecasts of the past, each row has a "fold",
// and only the network that was trained without that fold is used.
#include "adaptive/weather_forecast.hpp"

#include <algorithm>

#include "adaptive/quantiles.hpp"
#include "network/prediction.hpp"

namespace windcore {

FloatRows forecast_from_weather(const std::vector<Network>& networks,
                                const std::vector<std::string>& names,
                                const WeatherFeatures& features, std::span<const Index> folds,
                                const SiteFamiliarity& familiarity, const Control& control) {
  const Index sites = features.sites();
  require(std::ssize(familiarity.weights) == sites &&
              (folds.empty() || std::ssize(folds) == features.rows()),
          "each site needs its familiarity, and each row its fold");
  std::vector<std::vector<Index>> rows_by_fold(folds.empty() ? 1 : networks.size());
  for (Index row = 0; row < features.rows(); ++row) {
    if (features.has_weather(row)) rows_by_fold.at(folds.empty() ? 0 : folds[row]).push_back(row);
  }
  const std::vector<Index> wanted = features.positions_of(names);
  FloatRows quantiles = FloatRows::Constant(features.rows() * sites, kLevels, std::nanf(""));
  // A task is one site's rows in one fold, taken in pieces that stay in the cache.
  constexpr Index kRowsPerPiece = 576;
  control.parallel_for(std::ssize(rows_by_fold) * sites, [&](Index task, int) {
    const Index site = task % sites;
    const std::span<const Index> all_rows = rows_by_fold[task / sites];
    const auto members = folds.empty() ? networks : std::span(networks).subspan(task / sites, 1);
    const float own_weight = familiarity.weights[site];
    for (Index first = 0; first < std::ssize(all_rows); first += kRowsPerPiece) {
      control.check();
      const auto rows =
          all_rows.subspan(first, std::min(kRowsPerPiece, std::ssize(all_rows) - first));
      const std::vector<Index> at_site(rows.size(), site);
      const FloatRows inputs = features.compute(at_site, rows, wanted, {});
      FloatRows found = FloatRows::Zero(inputs.rows(), kLevels);
      if (own_weight > 0)
        found = own_weight * predict(members, view_of(inputs), at_site, {}, Control());
      if (own_weight < 1) {
        FloatRows fleet = predict(members, view_of(inputs), {}, {}, Control());
        // The fleet's curve is only a guess at this site's, so it is widened, with no shift.
        correct_quantiles({fleet.data(), fleet.rows(), kLevels},
                          std::vector(rows.size(), familiarity.fleet_width),
                          std::vector(rows.size(), 0.F));
        found += (1 - own_weight) * fleet;
      }
      for (Index i = 0; i < found.rows(); ++i) quantiles.row(rows[i] * sites + site) = found.row(i);
    }
  });
  return quantiles;
}

}  // namespace windcore
