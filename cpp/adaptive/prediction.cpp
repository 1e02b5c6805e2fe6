#include "adaptive/prediction.hpp"

#include <algorithm>
#include <cmath>

#include "adaptive/product.hpp"
#include "base/floats.hpp"

namespace windcore {
namespace {

constexpr Index kCasesPerBatch = 96;

/// One block's part of one network's first layer.
class FirstLayer {
 public:
  FirstLayer(const Network& network, const InputBlock& block, Index sites)
      : block_(&block), weights_(network.first(block.inputs, Eigen::all)) {
    const Index rows = std::ssize(block.values) / weights_.rows();
    if (rows < std::ssize(block.rows) * sites) apply_to(0, rows, shared_);
  }

  /// Points to the parts of `count` sites from `site` on, and sets the stride between them.
  const float* at(Index pair, Index site, Index count, FloatRows& room, Index& stride) const {
    const bool by_site = block_->sites > 1;
    const Index first = block_->rows[pair] * block_->sites + (by_site ? site : 0);
    stride = by_site ? weights_.cols() : 0;
    if (shared_.size() > 0) return &shared_(first, 0);
    apply_to(first, by_site ? count : 1, room);
    return room.data();
  }

 private:
  void apply_to(Index first, Index count, FloatRows& out) const {
    const Index depth = weights_.rows();
    if (out.rows() < count || out.cols() != weights_.cols()) out.resize(count, weights_.cols());
    multiply({block_->values.data() + first * depth, depth, 1}, count, weights_.data(), depth,
             weights_.cols(), out.data());
  }

  const InputBlock* block_;
  FloatRows weights_;
  FloatRows shared_;  // for every row of the block, if cases share them
};

struct Summand {
  const float* data;
  Index stride;
};

WINDCORE_KERNEL void add_and_rectify(const std::vector<Summand>& parts, const float* bias,
                                     Index count, Index width, float* __restrict out) {
  in_blocks<4>(0, width / 16, [&](auto size, Index first) WINDCORE_INLINED {
    constexpr int kVectors = 2 * size;
    for (Index i = 0; i < count; ++i) {
      Floats sums[kVectors];  // NOLINT(modernize-avoid-c-arrays): stays in registers
#pragma GCC unroll 8
      for (int v = 0; v < kVectors; ++v) sums[v] = as_floats(bias + 16 * first)[v];
      for (const Summand& part : parts) {
        const Floats* row = as_floats(part.data + i * part.stride + 16 * first);
#pragma GCC unroll 8
        for (int v = 0; v < kVectors; ++v) sums[v] += row[v];
      }
#pragma GCC unroll 8
      for (int v = 0; v < kVectors; ++v)
        as_floats(out + i * width + 16 * first)[v] = sums[v] < 0 ? Floats{} : sums[v];
    }
  });
}

/// False if any is not finite.
WINDCORE_KERNEL bool sort_levels(float* quantiles, Index count) {
  for (Index i = 0; i < count; ++i, quantiles += kLevels) {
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

void check_blocks(const std::vector<InputBlock>& blocks, Index sites, Index inputs) {
  for (const InputBlock& block : blocks) {
    const auto within = [](const std::vector<Index>& all, Index end) {
      return std::ranges::all_of(all, [&](Index i) { return i >= 0 && i < end; });
    };
    require(
        !block.inputs.empty() && (block.sites == 1 || block.sites == sites) &&
            block.rows.size() == blocks[0].rows.size() && within(block.inputs, inputs) &&
            within(block.rows, std::ssize(block.values) / (block.sites * std::ssize(block.inputs))),
        "a block of inputs does not fit the cases or the networks");
  }
}

// tanh by its continued fraction, which is exact in single precision over the warp's range.
WINDCORE_KERNEL void unwarp_cases(float* changes, const float* cases, Index count,
                                  const Warp& warp) {
  const auto [margin, slope_beyond, snap] = warp;
  const float half_width = std::log(1 + 1 / margin);
  const Floats zeros = {};
  for (Index i = 0; i < count; ++i, changes += kLevels, cases += 3) {
    const float middle = (changes[kLevels / 2 - 1] + changes[kLevels / 2]) / 2;
    for (int half = 0; half < 2; ++half) {
      const Floats change = as_floats(changes)[half];
      const Floats value = cases[0] + cases[1] * (change + (cases[2] - 1) * (change - middle));
      Floats inside = value < 0 ? zeros : value;
      inside = inside > 1 ? zeros + 1 : inside;
      const Floats x = (inside - 0.5F) * half_width;
      const Floats q = x * x;
      const Floats tanh =
          x * (135135 + q * (17325 + q * (378 + q))) / (135135 + q * (62370 + q * (3150 + q * 28)));
      const Floats share = 0.5F + (0.5F + margin) * tanh + slope_beyond * (value - inside);
      Floats lowered = 2 * snap - share;
      lowered = lowered < 0 ? zeros : lowered;
      as_floats(changes)[half] = share - (lowered > 2 * snap ? zeros + 2 * snap : lowered);
    }
  }
}

WINDCORE_KERNEL void score_cases(const float* quantiles, const float* outcomes, Index count,
                                 float* __restrict out) {
  for (Index i = 0; i < count; ++i, quantiles += kLevels) {
    const auto lower =
        (as_floats(quantiles)[0] < outcomes[i]) + (as_floats(quantiles)[1] < outcomes[i]);
    int below = -1;
    for (int lane = 0; lane < 8; ++lane) below -= lower[lane];  // true is −1
    below = std::clamp<int>(below, 0, kLevels - 2);
    const float gap = quantiles[below + 1] - quantiles[below] + 1e-7F;
    out[i] = score_of_level(below) + kScoreStep * (outcomes[i] - quantiles[below]) / gap;
  }
}

}  // namespace

FloatRows predict(const std::vector<Network>& networks, const std::vector<InputBlock>& blocks,
                  Index sites, const Control& control) {
  require(!networks.empty() && !blocks.empty() && sites > 0, "there is nothing to predict from");
  Index inputs = 0;
  for (const InputBlock& block : blocks) inputs += std::ssize(block.inputs);
  check_blocks(blocks, sites, inputs);
  std::vector<std::vector<FirstLayer>> layers(networks.size());
  for (Index n = 0; n < std::ssize(networks); ++n) {
    check_shapes(networks[n], inputs);
    for (const InputBlock& block : blocks) layers[n].emplace_back(networks[n], block, sites);
  }
  const Index pairs = std::ssize(blocks[0].rows);
  FloatRows quantiles(pairs * sites, kLevels);
  control.parallel_for(pairs, [&](Index pair, int) {
    std::vector<FloatRows> rooms(blocks.size());
    std::vector<Summand> parts(blocks.size());
    FloatRows first;
    FloatRows second;
    FloatRows last;
    for (Index site = 0; site < sites; site += kCasesPerBatch) {
      const Index count = std::min(kCasesPerBatch, sites - site);
      Eigen::Map<Eigen::ArrayXf> sum(&quantiles(pair * sites + site, 0), count * kLevels);
      sum.setZero();
      for (Index n = 0; n < std::ssize(networks); ++n) {
        for (Index b = 0; b < std::ssize(blocks); ++b) {
          parts[b].data = layers[n][b].at(pair, site, count, rooms[b], parts[b].stride);
        }
        first.resize(count, networks[n].first.cols());
        add_and_rectify(parts, &networks[n].first(inputs, 0), count, first.cols(), first.data());
        apply(networks[n].second, first, true, second);
        apply(networks[n].last, second, false, last);
        sum += Eigen::Map<Eigen::ArrayXf>(last.data(), last.size()) *
               (1.F / static_cast<float>(networks.size()));
      }
      require(sort_levels(sum.data(), count), "the networks' inputs and weights must be finite");
    }
  });
  return quantiles;
}

void to_quantiles(Eigen::Ref<FloatRows> changes, const Eigen::Ref<const FloatRows>& cases,
                  const Warp& warp) {
  require(changes.cols() == kLevels && changes.outerStride() == kLevels &&
              cases.rows() == changes.rows() && cases.cols() == 3 && cases.outerStride() == 3,
          "each case needs its changes, a level, a unit and a factor");
  unwarp_cases(changes.data(), cases.data(), cases.rows(), warp);
}

void normal_scores(const Eigen::Ref<const FloatRows>& quantiles, std::span<const float> outcomes,
                   std::span<float> out) {
  require(quantiles.cols() == kLevels && quantiles.outerStride() == kLevels &&
              quantiles.rows() == std::ssize(outcomes) && out.size() == outcomes.size(),
          "each outcome needs its quantiles");
  score_cases(quantiles.data(), outcomes.data(), quantiles.rows(), out.data());
}

}  // namespace windcore
