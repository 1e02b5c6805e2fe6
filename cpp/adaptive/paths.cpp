#include "adaptive/paths.hpp"

#include <algorithm>

#include "base/simd.hpp"

namespace windcore {
namespace {

constexpr Index kSamplesPerTask = 16;

WINDCORE_KERNEL void cross_bridge(const Bridge& bridge, const float* next, const float* start,
                                  const float* end, Index sites, float* __restrict scores) {
  for (Index i = 0; i < sites; ++i) {
    scores[i] = bridge.previous * scores[i] + bridge.next * next[i] +
                bridge.shock_start * start[i] + bridge.shock_end * end[i];
  }
}

/// Linear in the normal score, also beyond the outermost quantiles.
WINDCORE_KERNEL void look_up(const float* scores, const float* quantiles, int sites,
                             double* __restrict out) {
  constexpr int kCount = kLevels;
  for (int i = 0; i < sites; ++i) {
    const float position = (scores[i] - score_of_level(0)) * (1 / kScoreStep);
    float inside = position > 0 ? position : 0;
    inside = inside < kCount - 2 ? inside : kCount - 2;
    const int below = static_cast<int>(inside);
    const float low = quantiles[i * kCount + below];
    const float high = quantiles[i * kCount + below + 1];
    float share = low + (position - static_cast<float>(below)) * (high - low);
    share = share > 0 ? share : 0;
    out[i] = share < 1 ? share : 1;
  }
}

}  // namespace

void look_up_shares(const float* scores, const float* quantiles, Index sites, double* out) {
  look_up(scores, quantiles, static_cast<int>(sites), out);
}

Matrix total_errors(const Eigen::Ref<const FloatRows>& scores,
                    const Eigen::Ref<const FloatRows>& quantiles, const Vector& outcomes,
                    const Vector& weights) {
  const Index sites = weights.size();
  require(sites > 0 && scores.cols() % sites == 0 && outcomes.size() == scores.cols() &&
              quantiles.rows() == scores.cols() && quantiles.cols() == kLevels &&
              quantiles.outerStride() == kLevels,
          "the quantiles and the outcomes must cover every anchor and site");
  Matrix errors(scores.rows(), scores.cols() / sites);
  Vector shares(sites);
  for (Index anchor = 0; anchor < errors.cols(); ++anchor) {
    const auto own = outcomes.segment(anchor * sites, sites).array();
    const Vector known = own.isNaN().select(0, own);
    const Vector counted = own.isNaN().select(0, weights);
    for (Index s = 0; s < errors.rows(); ++s) {
      look_up_shares(scores.row(s).data() + anchor * sites, quantiles.row(anchor * sites).data(),
                     sites, shares.data());
      errors(s, anchor) = (shares - known).dot(counted);
    }
  }
  return errors;
}

void trace_paths(std::span<const float> scores, Index anchors, const std::vector<Bridge>& bridges,
                 const Eigen::Ref<const FloatRows>& quantiles, std::span<double> out,
                 const Control& control) {
  const Index leads = std::ssize(bridges);
  require(leads > 0 && anchors > 0 && quantiles.rows() >= leads && quantiles.rows() % leads == 0 &&
              quantiles.cols() == kLevels && quantiles.outerStride() == kLevels,
          "the quantiles must cover every lead and site");
  const Index sites = quantiles.rows() / leads;
  const Index drawn = std::ssize(scores) / (anchors * sites);
  const Index samples = std::ssize(out) / (leads * sites);
  require(samples <= drawn, "each sample needs its scores");
  for (const Bridge& bridge : bridges) {
    require(bridge.anchor >= 0 && bridge.anchor < anchors && bridge.other >= 0,
            "a bridge is out of range");
  }
  const auto at = [&](Index sample, Index anchor) {
    return scores.data() + (sample % drawn * anchors + std::max<Index>(anchor, 0)) * sites;
  };
  control.parallel_for((samples + kSamplesPerTask - 1) / kSamplesPerTask, [&](Index task, int) {
    const Index first = task * kSamplesPerTask;
    FloatRows current = FloatRows::Zero(std::min(kSamplesPerTask, samples - first), sites);
    for (Index h = 0; h < leads; ++h) {  // outermost, so that a lead's quantiles stay in cache
      const Bridge& bridge = bridges[h];
      for (Index s = first; s < first + current.rows(); ++s) {
        float* own = current.row(s - first).data();
        cross_bridge(bridge, at(s, bridge.anchor), at(s + bridge.other, bridge.anchor - 1),
                     at(s + bridge.other, bridge.anchor), sites, own);
        look_up(own, quantiles.row(h * sites).data(), static_cast<int>(sites),
                out.data() + (s * leads + h) * sites);
      }
    }
  });
}

}  // namespace windcore
