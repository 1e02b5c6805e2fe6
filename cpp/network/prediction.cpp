// Averages the quantiles of an ensemble of neural networks, which is how windcore's default model
// gets a wind power forecast from them. Quantiles that cross are put in order by sorting.
//
// A "case" is one row of inputs, for one site (wind farm), and gets quantiles at 16 "levels", or
// probabilities. Cases go through the networks in small batches of one site, because a site may add
// its own weights to the first layer. "Common" inputs are those that many cases share, such as the
// latest readings. The first layer is linear before its activation, so their part of its sums is
// computed once and then copied to each case. `Floats` is a SIMD vector of eight floats.
#include "network/prediction.hpp"

#include <algorithm>
#include <numeric>

#include "base/floats.hpp"

namespace windcore {
namespace {

constexpr Index kCasesPerTask = 576;
constexpr Index kCasesPerBatch = 96;  // whose activations fit in the first-level cache

/// Sorts each case's quantiles, and returns false if any of them is not finite.
WINDCORE_KERNEL bool sort_levels(float* quantiles, Index cases) {
  for (Index i = 0; i < cases; ++i, quantiles += kLevels) {
    // Most cases are in order already. These two vectors hold all 15 gaps between successive
    // levels, and a NaN or an infinity fails the test too.
    const Floats low = *as_floats(quantiles + 1) - *as_floats(quantiles);
    const Floats high = *as_floats(quantiles + 8) - *as_floats(quantiles + 7);
    const auto rising = (low >= 0) & (high >= 0) & (low + high < 1e30F);
    int all = -1;
    for (int lane = 0; lane < 8; ++lane) all &= rising[lane];
    if (all != 0) continue;
    if (!std::all_of(quantiles, quantiles + kLevels, [](float x) { return std::isfinite(x); }))
      return false;
    std::sort(quantiles, quantiles + kLevels);
  }
  return true;
}

/// Copies the given `rows` of `table` to `out`. The number of columns must be a multiple of 16.
WINDCORE_KERNEL void gather_rows(const FloatRows& table, const Index* rows, FloatRows& out) {
  for (Index i = 0; i < out.rows(); ++i) {
    const Floats* from = as_floats(table.data() + rows[i] * table.cols());
    Floats* to = as_floats(out.data() + i * table.cols());
    for (Index j = 0; j < table.cols() / 8; j += 2) {
      to[j] = from[j];
      to[j + 1] = from[j + 1];
    }
  }
}

WINDCORE_KERNEL void standardise_row(float* __restrict values, const float* centre,
                                     const float* spread, float limit, Index count) {
  for (Index j = 0; j < count; ++j) {
    const float value = (values[j] - centre[j]) / spread[j];
    const float raised = value < -limit ? -limit : value;
    values[j] = raised > limit ? limit : raised;
  }
}

bool all_within(std::span<const Index> indices, Index low, Index end) {
  return std::ranges::all_of(indices, [&](Index i) { return i >= low && i < end; });
}

/// One network's first layer, split between the common inputs and each case's own.
struct SplitLayer {
  FloatRows common_sums;   // (common row, unit)
  FloatRows case_weights;  // (input that is not common, unit), with a last row of biases

  SplitLayer(const Network& network, const CommonInputs& common) {
    std::vector<Index> rest(network.first.rows());
    std::iota(rest.begin(), rest.end(), 0);
    for (const Index position : common.positions) std::erase(rest, position);
    require(std::ssize(rest) + common.values.cols() == network.first.rows(),
            "a common input is given twice");
    case_weights = network.first(rest, Eigen::all);
    const FloatRows weights = network.first(common.positions, Eigen::all);
    common_sums.resize(common.values.rows(), weights.cols());
    multiply({common.values.data(), common.values.cols(), 1}, common.values.rows(), weights.data(),
             weights.rows(), weights.cols(), common_sums.data());
  }
};

}  // namespace

FloatRows predict(std::span<const Network> networks, const FloatView& inputs,
                  std::span<const Index> sites, const CommonInputs& common,
                  const Control& control) {
  const Index cases = inputs.rows();
  const bool has_common = common.values.cols() > 0;
  require(!networks.empty(), "there is no network to predict with");
  require(!has_common || (std::ssize(common.row_of_case) == cases &&
                          all_within(common.row_of_case, 0, common.values.rows())),
          "each case needs a row of the common inputs");
  std::vector<SplitLayer> layers;
  for (const Network& network : networks) {
    network.check();
    require(network.inputs() == inputs.cols() + common.values.cols() &&
                network.site_inputs <= inputs.cols() &&
                all_within(common.positions, 0, network.inputs() - network.site_inputs),
            "the inputs do not fit the network");
    require(sites.empty() || (std::ssize(sites) == cases && all_within(sites, -1, network.sites())),
            "each case needs a site that the network knows");
    if (has_common) layers.emplace_back(network, common);
  }
  const auto site_of = [&](Index row) { return sites.empty() ? -1 : sites[row]; };
  // Each network has this weight in the mean.
  const float share = 1.F / static_cast<float>(networks.size());
  FloatRows quantiles(cases, kLevels);
  control.parallel_for((cases + kCasesPerTask - 1) / kCasesPerTask, [&](Index task, int) {
    ForwardPass pass;
    const Index stop = std::min(cases, (task + 1) * kCasesPerTask);
    for (Index from = task * kCasesPerTask, to = from; from < stop; from = to) {
      // The batch [from, to) ends where the site changes, since the first layer changes with it.
      while (to < stop && to < from + kCasesPerBatch && site_of(to) == site_of(from)) ++to;
      Eigen::Map<Eigen::ArrayXf> mean(&quantiles(from, 0), (to - from) * kLevels);
      mean.setZero();
      for (Index n = 0; n < std::ssize(networks); ++n) {
        if (has_common) {
          pass.first.values.resize(to - from, networks[n].first.cols());
          gather_rows(layers[n].common_sums, &common.row_of_case[from], pass.first.values);
        }
        pass.choose_site(networks[n], has_common ? layers[n].case_weights : networks[n].first,
                         site_of(from));
        pass.run(networks[n], {inputs.data() + from * inputs.cols(), inputs.cols(), 1}, to - from,
                 {.add_to_first = has_common});
        mean += share * Eigen::Map<Eigen::ArrayXf>(pass.out.values.data(), mean.size());
      }
      require(sort_levels(mean.data(), to - from),
              "the networks' inputs and weights must be finite");
    }
  });
  return quantiles;
}

FloatRows standardise(const FloatView& values, std::span<const Index> columns,
                      std::span<const float> centre, std::span<const float> spread, float limit) {
  require(all_within(columns, 0, values.cols()) && centre.size() == columns.size() &&
              spread.size() == columns.size(),
          "each chosen column must exist, and have a centre and a spread");
  FloatRows out(values.rows(), std::ssize(columns));
  for (Index i = 0; i < out.rows(); ++i) {
    for (Index j = 0; j < out.cols(); ++j) out(i, j) = values(i, columns[j]);
  }
  for (Index i = 0; i < out.rows(); ++i)
    standardise_row(out.row(i).data(), centre.data(), spread.data(), limit, out.cols());
  return out;
}

}  // namespace windcore
