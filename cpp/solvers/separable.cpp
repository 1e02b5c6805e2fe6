// With (B'R⁻¹B) V = C⁻¹ V Λ and V'C⁻¹V = I, the field's modes in time are independent a posteriori,
// with precisions P_k = Q + λ_k A'A = L_k L_k'. A site with gaps of its own knows less: its V'M_iV
// is Λ − Z_i Z_i', where Z_i has a few columns for each gap. With U = L⁻¹A'Z, the whitened
// precision is I − U U', and all that differs follows from the small core I − U'U.
#include "linalg/dense.hpp"
#include "solvers/field_solver.hpp"
#include "solvers/modes.hpp"
#include "solvers/site_columns.hpp"

namespace windcore {
namespace {

constexpr double kNegligibleLoss = 1e-13;  // of the information: the rounding error of a difference

/// out(a, b) = −Σ_k left(k, a) covariance(k) right(k, b).
WINDCORE_KERNEL void core_block(const Pack* left, Index rows, const Pack* right, Index columns,
                                const Pack* covariance, Index packs, Pack* __restrict scaled,
                                double* __restrict out, Index stride) {
  for (Index b = 0; b < columns; ++b) {
    for (Index p = 0; p < packs; ++p) scaled[p] = covariance[p] * right[b * packs + p];
    for (Index a = 0; a < rows; ++a) {
      Pack sum = {};
      for (Index p = 0; p < packs; ++p) sum -= left[a * packs + p] * scaled[p];
      out[b * stride + a] = lane_sum(sum);
    }
  }
}

class SeparableSolver final : public FieldSolver {
 public:
  SeparableSolver(const SpatialField& field, Index knots, const std::vector<Index>& own,
                  LaneCholesky::Keep keep)
      : field_(field), systems_(field, knots, keep), columns_(field, own, systems_.lanes()) {}

  std::optional<Matrix> condition(const Hyper& hyper, const SiteInformation& information,
                                  const Fields& g, const Fields& /*guesses*/) override {
    const Matrix common = information.common();
    const auto modes = Modes::of(common, hyper.field_rho);
    if (!modes) return std::nullopt;
    modes_ = systems_.padded(modes->vectors);
    systems_.set_strengths(modes->strengths, information.active());
    const Index count = std::ssize(g);
    white_.resize(lanes(), vertices() * count);
    for (Index a = 0; a < count; ++a) field_.to_vertices(to_modes(g[a]), side(white_, a));
    if (solves_at_once()) solved_.resizeLike(white_);
    const auto with_factor = [&](Index pack) {
      columns_.solve(systems_.factors(), pack);
      if (!solves_at_once()) return;
      solved_.middleRows<kLanes>(kLanes * pack) = white_.middleRows<kLanes>(kLanes * pack);
      systems_.factors().solve_upper(pack, solved_);
    };
    if (!systems_.factorise(Matern(hyper.field_sd, hyper.field_range_km), white_, with_factor)) {
      return std::nullopt;
    }
    find_losses(common, information);
    if (!factorise_core()) return std::nullopt;
    log_det_ = systems_.log_det() + 2 * core_.diagonal().array().log().sum();
    lost_.resize(rank(), count);
    for (Index a = 0; a < count; ++a) lost_.col(a) = to_core(side(white_, a));
    if (rank() > 0) core_.triangularView<Eigen::Lower>().solveInPlace(lost_);
    Matrix products = lost_.transpose().lazyProduct(lost_);
    for (Index a = 0; a < count; ++a) {
      for (Index b = 0; b <= a; ++b) products(b, a) = products(a, b) += dot(a, b);
    }
    return products;
  }

  std::vector<Matrix> solutions() override {
    if (!solves_at_once()) {
      solved_ = white_;
      add_losses(lost_, solved_);
      systems_.factors().solve_upper(solved_);
    }
    return at_sites(solved_);
  }

  [[nodiscard]] Index draw_size() const override { return lanes() * vertices() + rank(); }

  // (I − U U')⁻¹ = I + U (I − U'U)⁻¹ U', so a draw is the sum of two independent ones.
  std::vector<Matrix> draw(Matrix& normals, double /*tolerance*/) override {
    const Index count = normals.cols();
    const Matrix own = normals.bottomRows(rank());
    if (rank() > 0) normals = normals.topRows(lanes() * vertices()).eval();
    Eigen::Map<Matrix> white(normals.data(), lanes(), vertices() * count);
    add_losses(own, white);
    systems_.factors().solve_upper(white);
    return at_sites(white);
  }

  std::vector<Matrix> site_covariances(const Control& control) override {
    std::vector<Matrix> covariances(columns_.count());
    control.parallel_for(columns_.count(), [&](Index i, int) {
      Matrix cross(lanes(), rank());
      Vector covariance(lanes());
      for (Index j = 0; j < columns_.count(); ++j) {
        columns_.covariance(i, j, covariance.data());
        cross.middleCols(starts_[j], width(j)) = covariance.asDiagonal() * loss(j);
      }
      Matrix white = product(modes_, cross).transpose();
      if (rank() > 0) core_.triangularView<Eigen::Lower>().solveInPlace(white);
      columns_.covariance(i, i, covariance.data());
      covariances[i] = product(white.transpose(), white) +
                       product(modes_ * covariance.asDiagonal(), modes_.transpose());
    });
    return covariances;
  }

 private:
  [[nodiscard]] Index lanes() const { return systems_.lanes(); }
  [[nodiscard]] Index vertices() const { return field_.vertices(); }
  [[nodiscard]] Index rank() const { return losses_.cols(); }
  [[nodiscard]] Index width(Index site) const { return starts_[site + 1] - starts_[site]; }
  [[nodiscard]] Eigen::Ref<const Matrix> loss(Index site) const {
    return losses_.middleCols(starts_[site], width(site));
  }
  [[nodiscard]] Eigen::Ref<Matrix> side(Eigen::Ref<Matrix> sides, Index a) const {
    return sides.middleCols(a * vertices(), vertices());
  }
  [[nodiscard]] double dot(Index a, Index b) const {
    const Index size = lanes() * vertices();
    const Eigen::Map<const Matrix> white(white_.data(), size, white_.size() / size);
    return white.col(a).dot(white.col(b));
  }
  /// The solutions need a pack's factor in full precision, which is gone after the next.
  [[nodiscard]] bool solves_at_once() const {
    return systems_.factors().keeps() == LaneCholesky::Keep::rounded;
  }

  [[nodiscard]] std::vector<Matrix> at_sites(const Eigen::Ref<Matrix>& sides) const {
    std::vector<Matrix> fields(sides.cols() / vertices());
    for (Index a = 0; a < std::ssize(fields); ++a) fields[a] = field_.to_sites(side(sides, a));
    return fields;
  }

  void find_losses(const Matrix& common, const SiteInformation& information) {
    std::vector<Matrix> roots;
    starts_ = {0};
    for (const Index site : information.own()) {
      roots.push_back(semidefinite_root(common - information.at(site),
                                        kNegligibleLoss * common.diagonal().maxCoeff()));
      starts_.push_back(starts_.back() + roots.back().cols());
    }
    Matrix all(common.rows(), starts_.back());
    for (Index i = 0; i < std::ssize(roots); ++i) all.middleCols(starts_[i], width(i)) = roots[i];
    losses_ = to_modes(all);
  }

  bool factorise_core() {
    core_.setZero(rank(), rank());
    Matrix work(lanes(), 2);
    for (Index j = 0; j < columns_.count(); ++j) {
      for (Index i = j; i < columns_.count(); ++i) {
        if (width(i) == 0 || width(j) == 0) continue;
        columns_.covariance(i, j, work.data());
        core_block(as_packs(&losses_(0, starts_[i])), width(i), as_packs(&losses_(0, starts_[j])),
                   width(j), as_packs(work.data()), lanes() / kLanes, as_packs(&work(0, 1)),
                   &core_(starts_[i], starts_[j]), rank());
      }
    }
    core_.diagonal().array() += 1;
    return factorise_in_place(core_);
  }

  /// U'x.
  [[nodiscard]] Vector to_core(const Eigen::Ref<const Matrix>& x) const {
    const Matrix at_own = columns_.at_sites(x);
    Vector result(rank());
    for (Index i = 0; i < columns_.count(); ++i) {
      result.segment(starts_[i], width(i)) = loss(i).transpose().lazyProduct(at_own.col(i));
    }
    return result;
  }

  /// Adds U K⁻ᵀ y to each side, where K K' is the core.
  void add_losses(Matrix y, const Eigen::Ref<Matrix>& sides) const {
    if (rank() == 0) return;
    core_.triangularView<Eigen::Lower>().transpose().solveInPlace(y);
    Matrix at_own(lanes(), columns_.count());
    for (Index a = 0; a < y.cols(); ++a) {
      for (Index i = 0; i < columns_.count(); ++i) {
        at_own.col(i) = loss(i).lazyProduct(y.col(a).segment(starts_[i], width(i)));
      }
      columns_.add(at_own, side(sides, a));
    }
  }

  const SpatialField& field_;
  ModeSystems systems_;
  SiteColumns columns_;
  Matrix losses_;              // Z: (mode, rank), site after site
  std::vector<Index> starts_;  // of each own site's columns in it
  Matrix core_;                // its Cholesky factor K
  Matrix white_, solved_;      // (mode, vertex × series): L⁻¹A'V'g, and the solutions
  Matrix lost_;                // (rank, series): K⁻¹U' white
};

}  // namespace

std::unique_ptr<FieldSolver> make_separable_solver(const SpatialField& field, Index knots,
                                                   const std::vector<Index>& own,
                                                   LaneCholesky::Keep keep) {
  return std::make_unique<SeparableSolver>(field, knots, own, keep);
}

}  // namespace windcore
