// Reduces each wind farm's readings to what they say about the field, the random process that the
// farms share, so that a fit need not solve for every reading. The field is defined at a few times,
// its "knots", and B interpolates from those to the readings' time steps. R is the covariance of a
// site's (farm's) own AR(1) term plus noise, and M = B'R⁻¹B is the site's information about the
// field. Kalman filters (Durbin and Koopman, 2012) compute it, one interval between knots at a
// time.
//
// A filter turns a series y into independent innovations, so y'R⁻¹z is the sum over the steps of
// precision × (innovation of y) × (innovation of z). Within one interval, the innovations of a
// series B x are a combination of three sequences:
//
//   a, the innovations per unit of x at the knot before the interval,
//   b, the innovations per unit of x at the knot after it, and
//   d, the innovations per unit of the filter's state at its start.
//
// A `Pack` is a SIMD vector with one value for each of a "group" of four sites, in its "lanes". A
// "block" is a column of `summaries_`, and holds a group's interval summaries. "Active" sites have
// readings. "Irregular" ones also have gaps of their own or censored readings, so their groups need
// their own blocks. All other groups share block 0.
#include "latent/information.hpp"

#include <algorithm>
#include <cmath>

#include "base/simd.hpp"

namespace windcore {
namespace {

/// The filter's coefficients at one step.
struct FilterStep {
  Pack state_weight;  // the weight of the previous state in the new one: ρ (1 − gain)
  Pack gain;          // the Kalman gain, which is the weight of the reading
  Pack precision;     // 1 / the innovation's variance, and 0 in a gap
  Pack a, b, d;       // each multiplied by the precision
};

/// All that products with M need to know about one interval.
struct IntervalSummary {
  Pack aa, ab, ad, bb, bd, dd;  // the precision-weighted products of a, b and d
  Pack end_a, end_b, end_d;     // the state at the interval's end, per unit of each of the three
};

/// The precision-weighted products of one series' innovations with a, b and d, over one interval.
struct IntervalSums {
  Pack a, b, d;
};

/// Uninitialised storage for `count` items of a struct that consists of packs.
template <class Item>
class PackBuffer {
 public:
  explicit PackBuffer(Index count) : values_(count * sizeof(Item) / sizeof(double)) {}
  Item* data() { return reinterpret_cast<Item*>(values_.data()); }

 private:
  Vector values_;
};

/// Wraps a pack for use as a template argument, which would otherwise lose its attributes.
struct WrappedPack {
  Pack value;
};

/// Views one column of a matrix as an array of interval summaries.
const IntervalSummary* summaries_in(const Matrix& summaries, Index block) {
  return reinterpret_cast<const IntervalSummary*>(summaries.col(block).data());
}

/// Loads the values of `count` sites, `stride` apart, into a pack. Spare lanes repeat the last
/// site.
WINDCORE_INLINE void load_sites(const double* from, Index stride, Index count, Pack& out) {
  if (stride == 1 && count == kLanes) {
    out = *as_packs(from);
  } else {
    const auto value_in = [&](Index lane) { return from[std::min(lane, count - 1) * stride]; };
    out = Pack{value_in(0), value_in(1), value_in(2), value_in(3)};
  }
}

/// Stores the first `count` lanes of a pack, `stride` apart.
WINDCORE_INLINE void store_sites(const Pack& values, Index stride, Index count, double* to) {
#pragma GCC unroll 4
  for (int lane = 0; lane < kLanes; ++lane) {
    if (lane < count) to[lane * stride] = values[lane];
  }
}

/// Up to four consecutive sites, one in each lane.
struct SiteGroup {
  SiteGroup(const Vector& all_active, Index pack)
      : first(pack * kLanes), count(std::min<Index>(kLanes, all_active.size() - first)) {
    for (int lane = 0; lane < count; ++lane) active[lane] = all_active(first + lane);
  }
  Index first;
  Index count;
  Pack active = {};  // 1 in the lanes of sites that have readings, and 0 in the others
};

/// A view of a group's extra variances, which are infinite in the gaps.
struct GapPattern {
  const double* extra_variance;  // (site, step), as in GaussianData
  Index stride;                  // between steps
  Index count;                   // sites
};

/// What the filter has computed by the last step.
struct FilterTotals {
  Pack variance;  // of the local term at the last step
  Pack log_det;   // log|2πR|
};

/// Runs the part of the filter that does not depend on the readings' values. It writes the
/// coefficients of each step, the summary of each interval, and the totals.
WINDCORE_KERNEL void run_filter(const Hyperparameters& hyper, const GapPattern& pattern,
                                const std::vector<Index>& starts, const double* weights,
                                FilterStep* __restrict steps, IntervalSummary* __restrict summaries,
                                FilterTotals& totals) {
  const double rho = hyper.local_rho;
  const double noise_variance = hyper.noise_sd * hyper.noise_sd;
  const double shock_variance = hyper.local_sd * hyper.local_sd * (1 - rho) * (1 + rho);
  const Pack ones = Pack{} + 1;
  Pack variance = ones * hyper.local_sd * hyper.local_sd;
  // The innovations' variances are multiplied up, and a logarithm is taken only when the product
  // nears overflow or underflow.
  Pack product = ones;
  totals.log_det = Pack{};
  for (Index j = 0; j + 1 < std::ssize(starts); ++j) {
    IntervalSummary summary{};
    summary.end_d = ones;
    for (Index t = starts[j]; t < starts[j + 1]; ++t) {
      Pack error_variance;
      load_sites(pattern.extra_variance + t * pattern.stride, 1, pattern.count, error_variance);
      error_variance += noise_variance;
      const Pack predicted = rho * rho * variance + shock_variance;
      // In a gap the error variance is infinite, so the precision and the gain come out as zero.
      const Pack precision = 1 / (predicted + error_variance);
      const Pack gain = predicted * precision;
      variance = error_variance < kInfinity ? predicted * error_variance * precision : predicted;
      product *=
          error_variance < kInfinity ? 2 * std::numbers::pi * (predicted + error_variance) : ones;
      const Pack a = weights[2 * t] - rho * summary.end_a;
      const Pack b = weights[2 * t + 1] - rho * summary.end_b;
      const Pack d = -rho * summary.end_d;
      const FilterStep step{rho - gain * rho, gain,          precision,
                            precision * a,    precision * b, precision * d};
      steps[t] = step;
      summary.aa += step.a * a;
      summary.ab += step.a * b;
      summary.ad += step.a * d;
      summary.bb += step.b * b;
      summary.bd += step.b * d;
      summary.dd += step.d * d;
      summary.end_a = step.state_weight * summary.end_a + gain * weights[2 * t];
      summary.end_b = step.state_weight * summary.end_b + gain * weights[2 * t + 1];
      summary.end_d *= step.state_weight;
      // Every fourth step, guard against numbers that are too small or too large.
      if (t % 4 != 3) continue;
      // Flush tiny values to zero, because subnormal numbers are slow.
      summary.end_d = summary.end_d * summary.end_d < 1e-60 ? Pack{} : summary.end_d;
      const auto extreme = (product < 1e-100) | (product > 1e100);
      if ((extreme[0] | extreme[1] | extreme[2] | extreme[3]) == 0) continue;
      for (int lane = 0; lane < kLanes; ++lane) totals.log_det[lane] += std::log(product[lane]);
      product = ones;
    }
    summaries[j] = summary;
  }
  for (int lane = 0; lane < kLanes; ++lane) totals.log_det[lane] += std::log(product[lane]);
  totals.variance = variance;
}

/// Combines a series' interval sums into B'R⁻¹y, from the last interval to the first. It writes to
/// the group's columns of `out`, which is (knot, site) and must start as zero.
WINDCORE_INLINE void gather_knots(const IntervalSummary* summaries, const IntervalSums* sums,
                                  Index intervals, const SiteGroup& group, Matrix& out) {
  Pack later = {};  // the derivative of all later sums by the state at this interval's end
  Pack knot = {};
  // Pass j completes knot j + 1, so one more pass, with j = −1, stores the first knot.
  for (Index j = intervals - 1; j >= -1; --j) {
    if (j >= 0) knot += sums[j].b + summaries[j].end_b * later;
    // The last interval may have no knot after it.
    if (j + 1 < out.rows())
      store_sites(knot * group.active, out.rows(), group.count, &out(j + 1, group.first));
    if (j < 0) break;
    knot = sums[j].a + summaries[j].end_a * later;
    later = sums[j].d + summaries[j].end_d * later;
  }
}

/// Computes one interval's sums for the series B x, where x is `before` and `after` at the
/// interval's two knots. It advances the filter's `state` to the end of the interval.
WINDCORE_INLINE void cross_interval(const IntervalSummary& summary, const Pack& before,
                                    const Pack& after, Pack& state, IntervalSums& sums) {
  sums.a = summary.aa * before + summary.ab * after + summary.ad * state;
  sums.b = summary.ab * before + summary.bb * after + summary.bd * state;
  sums.d = summary.ad * before + summary.bd * after + summary.dd * state;
  state = summary.end_a * before + summary.end_b * after + summary.end_d * state;
}

/// The inputs and workspaces for filtering the series, which are the same for every group of sites.
struct SeriesFilterJob {
  const std::vector<const Matrix*>& series;
  const std::vector<Index>& starts;
  double rho;
  WrappedPack* innovations;  // (series, step)
  IntervalSums* sums;        // (interval)
};

/// Filters every series at one group of sites, and adds the group's statistics to `out`.
WINDCORE_KERNEL void filter_group(const SeriesFilterJob& job, const FilterStep* steps,
                                  const IntervalSummary* summaries, const SiteGroup& group,
                                  SiteInformation::FilteredSeries& out) {
  const Index length = job.starts.back();
  const Index intervals = std::ssize(job.starts) - 1;
  const Index sites = out.states.rows();
  const Index count = group.count;
  const double rho = job.rho;
  for (Index s = 0; s < std::ssize(job.series); ++s) {
    const double* values = job.series[s]->data() + group.first;
    WrappedPack* innovations = job.innovations + s * length;
    Pack state = {};
    Pack square = {};
    for (Index j = 0; j < intervals; ++j) {
      IntervalSums sums{};
      for (Index t = job.starts[j], end = job.starts[j + 1]; t < end; ++t) {
        __builtin_prefetch(values + t * sites + 16);  // hardware prefetching misses this stride
        Pack value;
        load_sites(values + t * sites, 1, count, value);
        const Pack innovation = value - rho * state;
        state = steps[t].state_weight * state + steps[t].gain * value;
        innovations[t].value = innovation;
        square += steps[t].precision * innovation * innovation;
        sums.a += steps[t].a * innovation;
        sums.b += steps[t].b * innovation;
        sums.d += steps[t].d * innovation;
      }
      job.sums[j] = sums;
    }
    store_sites(state * group.active, 1, count, &out.states(group.first, s));
    gather_knots(summaries, job.sums, intervals, group, out.projections[s]);
    out.products(s, s) += lane_sum(square * group.active);
    for (Index other = 0; other < s; ++other) {
      const WrappedPack* other_innovations = job.innovations + other * length;
      Pack sum = {};
      for (Index t = 0; t < length; ++t)
        sum += steps[t].precision * innovations[t].value * other_innovations[t].value;
      out.products(other, s) = out.products(s, other) += lane_sum(sum * group.active);
    }
  }
}

/// Writes M x to a group's columns of `out`. Both `x` and `out` are (knot, site).
WINDCORE_KERNEL void multiply_group(const IntervalSummary* summaries, Index intervals,
                                    const SiteGroup& group, const Eigen::Ref<const Matrix>& x,
                                    IntervalSums* sums, Matrix& out) {
  const double* column = x.data() + group.first * x.outerStride();
  Pack state = {};
  Pack after;
  load_sites(column, x.outerStride(), group.count, after);
  for (Index j = 0; j < intervals; ++j) {
    const Pack before = after;
    load_sites(column + std::min(j + 1, x.rows() - 1), x.outerStride(), group.count, after);
    cross_interval(summaries[j], before, after, state, sums[j]);
  }
  gather_knots(summaries, sums, intervals, group, out);
}

/// Writes v'M v, for each column v of `modes`, to a group's columns of the (mode, site) `out`.
WINDCORE_KERNEL void diagonals_of_group(const IntervalSummary* summaries, Index intervals,
                                        const SiteGroup& group, const Matrix& modes, Matrix& out) {
  for (Index k = 0; k < modes.cols(); ++k) {
    Pack state = {};
    Pack total = {};
    for (Index j = 0; j < intervals; ++j) {
      const Pack before = Pack{} + modes(j, k);
      const Pack after = Pack{} + modes(std::min(j + 1, modes.rows() - 1), k);
      const Pack start = state;
      IntervalSums sums{};
      cross_interval(summaries[j], before, after, state, sums);
      total += sums.a * before + sums.b * after + sums.d * start;
    }
    // M is positive semidefinite, so a negative total is a rounding error.
    total = total > 0 ? total * group.active : Pack{};
    store_sites(total, out.rows(), group.count, &out(k, group.first));
  }
}

/// Writes the derivative of the filter's last state by each knot's value to a group's columns of
/// `out`. The recursion of `gather_knots` gives it, if the last interval's sums are set to the
/// derivatives of the end state, and all other sums to zero.
WINDCORE_KERNEL void states_of_group(const IntervalSummary* summaries, Index intervals,
                                     const SiteGroup& group, IntervalSums* sums, Matrix& out) {
  const IntervalSummary& last = summaries[intervals - 1];
  std::fill_n(sums, intervals, IntervalSums{});
  sums[intervals - 1] = {last.end_a, last.end_b, last.end_d};
  gather_knots(summaries, sums, intervals, group, out);
}

/// Sets `inverse` to 1 / √pivot for a Cholesky pivot. It is set to zero if the pivot is only a
/// rounding error of `diagonal`, the matrix entry from which it was computed.
WINDCORE_INLINE void invert_root(const Pack& pivot, const Pack& diagonal, Pack& inverse) {
  Pack root = pivot > 1e-14 * diagonal + 1e-200 ? pivot : Pack{} + kInfinity;
  for (int lane = 0; lane < kLanes; ++lane) root[lane] = std::sqrt(root[lane]);
  inverse = 1 / root;
}

/// Writes a draw from N(0, M) to a group's columns of `out`. Each interval's three sums are drawn
/// by a Cholesky factor of their 3 × 3 covariance, which may be singular, and are then combined.
WINDCORE_KERNEL void draw_group(const IntervalSummary* summaries, Index intervals,
                                const SiteGroup& group, const Eigen::Ref<const Matrix>& normals,
                                IntervalSums* sums, Matrix& out) {
  const Index stride = normals.outerStride();
  for (Index j = 0; j < intervals; ++j) {
    const IntervalSummary& summary = summaries[j];
    IntervalSums z{};
    const double* interval_normals = normals.data() + group.first * stride + 3 * j;
    load_sites(interval_normals, stride, group.count, z.a);
    load_sites(interval_normals + 1, stride, group.count, z.b);
    load_sites(interval_normals + 2, stride, group.count, z.d);
    IntervalSums inverse{};
    invert_root(summary.aa, summary.aa, inverse.a);
    const Pack ba = summary.ab * inverse.a;
    const Pack da = summary.ad * inverse.a;
    const Pack bb = summary.bb - ba * ba;
    invert_root(bb, summary.bb, inverse.b);
    const Pack db = (summary.bd - ba * da) * inverse.b;
    const Pack dd = summary.dd - da * da - db * db;
    invert_root(dd, summary.dd, inverse.d);
    sums[j] = {summary.aa * inverse.a * z.a, ba * z.a + bb * inverse.b * z.b,
               da * z.a + db * z.b + dd * inverse.d * z.d};
  }
  gather_knots(summaries, sums, intervals, group, out);
}

}  // namespace

SiteInformation::SiteInformation(const Eigen::Ref<const Matrix>& basis)
    : knots_(basis.cols()), starts_{0}, weights_(2, basis.rows()) {
  for (Index t = 0, knot = 0; t < basis.rows(); ++t) {
    // A new interval starts at the step where the earlier knot's weight has fallen to zero.
    for (; basis(t, knot) == 0; ++knot) starts_.push_back(t);
    weights_.col(t) << basis(t, knot), knot + 1 < knots_ ? basis(t, knot + 1) : 0;
  }
  starts_.push_back(basis.rows());
}

SiteInformation::FilteredSeries SiteInformation::filter(const Hyperparameters& hyper,
                                                        const GaussianData& data,
                                                        const std::vector<const Matrix*>& series) {
  active_ = data.active;
  irregular_sites_ = data.irregular_sites;
  blocks_.assign(packs_for(sites()), 0);
  Index blocks = 1;
  for (const Index site : irregular_sites_) {
    if (blocks_[site / kLanes] == 0) blocks_[site / kLanes] = blocks++;
  }
  summaries_.resize(intervals() * sizeof(IntervalSummary) / sizeof(double), blocks);
  end_variance_.resize(sites());
  const Index length = starts_.back();
  const Index count = std::ssize(series);
  FilteredSeries out{Matrix::Zero(count, count), {}, Matrix(sites(), count)};
  for (Index s = 0; s < count; ++s) out.projections.emplace_back(Matrix::Zero(knots_, sites()));

  // The first half is for the regular sites, and the second for the current group.
  PackBuffer<FilterStep> steps(2 * length);
  PackBuffer<WrappedPack> innovations(count * length);
  PackBuffer<IntervalSums> sums(intervals());
  const SeriesFilterJob job{series, starts_, hyper.local_rho, innovations.data(), sums.data()};
  const auto summaries = [&](Index block) {
    return reinterpret_cast<IntervalSummary*>(&summaries_(0, block));
  };
  FilterTotals common{};
  // The regular sites' filter runs as a group of one site, which fills all four lanes of block 0.
  run_filter(hyper, {data.common_extra_variance.data(), 1, 1}, starts_, weights_.data(),
             steps.data(), summaries(0), common);
  for (Index pack = 0; pack < std::ssize(blocks_); ++pack) {
    const SiteGroup group(active_, pack);
    const Index block = blocks_[pack];
    FilterStep* group_steps = steps.data() + (block > 0 ? length : 0);
    FilterTotals totals = common;
    if (block > 0) {
      run_filter(hyper, {data.extra_variance.data() + group.first, sites(), group.count}, starts_,
                 weights_.data(), group_steps, summaries(block), totals);
    }
    filter_group(job, group_steps, summaries(block), group, out);
    out.log_det += lane_sum(totals.log_det * group.active);
    store_sites(totals.variance, 1, group.count, &end_variance_(group.first));
  }
  return out;
}

// The site's summaries are copied to all lanes, which multiply four columns of the identity at a
// time.
Matrix SiteInformation::dense(const Vector& summaries) const {
  const Matrix in_all_lanes = summaries.transpose().replicate<kLanes, 1>();
  const Matrix identity = Matrix::Identity(knots_, knots_);
  const Vector all = Vector::Ones(knots_);
  Matrix result = Matrix::Zero(knots_, knots_);
  PackBuffer<IntervalSums> sums(intervals());
  for (Index pack = 0; pack * kLanes < knots_; ++pack) {
    multiply_group(summaries_in(in_all_lanes, 0), intervals(), SiteGroup(all, pack), identity,
                   sums.data(), result);
  }
  return result;
}

Vector SiteInformation::summaries_of(Index block, Index lane) const {
  return summaries_.col(block)(Eigen::seqN(lane, summaries_.rows() / kLanes, kLanes));
}

Matrix SiteInformation::common() const { return dense(summaries_of(0, 0)); }

Matrix SiteInformation::of_site(Index site) const {
  return active_(site) * dense(summaries_of(blocks_[site / kLanes], site % kLanes));
}

Matrix SiteInformation::typical() const {
  Vector sum = Vector::Zero(summaries_.rows() / kLanes);
  for (Index site = 0; site < sites(); ++site) {
    sum += active_(site) * summaries_of(blocks_[site / kLanes], site % kLanes);
  }
  return dense(sum / std::max(1.0, active_.sum()));
}

Matrix SiteInformation::times(const Eigen::Ref<const Matrix>& x) const {
  Matrix result = Matrix::Zero(knots_, sites());
  PackBuffer<IntervalSums> sums(intervals());
  for (Index pack = 0; pack < std::ssize(blocks_); ++pack) {
    multiply_group(summaries_in(summaries_, blocks_[pack]), intervals(), SiteGroup(active_, pack),
                   x, sums.data(), result);
  }
  return result;
}

Matrix SiteInformation::diagonals(const Matrix& modes) const {
  Matrix result(modes.cols(), sites());
  for (Index pack = 0; pack < std::ssize(blocks_); ++pack) {
    diagonals_of_group(summaries_in(summaries_, blocks_[pack]), intervals(),
                       SiteGroup(active_, pack), modes, result);
  }
  return result;
}

Matrix SiteInformation::root_times(const Eigen::Ref<const Matrix>& normals) const {
  Matrix result = Matrix::Zero(knots_, sites());
  PackBuffer<IntervalSums> sums(intervals());
  for (Index pack = 0; pack < std::ssize(blocks_); ++pack) {
    draw_group(summaries_in(summaries_, blocks_[pack]), intervals(), SiteGroup(active_, pack),
               normals, sums.data(), result);
  }
  return result;
}

Matrix SiteInformation::knot_states() const {
  Matrix result = Matrix::Zero(knots_, sites());
  PackBuffer<IntervalSums> sums(intervals());
  for (Index pack = 0; pack < std::ssize(blocks_); ++pack) {
    states_of_group(summaries_in(summaries_, blocks_[pack]), intervals(), SiteGroup(active_, pack),
                    sums.data(), result);
  }
  return result;
}

}  // namespace windcore
