// Solves one ridge regression for each site (wind farm), which predicts its change in power over
// one and four hours (the "leads") from trends at the sites around it. The predictions tell
// windcore's short-range neural networks what is coming from upwind.
//
// The design matrix X has a row for each "origin", a past time from which to predict. Its columns
// are three trends, or "terms", for each "member": the site itself and its neighbours. y holds the
// changes that followed. The origins are split into "folds" for cross-validation. X'X and X'y are
// summed fold by fold, so the fit without a fold needs only a subtraction and one more solve.
#include "adaptive/upwind.hpp"

#include <algorithm>
#include <numeric>
#include <vector>

#include "base/floats.hpp"
#include "network/product.hpp"

namespace windcore {
namespace {

constexpr Index kUpwindLeads = kUpwindHours.size();
constexpr double kLiveHours = 2;
constexpr float kQuickTrendGain = 3;  // brings the quickest trend to the size of the others

/// Writes a site's three trends, from the running statistics in its `state`. They are its last
/// reading less its running means with half-lives of 30 minutes, 8 hours and 14 days. They fade to
/// zero when the site stops reporting or stands idle.
void write_terms(const float* state, double step_hours, float* out) {
  const float live = liveness(state, step_hours);
  out[0] = live * kQuickTrendGain * (state[kLevel] - state[kAverages]);
  out[1] = live * (state[kLevel] - state[kAverages + 2]);
  out[2] = live * (state[kLevel] - state[kAverages + 4]);
}

/// The regression of a site has the site itself as member 0, and then its neighbours.
Index member_of(const IndexRows& neighbours, Index site, Index member) {
  return member == 0 ? site : neighbours(site, member - 1);
}

void check_states(const FloatView& states, const IndexRows& neighbours) {
  const Index sites = neighbours.rows();
  require(sites > 0 && states.cols() == kStateVariables && states.rows() % sites == 0 &&
              (neighbours.array() >= 0).all() && (neighbours.array() < sites).all(),
          "the states and the neighbours must cover the same sites");
}

/// Gaussian elimination on the upper triangle of a symmetric positive definite matrix, with the
/// right-hand sides as further columns. What it leaves below the diagonal has no meaning.
WINDCORE_KERNEL void eliminate(float* system, Index size, Index width) {
  for (Index k = 0; k < size; ++k) {
    const float* pivot_row = system + k * width;
    const float inverse = 1 / pivot_row[k];
    for (Index i = k + 1; i < size; ++i) {
      const float factor = pivot_row[i] * inverse;
      // Start at the vector of eight floats that holds the diagonal. `width` is a multiple of 16.
      for (Index j = i / 8 * 8; j < width; j += 8)
        *as_floats(system + i * width + j) -= factor * *as_floats(pivot_row + j);
    }
  }
}

/// Returns the (regressor, lead) solution of the normal equations [X'X + penalty I | X'y].
Eigen::MatrixXf solve_normal_equations(FloatRows system, Index size) {
  eliminate(system.data(), size, system.cols());
  Eigen::MatrixXf solution(size, kUpwindLeads);
  for (Index lead = 0; lead < kUpwindLeads; ++lead) {
    for (Index k = size - 1; k >= 0; --k) {
      const Index known = size - 1 - k;
      const float rest = system.row(k).segment(k + 1, known).dot(solution.col(lead).tail(known));
      solution(k, lead) = (system(k, size + lead) - rest) / system(k, k);
    }
  }
  return solution;
}

/// Returns the upper triangle of R'R for the (count, width) matrix R in `rows`, in whole blocks of
/// 16 columns. With R = [X | y], that holds both X'X and X'y.
FloatRows upper_gram(const float* rows, Index count, Index width) {
  FloatRows gram = FloatRows::Zero(width, width);
  for (Index j = 0; j < width; j += 16)
    multiply({rows, 1, width}, j + 16, rows + j, count, 16, &gram(0, j), {.stride = width});
  return gram;
}

}  // namespace

float liveness(const float* state, double step_hours) {
  const double hours = (state[kAge] + state[kIdle]) * step_hours;
  return state[kCount] > 0 ? static_cast<float>(std::max(0., 1 - hours / kLiveHours)) : 0;
}

UpwindFit fit_upwind(const FloatView& states, const FloatView& changes,
                     std::span<const Index> folds, const IndexRows& neighbours, double step_hours,
                     float penalty, const Control& control) {
  check_states(states, neighbours);
  const Index sites = neighbours.rows();
  const Index origins = std::ssize(folds);
  require(origins > 0 && states.rows() == origins * sites && changes.rows() == states.rows() &&
              changes.cols() == kUpwindLeads && penalty > 0,
          "each origin needs a fold, and each site's state and changes");
  std::vector<Index> order(origins);  // of the origins, fold by fold
  std::iota(order.begin(), order.end(), 0);
  std::ranges::sort(order, {}, [&](Index origin) { return std::pair(folds[origin], origin); });
  std::vector<Index> bounds{0};  // where each fold starts in `order`, and where the last one ends
  for (Index i = 1; i <= origins; ++i) {
    if (i == origins || folds[order[i]] != folds[order[i - 1]]) bounds.push_back(i);
  }
  FloatRows terms(sites, origins * kUpwindTerms);
  for (Index i = 0; i < origins; ++i) {
    for (Index site = 0; site < sites; ++site)
      write_terms(states.row(order[i] * sites + site).data(), step_hours,
                  &terms(site, i * kUpwindTerms));
  }

  const Index members = neighbours.cols() + 1;
  const Index size = members * kUpwindTerms;
  // The regressors and the outcomes are padded to a multiple of 16 columns, as `multiply` needs.
  const Index width = (size + kUpwindLeads + 15) / 16 * 16;
  UpwindFit fit{FloatRows(sites, size * kUpwindLeads), FloatRows(states.rows(), kUpwindLeads)};
  control.parallel_for(sites, [&](Index site, int) {
    FloatRows design = FloatRows::Zero(origins, width);  // the regressors, then the outcomes
    FloatRows known(origins, width);  // the same, without the origins whose outcomes are unknown
    std::vector<FloatRows> grams;
    FloatRows whole = penalty * FloatRows::Identity(width, width);
    for (Index fold = 0; fold + 1 < std::ssize(bounds); ++fold) {
      Index count = 0;
      for (Index i = bounds[fold]; i < bounds[fold + 1]; ++i) {
        for (Index member = 0; member < members; ++member) {
          design.row(i).segment<kUpwindTerms>(member * kUpwindTerms) =
              terms.row(member_of(neighbours, site, member))
                  .segment<kUpwindTerms>(i * kUpwindTerms);
        }
        const auto outcomes = changes.row(order[i] * sites + site);
        design.row(i).segment<kUpwindLeads>(size) = outcomes;
        if (!outcomes.hasNaN()) known.row(count++) = design.row(i);
      }
      whole += grams.emplace_back(upper_gram(known.data(), count, width));
    }
    for (Index fold = 0; fold < std::ssize(grams); ++fold) {
      const Eigen::MatrixXf others = solve_normal_equations(whole - grams[fold], size);
      for (Index i = bounds[fold]; i < bounds[fold + 1]; ++i)
        fit.held_out.row(order[i] * sites + site) = design.row(i).head(size).lazyProduct(others);
    }
    FloatOutput(&fit.coefficients(site, 0), size, kUpwindLeads) =
        solve_normal_equations(whole, size);
  });
  return fit;
}

FloatRows predict_upwind(const FloatView& coefficients, const FloatView& states,
                         const IndexRows& neighbours, double step_hours) {
  check_states(states, neighbours);
  const Index sites = neighbours.rows();
  const Index members = neighbours.cols() + 1;
  require(coefficients.size() == sites * members * kUpwindTerms * kUpwindLeads,
          "each site needs coefficients for itself and each neighbour");
  FloatRows changes(states.rows(), kUpwindLeads);
  FloatRows terms(sites, kUpwindTerms);
  for (Index first = 0; first < states.rows(); first += sites) {
    for (Index site = 0; site < sites; ++site)
      write_terms(states.row(first + site).data(), step_hours, &terms(site, 0));
    const float* next = coefficients.data();
    for (Index site = 0; site < sites; ++site) {
      std::array<float, kUpwindLeads> sums{};
      for (Index member = 0; member < members; ++member) {
        const float* lent = &terms(member_of(neighbours, site, member), 0);
        for (Index term = 0; term < kUpwindTerms; ++term) {
          for (float& sum : sums) sum += lent[term] * *next++;
        }
      }
      std::ranges::copy(sums, &changes(first + site, 0));
    }
  }
  return changes;
}

}  // namespace windcore
