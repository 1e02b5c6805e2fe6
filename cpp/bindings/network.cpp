// The network engine, for Python. There an ensemble is a `Networks`, and each of its members is a
// list of four arrays: three layers, and the (site, input, unit) weights of the sites, which may be
// empty.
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
  module.attr("level_scores") =
      Vector(Vector::LinSpaced(kLevels, score_of_level(0), score_of_level(kLevels - 1)));
  module.def(
      "untrained_networks",
      [](Index count, Index inputs, std::pair<Index, Index> widths, const std::string& output,
         Index sites, Index site_inputs, Index site_only_inputs) {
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
