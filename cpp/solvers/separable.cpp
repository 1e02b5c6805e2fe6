// With (B'R⁻¹B) V = C⁻¹ V Λ and V'C⁻¹V = I, the field's modes in time are independent a posteriori,
// with precisions P_k = Q + λ_k A'A. A site with gaps of its own knows less: its V'M_iV
// is Λ − Z_i Z_i', where Z_i has a few columns for each gap. With U = W Z, the whitened
// precision is I − U U', and all that differs follows from the small core I − U'U.
#include <utility>

#include "linalg/dense.hpp"
#include "solvers/field_solver.hpp"
#include "solvers/modes.hpp"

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
  explicit SeparableSolver(std::unique_ptr<ModeSpace> space) : space_(std::move(space)) {}

  std::optional<Matrix> condition(const Hyper& hyper, const SiteInformation& information,
                                  const Fields& g, const Fields& /*guesses*/) override {
    const Matrix common = information.common();
    const auto modes = Modes::of(common, hyper.field_rho);
    if (!modes) return std::nullopt;
    modes_ = padded(modes->vectors, lanes());
    const Index count = std::ssize(g);
    std::vector<Matrix> sides(count);
    for (Index a = 0; a < count; ++a) sides[a] = to_modes(g[a]);
    if (!space_->factorise(Matern(hyper.field_sd, hyper.field_range_km), modes->strengths,
                           information.active(), sides, white_)) {
      return std::nullopt;
    }
    find_losses(common, information);
    if (!factorise_core()) return std::nullopt;
    log_det_ = space_->log_det() + 2 * core_.diagonal().array().log().sum();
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
    Matrix white = white_;
    add_losses(lost_, white);
    return space_->solutions(std::move(white));
  }

  [[nodiscard]] Index draw_size() const override { return lanes() * unknowns() + rank(); }

  // (I − U U')⁻¹ = I + U (I − U'U)⁻¹ U', so a draw is the sum of two independent ones.
  std::vector<Matrix> draw(Matrix& normals, double /*tolerance*/) override {
    const Index count = normals.cols();
    const Matrix own = normals.bottomRows(rank());
    if (rank() > 0) normals = normals.topRows(lanes() * unknowns()).eval();
    Eigen::Map<Matrix> white(normals.data(), lanes(), unknowns() * count);
    add_losses(own, white);
    return space_->at_sites(white);
  }

  std::vector<Matrix> site_covariances(const Control& control) override {
    std::vector<Matrix> covariances(own_sites());
    control.parallel_for(own_sites(), [&](Index i, int) {
      Matrix cross(lanes(), rank());
      Vector covariance(lanes());
      for (Index j = 0; j < own_sites(); ++j) {
        space_->covariance(i, j, covariance.data());
        cross.middleCols(starts_[j], width(j)) = covariance.asDiagonal() * loss(j);
      }
      Matrix white = product(modes_, cross).transpose();
      if (rank() > 0) core_.triangularView<Eigen::Lower>().solveInPlace(white);
      space_->covariance(i, i, covariance.data());
      covariances[i] = product(white.transpose(), white) +
                       product(modes_ * covariance.asDiagonal(), modes_.transpose());
    });
    return covariances;
  }

 private:
  [[nodiscard]] Index lanes() const { return space_->lanes(); }
  [[nodiscard]] Index unknowns() const { return space_->size(); }
  [[nodiscard]] Index own_sites() const { return std::ssize(starts_) - 1; }
  [[nodiscard]] Index rank() const { return losses_.cols(); }
  [[nodiscard]] Index width(Index site) const { return starts_[site + 1] - starts_[site]; }
  [[nodiscard]] Eigen::Ref<const Matrix> loss(Index site) const {
    return losses_.middleCols(starts_[site], width(site));
  }
  [[nodiscard]] Eigen::Ref<Matrix> side(Eigen::Ref<Matrix> sides, Index a) const {
    return sides.middleCols(a * unknowns(), unknowns());
  }
  [[nodiscard]] double dot(Index a, Index b) const {
    const Index size = lanes() * unknowns();
    const Eigen::Map<const Matrix> white(white_.data(), size, white_.size() / size);
    return white.col(a).dot(white.col(b));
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
    for (Index j = 0; j < own_sites(); ++j) {
      for (Index i = j; i < own_sites(); ++i) {
        if (width(i) == 0 || width(j) == 0) continue;
        space_->covariance(i, j, work.data());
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
    if (rank() == 0) return {};
    const Matrix at_own = space_->at_own(x);
    Vector result(rank());
    for (Index i = 0; i < own_sites(); ++i) {
      result.segment(starts_[i], width(i)) = loss(i).transpose().lazyProduct(at_own.col(i));
    }
    return result;
  }

  /// Adds U K⁻ᵀ y to each side, where K K' is the core.
  void add_losses(Matrix y, const Eigen::Ref<Matrix>& sides) const {
    if (rank() == 0) return;
    core_.triangularView<Eigen::Lower>().transpose().solveInPlace(y);
    Matrix at_own(lanes(), own_sites());
    for (Index a = 0; a < y.cols(); ++a) {
      for (Index i = 0; i < own_sites(); ++i) {
        at_own.col(i) = loss(i).lazyProduct(y.col(a).segment(starts_[i], width(i)));
      }
      space_->add(at_own, side(sides, a));
    }
  }

  std::unique_ptr<ModeSpace> space_;
  Matrix losses_;              // Z: (mode, rank), site after site
  std::vector<Index> starts_;  // of each own site's columns in it
  Matrix core_;                // its Cholesky factor K
  Matrix white_;               // (mode, unknown × series): W V'g
  Matrix lost_;                // (rank, series): K⁻¹U' white
};

}  // namespace

std::unique_ptr<FieldSolver> make_separable_solver(std::unique_ptr<ModeSpace> space) {
  return std::make_unique<SeparableSolver>(std::move(space));
}

}  // namespace windcore
