#include "adaptive/tracker.hpp"
#include "bindings/common.hpp"

namespace windcore {
namespace {

using namespace pybind11::literals;
using Rows = Eigen::Ref<const FloatRows>;
using Layers = std::array<FloatRows, 3>;

void bind_network(py::module_& module) {
  module.attr("level_scores") = Vector(Vector::LinSpaced(kLevels, score_of_level(0), score_of_level(kLevels - 1)));
  module.def(
      "train",
      [](const Rows& inputs, const Rows& outcomes, std::pair<Index, Index> widths, Index members,
         Index steps, float rate, float decay, float noise, int threads) {
        std::vector<Layers> trained(members);
        interruptible(threads, [&](const Control& control) {
          control.parallel_for(members, [&](Index member, int) {
            const auto seed = static_cast<std::uint64_t>(member);
            const Network network = train(Network::random(inputs.cols(), widths.first, widths.second, seed),
                                          inputs, outcomes, {steps, rate, decay, noise, seed}, control);
            trained[member] = {network.first, network.second, network.last};
          });
        });
        return trained;
      },
      "inputs"_a, "outcomes"_a, "widths"_a, "members"_a, "steps"_a, "rate"_a, "decay"_a, "noise"_a,
      "threads"_a);
  module.def("predict", [](const Layers& layers, const Rows& inputs, int threads) {
    const Network network{layers[0], layers[1], layers[2]};
    return interruptible(threads, [&](const Control& control) { return network.predict(inputs, control); });
  });
}

void bind_tracker(py::module_& module) {
  py::class_<Tracker>(module, "Tracker")
      .def(py::init<Eigen::VectorXf, Eigen::VectorXf, float, float, decltype(Tracker::neighbours)>())
      .def("run", [](const Tracker& tracker, const FloatRows& state, const Rows& shares,
                     const std::vector<Index>& keep) {
        py::array_t<float> out({std::ssize(keep), state.rows(), state.cols()});
        const std::span<float> values(out.mutable_data(), out.size());
        interruptible(1, [&](const Control& control) { tracker.run(state, shares, keep, values, control); });
        return out;
      });
}

}  // namespace

void bind_adaptive(py::module_& module) {
  bind_network(module);
  bind_tracker(module);
}

}  // namespace windcore
