#include "adaptive/paths.hpp"
#include "adaptive/prediction.hpp"
#include "adaptive/sums.hpp"
#include "adaptive/tracker.hpp"
#include "bindings/common.hpp"
#include "outlook/scenarios.hpp"
#include "outlook/site_network.hpp"

namespace windcore {
namespace {

using namespace pybind11::literals;
using Rows = Eigen::Ref<const FloatRows>;
using Layers = std::array<FloatRows, 3>;

template <class Value>
using Array = py::array_t<Value, py::array::c_style | py::array::forcecast>;

template <class Value>
std::span<const Value> span_of(const Array<Value>& array) {
  return {array.data(), static_cast<std::size_t>(array.size())};
}

void bind_network(py::module_& module) {
  module.attr("level_scores") =
      Vector(Vector::LinSpaced(kLevels, score_of_level(0), score_of_level(kLevels - 1)));
  module.def("random_network", [](Index inputs, Index first, Index second, std::uint64_t seed) {
    const Network network = Network::random(inputs, first, second, seed);
    return Layers{network.first, network.second, network.last};
  });
  module.def(
      "train",
      [](std::vector<Layers> members, const Rows& inputs, const Rows& outcomes,
         const std::vector<Index>& folds, Index steps, float rate, float decay, float noise,
         std::uint64_t seed, int threads) {
        require(folds.size() == members.size() + 1,
                "give the bounds of the rows that each member leaves out");
        interruptible(threads, [&](const Control& control) {
          control.parallel_for(std::ssize(members), [&](Index at, int) {
            Layers& layers = members[at];
            const Training training{steps, rate, decay, noise, seed + at, folds[at], folds[at + 1]};
            const Network network =
                train({layers[0], layers[1], layers[2]}, inputs, outcomes, training, control);
            layers = {network.first, network.second, network.last};
          });
        });
        return members;
      },
      "members"_a, "inputs"_a, "outcomes"_a, "folds"_a, "steps"_a, "rate"_a, "decay"_a, "noise"_a,
      "seed"_a, "threads"_a);
}

void bind_prediction(py::module_& module) {
  using Block = std::tuple<Array<float>, std::vector<Index>, std::vector<Index>>;
  module.def("predict", [](const std::vector<Layers>& members, const std::vector<Block>& given,
                           Index sites, int threads) {
    std::vector<Network> networks;
    networks.reserve(members.size());
    for (const Layers& layers : members) networks.push_back({layers[0], layers[1], layers[2]});
    std::vector<InputBlock> blocks;
    for (const auto& [values, inputs, rows] : given) {
      require(values.ndim() == 3 && values.shape(2) == std::ssize(inputs),
              "a block's values are (row, site, input)");
      blocks.push_back({span_of(values), values.shape(1), inputs, rows});
    }
    return interruptible(
        threads, [&](const Control& control) { return predict(networks, blocks, sites, control); });
  });
  const auto released = py::call_guard<py::gil_scoped_release>();
  py::class_<Warp>(module, "Warp").def(py::init<float, float, float>());
  module.def("to_quantiles", &to_quantiles, released);
  module.def("normal_scores", [](const Rows& quantiles, const Array<float>& outcomes) {
    py::array_t<float> out(outcomes.size());
    normal_scores(quantiles, span_of(outcomes),
                  {out.mutable_data(), static_cast<std::size_t>(out.size())});
    return out;
  });
  module.def("weighted_sums", &weighted_sums, released);
  module.def("spread_scores", &spread_scores, released);
  module.def("total_errors", &total_errors, released);
  module.def("summed_distances", &summed_distances, released);
}

void bind_tracker(py::module_& module) {
  py::class_<Tracker>(module, "Tracker")
      .def(
          py::init<Eigen::VectorXf, Eigen::VectorXf, float, float, decltype(Tracker::neighbours)>())
      .def("run", [](const Tracker& tracker, const FloatRows& state, const Rows& shares,
                     const std::vector<Index>& keep) {
        py::array_t<float> out({std::ssize(keep), state.rows(), state.cols()});
        const std::span<float> values(out.mutable_data(), out.size());
        interruptible(
            1, [&](const Control& control) { tracker.run(state, shares, keep, values, control); });
        return out;
      });
}

void bind_paths(py::module_& module) {
  py::class_<Bridge>(module, "Bridge").def(py::init<Index, Index, float, float, float, float>());
  module.def("trace_paths", [](const py::array_t<float, py::array::c_style>& scores,
                               const std::vector<Bridge>& bridges, const Rows& quantiles,
                               Index samples, int threads) {
    require(scores.ndim() == 3 && scores.shape(2) * std::ssize(bridges) == quantiles.rows(),
            "scores are (sample, anchor, site), for the sites of the quantiles");
    py::array_t<double> out({samples, std::ssize(bridges), scores.shape(2)});
    const std::span<const float> in(scores.data(), scores.size());
    const std::span<double> values(out.mutable_data(), out.size());
    const Index anchors = scores.shape(1);
    interruptible(threads, [&](const Control& control) {
      trace_paths(in, anchors, bridges, quantiles, values, control);
    });
    return out;
  });
}

void bind_site_network(py::module_& module) {
  py::class_<SiteTraining>(module, "SiteTraining")
      .def(py::init<Index, Index, Index, Index, Index, Index, float, float, float, float, float,
                    float, float, Eigen::VectorXf, std::uint64_t>(),
           "sites"_a, "shared_inputs"_a, "own_inputs"_a, "width"_a, "steps"_a, "blocks"_a, "rate"_a,
           "own_rate"_a, "decay"_a, "own_decay"_a, "dropout"_a, "anonymous"_a, "smoothing"_a,
           "noise"_a, "seed"_a);
  using SiteLayers = std::array<FloatRows, 4>;
  module.def(
      "train_sites", [](const Rows& inputs, const Array<Index>& sites, const Array<float>& outcomes,
                        const std::vector<Array<Index>>& chosen,
                        const std::vector<SiteTraining>& trainings, int threads) {
        require(trainings.size() == chosen.size(), "each member needs its rows and its training");
        std::vector<SiteLayers> members(chosen.size());
        interruptible(threads, [&](const Control& control) {
          control.parallel_for(std::ssize(members), [&](Index at, int) {
            const SiteNetwork network = train({inputs, span_of(sites)}, span_of(outcomes),
                                              span_of(chosen[at]), trainings[at], control);
            members[at] = {network.first, network.own, network.second, network.last};
          });
        });
        return members;
      });
  module.def("predict_sites", [](std::vector<SiteLayers> members, Index own_inputs,
                                 const Rows& inputs, const Array<Index>& sites, int threads) {
    std::vector<SiteNetwork> networks;
    networks.reserve(members.size());
    for (auto& [first, own, second, last] : members) {
      networks.push_back(
          {std::move(first), std::move(own), std::move(second), std::move(last), own_inputs});
    }
    return interruptible(threads, [&](const Control& control) {
      return predict(networks, {inputs, span_of(sites)}, control);
    });
  });
}

void bind_scenarios(py::module_& module) {
  py::class_<ScoreProcess>(module, "ScoreProcess")
      .def(py::init<Eigen::VectorXf, FloatRows, Eigen::VectorXf, FloatRows>());
  module.def(
      "draw_scenarios",
      [](py::array_t<double, py::array::c_style> paths, const std::vector<ScoreProcess>& processes,
         Index first, FloatRows quantiles, FloatRows mixture, FloatRows start, std::uint64_t seed,
         int threads) {
        require(paths.ndim() == 3, "paths are (sample, lead, site)");
        const Stretch stretch{
            first, paths.shape(1), std::move(quantiles), std::move(mixture), std::move(start),
            seed};
        const std::span<double> out(paths.mutable_data(), paths.size());
        interruptible(threads, [&](const Control& control) {
          draw_scenarios(processes, stretch, out, control);
        });
      },
      "paths"_a.noconvert(), "processes"_a, "first"_a, "quantiles"_a, "mixture"_a, "start"_a,
      "seed"_a, "threads"_a);
}

}  // namespace

void bind_adaptive(py::module_& module) {
  bind_network(module);
  bind_prediction(module);
  bind_tracker(module);
  bind_paths(module);
  bind_site_network(module);
  bind_scenarios(module);
}

}  // namespace windcore
