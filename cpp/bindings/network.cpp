// Binds the creation and training of quantile regression networks to Python, with pybind11.
// windcore's default model forecasts wind power with ensembles of them. Python keeps the weights as
// NumPy arrays, so that it can save them, and they are converted at each call.
//
// In Python an ensemble is a `Networks`. Each of its "members" is one network, as a list of four
// arrays. Three are the layers, each (input, unit) with a last row of biases. The fourth is the
// (site, input, unit) weights that each site (wind farm) adds to the first layer, and may be empty.
// A "share" is power divided by capacity. network/training.hpp explains the training's arguments.
#include "bindings/arrays.hpp"
#include "network/prediction.hpp"
#include "network/training.hpp"

namespace windcore {
namespace {

using namespace pybind11::literals;

Activation activation_named(const std::string& name) {
  require(name == "relu" || name == "smooth", "the activation must be relu or smooth");
  return name == "relu" ? Activation::relu : Activation::smooth;
}

OutputScale output_named(const std::string& name) {
  require(name == "unbounded" || name == "shares", "the output must be unbounded or shares");
  return name == "shares" ? OutputScale::shares : OutputScale::unbounded;
}

/// Converts networks to Python's lists of arrays. The sites' weights grow with the number of sites,
/// and are kept in half precision.
py::list members_of(std::vector<Network> networks) {
  py::list members;
  for (Network& network : networks) {
    const Shape by_site{network.sites(), network.site_inputs};
    const py::array site_weights = unfolded(std::move(network.site_weights), by_site);
    members.append(
        py::list(py::make_tuple(std::move(network.first), std::move(network.second),
                                std::move(network.last), site_weights.attr("astype")("float16"))));
  }
  return members;
}

}  // namespace

std::vector<Network> networks_from(py::handle ensemble) {
  const auto field = attributes_of(ensemble);

  std::vector<Network> networks;
  for (const py::handle member : ensemble.attr("members")) {
    const auto [first, second, last, site_weights] = member.cast<std::array<Array<float>, 4>>();
    require(site_weights.ndim() == 3, "the sites' weights are (site, input, unit)");
    networks.push_back({table_of(first), table_of(second), table_of(last), table_of(site_weights),
                        site_weights.shape(1), activation_named(field("activation")),
                        output_named(field("output"))});
  }
  return networks;
}

void bind_network(py::module_& module) {
  // The networks give 16 quantiles, at the probabilities Φ(z) of these normal scores z.
  module.attr("level_scores") =
      Vector(Vector::LinSpaced(kLevels, score_of_level(0), score_of_level(kLevels - 1)));
  module.def(
      "untrained_networks",
      [](Index count, Index inputs, std::pair<Index, Index> widths, const std::string& output,
         Index sites, Index site_inputs, Index site_only_inputs) {
        // Only the weights are returned, and they do not depend on the activation that is named
        // here. Python's `Networks` sets the real one.
        const Architecture architecture{
            inputs,      widths.first,     widths.second,    sites,
            site_inputs, site_only_inputs, Activation::relu, output_named(output)};
        std::vector<Network> networks(count);
        for (Index k = 0; k < count; ++k) networks[k] = untrained_network(architecture, k);
        return members_of(std::move(networks));
      },
      "count"_a, "inputs"_a, "widths"_a, "output"_a, "sites"_a = 0, "site_inputs"_a = 0,
      "site_only_inputs"_a = 0);
  py::class_<TrainingPlan>(module, "TrainingPlan")
      .def(py::init<Index, Index, Index, float, float, float, float, float, Index, float, float,
                    float, Eigen::VectorXf>(),
           py::kw_only(), "steps"_a, "blocks"_a = 1, "block_cases"_a, "rate"_a, "decay"_a,
           "site_rate"_a = 0, "site_decay"_a = 0, "without_site"_a = 0, "site_only_inputs"_a = 0,
           "dropout"_a = 0, "smoothing"_a = 0, "level_spread"_a, "noise"_a);
  module.def("train_networks",
             [](py::handle ensemble, const Array<float>& inputs, const Array<float>& targets,
                const Array<Index>& sites, const Array<Index>& folds, const TrainingPlan& plan,
                std::uint64_t seed, int threads) {
               std::vector<Network> networks = networks_from(ensemble);
               const TrainingCases cases{table_of(inputs), table_of(targets), span_of(sites)};
               const std::span<const Index> fold_of = span_of(folds);
               return members_of(interruptible(threads, [&](const Control& control) {
                 return train_ensemble(std::move(networks), cases, fold_of, plan, seed, control);
               }));
             });
}

}  // namespace windcore
