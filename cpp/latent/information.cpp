#include "latent/information.hpp"

#include <algorithm>
#include <cmath>

#include "base/simd.hpp"

namespace windcore {
namespace {

// Within an interval, a, b and d are the innovations that one unit brings: of the knot before, of
// the knot after, and of the state at its start.

/// One step of a filter. a, b and d are multiplied by the innovation's precision.
struct Step {
  Pack keep, gain, precision, a, b, d;
};

/// One interval: the products of a, b and d, and the state that each leaves at the end.
struct Link {
  Pack aa, ab, ad, bb, bd, dd, end_a, end_b, end_d;
};

/// A series' products with a, b and d over one interval.
struct Sums {
  Pack a, b, d;
};

/// Room for `count` of a type that is made of packs.
template <class Item>
class Scratch {
 public:
  explicit Scratch(Index count) : values_(count * sizeof(Item) / sizeof(double)) {}
  Item* data() { return reinterpret_cast<Item*>(values_.data()); }

 private:
  Vector values_;
};

struct Lanes {  // gives a pack a name that templates keep its attributes under
  Pack value;
};

const Link* links_in(const Matrix& links, Index block) {
  return reinterpret_cast<const Link*>(links.col(block).data());
}

/// Of `count` sites, `stride` apart. The lanes beyond them repeat the last.
WINDCORE_INLINE void load_sites(const double* from, Index stride, Index count, Pack& out) {
  if (stride == 1 && count == kLanes) {
    out = *as_packs(from);
  } else {
    const auto at = [&](Index lane) { return from[std::min(lane, count - 1) * stride]; };
    out = Pack{at(0), at(1), at(2), at(3)};
  }
}

WINDCORE_INLINE void store_sites(const Pack& values, Index stride, Index count, double* to) {
#pragma GCC unroll 4
  for (int lane = 0; lane < kLanes; ++lane) {
    if (lane < count) to[lane * stride] = values[lane];
  }
}

/// Up to four sites that follow each other.
struct Group {
  Group(const Vector& all_active, Index pack)
      : first(pack * kLanes), count(std::min<Index>(kLanes, all_active.size() - first)) {
    for (int lane = 0; lane < count; ++lane) active[lane] = all_active(first + lane);
  }
  Index first, count;
  Pack active = {};
};

struct Pattern {
  const double* extra;  // (site, step), as in GaussianData
  Index stride, count;  // between steps, and of sites
};

struct Ends {
  Pack variance, log_det;
};

WINDCORE_KERNEL void run_filter(const Hyper& hyper, const Pattern& pattern,
                                const std::vector<Index>& starts, const double* weights,
                                Step* __restrict steps, Link* __restrict links, Ends& ends) {
  const double rho = hyper.local_rho;
  const double noise = hyper.noise_sd * hyper.noise_sd;
  const double shock = hyper.local_sd * hyper.local_sd * (1 - rho) * (1 + rho);
  const Pack ones = Pack{} + 1;
  Pack variance = ones * hyper.local_sd * hyper.local_sd;
  Pack product = ones;  // of variances, so that logarithms are rare
  ends.log_det = Pack{};
  for (Index j = 0; j + 1 < std::ssize(starts); ++j) {
    Link link{};
    link.end_d = ones;
    for (Index t = starts[j]; t < starts[j + 1]; ++t) {
      Pack error;
      load_sites(pattern.extra + t * pattern.stride, 1, pattern.count, error);
      error += noise;
      const Pack predicted = rho * rho * variance + shock;
      const Pack precision = 1 / (predicted + error);
      const Pack gain = predicted * precision;
      variance = error < kInfinity ? predicted * error * precision : predicted;
      product *= error < kInfinity ? 2 * std::numbers::pi * (predicted + error) : ones;
      const Pack a = weights[2 * t] - rho * link.end_a;
      const Pack b = weights[2 * t + 1] - rho * link.end_b;
      const Pack d = -rho * link.end_d;
      const Step step{rho - gain * rho, gain,          precision,
                      precision * a,    precision * b, precision * d};
      steps[t] = step;
      link.aa += step.a * a;
      link.ab += step.a * b;
      link.ad += step.a * d;
      link.bb += step.b * b;
      link.bd += step.b * d;
      link.dd += step.d * d;
      link.end_a = step.keep * link.end_a + gain * weights[2 * t];
      link.end_b = step.keep * link.end_b + gain * weights[2 * t + 1];
      link.end_d *= step.keep;
      if (t % 4 != 3) continue;
      link.end_d = link.end_d * link.end_d < 1e-60 ? Pack{} : link.end_d;  // no slow subnormals
      const auto far = (product < 1e-100) | (product > 1e100);
      if ((far[0] | far[1] | far[2] | far[3]) == 0) continue;
      for (int lane = 0; lane < kLanes; ++lane) ends.log_det[lane] += std::log(product[lane]);
      product = ones;
    }
    links[j] = link;
  }
  for (int lane = 0; lane < kLanes; ++lane) ends.log_det[lane] += std::log(product[lane]);
  ends.variance = variance;
}

/// From the intervals' sums to B'R⁻¹y, which it writes to the group's columns of a zeroed `out`.
WINDCORE_INLINE void gather_knots(const Link* links, const Sums* sums, Index intervals,
                                  const Group& group, Matrix& out) {
  Pack later = {};  // what the state at an interval's end does to all that follows
  Pack knot = {};
  for (Index j = intervals - 1; j >= -1; --j) {
    if (j >= 0) knot += sums[j].b + links[j].end_b * later;
    if (j + 1 < out.rows())
      store_sites(knot * group.active, out.rows(), group.count, &out(j + 1, group.first));
    if (j < 0) break;
    knot = sums[j].a + links[j].end_a * later;
    later = sums[j].d + links[j].end_d * later;
  }
}

/// The sums of the series B x over one interval. It moves `state` to the interval's end.
WINDCORE_INLINE void cross(const Link& link, const Pack& before, const Pack& after, Pack& state,
                           Sums& sums) {
  sums.a = link.aa * before + link.ab * after + link.ad * state;
  sums.b = link.ab * before + link.bb * after + link.bd * state;
  sums.d = link.ad * before + link.bd * after + link.dd * state;
  state = link.end_a * before + link.end_b * after + link.end_d * state;
}

struct Reduction {
  const std::vector<const Matrix*>& series;
  const std::vector<Index>& starts;
  double rho;
  Lanes* innovations;  // (series, step)
  Sums* sums;
};

WINDCORE_KERNEL void reduce_group(const Reduction& job, const Step* steps, const Link* links,
                                  const Group& group, SiteInformation::Reduced& out) {
  const Index length = job.starts.back();
  const Index intervals = std::ssize(job.starts) - 1;
  const Index sites = out.states.rows();
  const Index count = group.count;
  const double rho = job.rho;
  for (Index s = 0; s < std::ssize(job.series); ++s) {
    const double* values = job.series[s]->data() + group.first;
    Lanes* innovations = job.innovations + s * length;
    Pack state = {};
    Pack square = {};
    for (Index j = 0; j < intervals; ++j) {
      Sums sums{};
      for (Index t = job.starts[j], end = job.starts[j + 1]; t < end; ++t) {
        __builtin_prefetch(values + t * sites + 16);  // the processor does not foresee this stride
        Pack value;
        load_sites(values + t * sites, 1, count, value);
        const Pack innovation = value - rho * state;
        state = steps[t].keep * state + steps[t].gain * value;
        innovations[t].value = innovation;
        square += steps[t].precision * innovation * innovation;
        sums.a += steps[t].a * innovation;
        sums.b += steps[t].b * innovation;
        sums.d += steps[t].d * innovation;
      }
      job.sums[j] = sums;
    }
    store_sites(state * group.active, 1, count, &out.states(group.first, s));
    gather_knots(links, job.sums, intervals, group, out.projections[s]);
    out.products(s, s) += lane_sum(square * group.active);
    for (Index other = 0; other < s; ++other) {
      const Lanes* theirs = job.innovations + other * length;
      Pack sum = {};
      for (Index t = 0; t < length; ++t)
        sum += steps[t].precision * innovations[t].value * theirs[t].value;
      out.products(other, s) = out.products(s, other) += lane_sum(sum * group.active);
    }
  }
}

WINDCORE_KERNEL void multiply_group(const Link* links, Index intervals, const Group& group,
                                    const Eigen::Ref<const Matrix>& x, Sums* sums, Matrix& out) {
  const double* column = x.data() + group.first * x.outerStride();
  Pack state = {};
  Pack after;
  load_sites(column, x.outerStride(), group.count, after);
  for (Index j = 0; j < intervals; ++j) {
    const Pack before = after;
    load_sites(column + std::min(j + 1, x.rows() - 1), x.outerStride(), group.count, after);
    cross(links[j], before, after, state, sums[j]);
  }
  gather_knots(links, sums, intervals, group, out);
}

WINDCORE_KERNEL void diagonals_of_group(const Link* links, Index intervals, const Group& group,
                                        const Matrix& modes, Matrix& out) {
  for (Index k = 0; k < modes.cols(); ++k) {
    Pack state = {};
    Pack total = {};
    for (Index j = 0; j < intervals; ++j) {
      const Pack before = Pack{} + modes(j, k);
      const Pack after = Pack{} + modes(std::min(j + 1, modes.rows() - 1), k);
      const Pack start = state;
      Sums sums{};
      cross(links[j], before, after, state, sums);
      total += sums.a * before + sums.b * after + sums.d * start;
    }
    total = total > 0 ? total * group.active : Pack{};
    store_sites(total, out.rows(), group.count, &out(k, group.first));
  }
}

/// The last interval's sums are set to what it leaves in the state, and the others' to nothing.
WINDCORE_KERNEL void states_of_group(const Link* links, Index intervals, const Group& group,
                                     Sums* sums, Matrix& out) {
  const Link& last = links[intervals - 1];
  std::fill_n(sums, intervals, Sums{});
  sums[intervals - 1] = {last.end_a, last.end_b, last.end_d};
  gather_knots(links, sums, intervals, group, out);
}

/// Sets `inverse` to 1 / √pivot, or to zero where rounding is all that is left of `whole`.
WINDCORE_INLINE void invert_root(const Pack& pivot, const Pack& whole, Pack& inverse) {
  Pack root = pivot > 1e-14 * whole + 1e-200 ? pivot : Pack{} + kInfinity;
  for (int lane = 0; lane < kLanes; ++lane) root[lane] = std::sqrt(root[lane]);
  inverse = 1 / root;
}

/// Draws each interval's sums with their 3 × 3 covariance, which may be singular.
WINDCORE_KERNEL void draw_group(const Link* links, Index intervals, const Group& group,
                                const Eigen::Ref<const Matrix>& normals, Sums* sums, Matrix& out) {
  const Index stride = normals.outerStride();
  for (Index j = 0; j < intervals; ++j) {
    const Link& link = links[j];
    Sums z{};
    const double* own = normals.data() + group.first * stride + 3 * j;
    load_sites(own, stride, group.count, z.a);
    load_sites(own + 1, stride, group.count, z.b);
    load_sites(own + 2, stride, group.count, z.d);
    Sums inverse{};
    invert_root(link.aa, link.aa, inverse.a);
    const Pack ba = link.ab * inverse.a;
    const Pack da = link.ad * inverse.a;
    const Pack bb = link.bb - ba * ba;
    invert_root(bb, link.bb, inverse.b);
    const Pack db = (link.bd - ba * da) * inverse.b;
    const Pack dd = link.dd - da * da - db * db;
    invert_root(dd, link.dd, inverse.d);
    sums[j] = {link.aa * inverse.a * z.a, ba * z.a + bb * inverse.b * z.b,
               da * z.a + db * z.b + dd * inverse.d * z.d};
  }
  gather_knots(links, sums, intervals, group, out);
}

}  // namespace

SiteInformation::SiteInformation(const Eigen::Ref<const Matrix>& basis)
    : knots_(basis.cols()), starts_{0}, weights_(2, basis.rows()) {
  for (Index t = 0, knot = 0; t < basis.rows(); ++t) {
    for (; basis(t, knot) == 0; ++knot) starts_.push_back(t);
    weights_.col(t) << basis(t, knot), knot + 1 < knots_ ? basis(t, knot + 1) : 0;
  }
  starts_.push_back(basis.rows());
}

SiteInformation::Reduced SiteInformation::filter(const Hyper& hyper, const GaussianData& data,
                                                 const std::vector<const Matrix*>& series) {
  active_ = data.active;
  own_ = data.own;
  blocks_.assign((sites() + kLanes - 1) / kLanes, 0);
  Index blocks = 1;
  for (const Index site : own_) {
    if (blocks_[site / kLanes] == 0) blocks_[site / kLanes] = blocks++;
  }
  links_.resize(intervals() * sizeof(Link) / sizeof(double), blocks);
  end_variance_.resize(sites());
  const Index length = starts_.back();
  const Index count = std::ssize(series);
  Reduced out{Matrix::Zero(count, count), {}, Matrix(sites(), count)};
  for (Index s = 0; s < count; ++s) out.projections.emplace_back(Matrix::Zero(knots_, sites()));

  Scratch<Step> steps(2 * length);  // the common ones, and those of the group at hand
  Scratch<Lanes> innovations(count * length);
  Scratch<Sums> sums(intervals());
  const Reduction job{series, starts_, hyper.local_rho, innovations.data(), sums.data()};
  const auto links = [&](Index block) { return reinterpret_cast<Link*>(&links_(0, block)); };
  Ends common{};
  run_filter(hyper, {data.common.data(), 1, 1}, starts_, weights_.data(), steps.data(), links(0),
             common);
  for (Index pack = 0; pack < std::ssize(blocks_); ++pack) {
    const Group group(active_, pack);
    const Index block = blocks_[pack];
    Step* chosen = steps.data() + (block > 0 ? length : 0);
    Ends ends = common;
    if (block > 0) {
      run_filter(hyper, {data.extra.data() + group.first, sites(), group.count}, starts_,
                 weights_.data(), chosen, links(block), ends);
    }
    reduce_group(job, chosen, links(block), group, out);
    out.log_det += lane_sum(ends.log_det * group.active);
    store_sites(ends.variance, 1, group.count, &end_variance_(group.first));
  }
  return out;
}

// Four columns of the identity go through one site's links together.
Matrix SiteInformation::dense(const Vector& links) const {
  const Matrix spread = links.transpose().replicate<kLanes, 1>();
  const Matrix identity = Matrix::Identity(knots_, knots_);
  const Vector all = Vector::Ones(knots_);
  Matrix result = Matrix::Zero(knots_, knots_);
  Scratch<Sums> sums(intervals());
  for (Index pack = 0; pack * kLanes < knots_; ++pack) {
    multiply_group(links_in(spread, 0), intervals(), Group(all, pack), identity, sums.data(),
                   result);
  }
  return result;
}

Vector SiteInformation::links_of(Index block, Index lane) const {
  return links_.col(block)(Eigen::seqN(lane, links_.rows() / kLanes, kLanes));
}

Matrix SiteInformation::common() const { return dense(links_of(0, 0)); }

Matrix SiteInformation::at(Index site) const {
  return active_(site) * dense(links_of(blocks_[site / kLanes], site % kLanes));
}

Matrix SiteInformation::typical() const {
  Vector sum = Vector::Zero(links_.rows() / kLanes);
  for (Index site = 0; site < sites(); ++site) {
    sum += active_(site) * links_of(blocks_[site / kLanes], site % kLanes);
  }
  return dense(sum / std::max(1.0, active_.sum()));
}

Matrix SiteInformation::times(const Eigen::Ref<const Matrix>& x) const {
  Matrix result = Matrix::Zero(knots_, sites());
  Scratch<Sums> sums(intervals());
  for (Index pack = 0; pack < std::ssize(blocks_); ++pack) {
    multiply_group(links_in(links_, blocks_[pack]), intervals(), Group(active_, pack), x,
                   sums.data(), result);
  }
  return result;
}

Matrix SiteInformation::diagonals(const Matrix& modes) const {
  Matrix result(modes.cols(), sites());
  for (Index pack = 0; pack < std::ssize(blocks_); ++pack) {
    diagonals_of_group(links_in(links_, blocks_[pack]), intervals(), Group(active_, pack), modes,
                       result);
  }
  return result;
}

Matrix SiteInformation::root_times(const Eigen::Ref<const Matrix>& normals) const {
  Matrix result = Matrix::Zero(knots_, sites());
  Scratch<Sums> sums(intervals());
  for (Index pack = 0; pack < std::ssize(blocks_); ++pack) {
    draw_group(links_in(links_, blocks_[pack]), intervals(), Group(active_, pack), normals,
               sums.data(), result);
  }
  return result;
}

Matrix SiteInformation::knot_states() const {
  Matrix result = Matrix::Zero(knots_, sites());
  Scratch<Sums> sums(intervals());
  for (Index pack = 0; pack < std::ssize(blocks_); ++pack) {
    states_of_group(links_in(links_, blocks_[pack]), intervals(), Group(active_, pack), sums.data(),
                    result);
  }
  return result;
}

}  // namespace windcore
