// The separable solver, which makes fits and forecasts fast and exact when the sites (wind farms)
// have few gaps. It finds the posterior of the "field", the random process that the sites share. A
// site's "information" is the precision that its readings add over time. "Regular" sites all have
// the same information, and "irregular" ones have gaps of their own or censored readings.
//
// If every site were regular, one basis V in time would split the posterior into independent
// "modes". Mode k would have the precision Q + λ_k A'A. Q is the prior precision on the mesh, A
// interpolates to the sites, and the eigenvalue λ_k is a site's information about the mode. A
// `ModeSpace` gives the map W from the sites to "whitened" unknowns, in which that precision is the
// identity. Each mode occupies one of the four "lanes" of a SIMD "pack".
//
// An irregular site has less information. In the basis V, its information is Λ − Z_i Z_i', where Λ
// holds the eigenvalues λ_k, and the "downdate" Z_i has a few columns for each gap. With U = W Z,
// the whitened precision is I − U U'. By the Woodbury identity (Hager, 1989), its inverse and its
// determinant follow from the small capacitance matrix I − U'U = K K'.
#include <utility>

#include "linalg/dense.hpp"
#include "solvers/field_solver.hpp"
#include "solvers/modes.hpp"

namespace windcore {
namespace {

/// A downdate below this fraction of the information is only the rounding error of a subtraction.
constexpr double kNegligibleDowndate = 1e-13;

/// Writes the block of −U'U for two sites: out(a, b) = −Σ_k left(k, a) covariance(k) right(k, b),
/// summed over the modes k. `scaled` is workspace for `packs` packs.
WINDCORE_KERNEL void capacitance_block(const Pack* left, Index rows, const Pack* right,
                                       Index columns, const Pack* covariance, Index packs,
                                       Pack* __restrict scaled, double* __restrict out,
                                       Index stride) {
  for (Index b = 0; b < columns; ++b) {
    for (Index p = 0; p < packs; ++p) scaled[p] = covariance[p] * right[b * packs + p];
    for (Index a = 0; a < rows; ++a) {
      Pack sum = {};
      for (Index p = 0; p < packs; ++p) sum -= left[a * packs + p] * scaled[p];
      out[b * stride + a] = lane_sum(sum);
    }
  }
}

/// Solves each mode's system on its own, and corrects the result for the irregular sites.
class SeparableSolver final : public FieldSolver {
 public:
  explicit SeparableSolver(std::unique_ptr<ModeSpace> space) : space_(std::move(space)) {}

  std::optional<Matrix> condition(const Hyperparameters& hyper, const SiteInformation& information,
                                  const Fields& g, const Fields& /*guesses*/) override {
    const Matrix common = information.common();
    const auto modes = TemporalModes::of(common, hyper.field_rho);
    if (!modes) return std::nullopt;
    modes_ = padded(modes->vectors, lanes());
    const Index count = std::ssize(g);
    std::vector<Matrix> sides(count);
    for (Index a = 0; a < count; ++a) sides[a] = to_modes(g[a]);
    if (!space_->factorise(Matern(hyper.field_sd, hyper.field_range_km), modes->eigenvalues,
                           information.active(), sides, whitened_)) {
      return std::nullopt;
    }
    find_downdates(common, information);
    if (!factorise_capacitance()) return std::nullopt;
    // `capacitance_` now holds K, and log|I − U U'| = 2 log|K|.
    log_det_ = space_->log_det() + 2 * capacitance_.diagonal().array().log().sum();
    projected_.resize(rank(), count);
    for (Index a = 0; a < count; ++a) projected_.col(a) = project(side(whitened_, a));
    if (rank() > 0) capacitance_.triangularView<Eigen::Lower>().solveInPlace(projected_);
    // Each product is the low-rank correction's part, plus that of the whitened right-hand sides.
    Matrix products = projected_.transpose().lazyProduct(projected_);
    for (Index a = 0; a < count; ++a) {
      for (Index b = 0; b <= a; ++b) products(b, a) = products(a, b) += dot(a, b);
    }
    return products;
  }

  std::vector<Matrix> solutions() override {
    Matrix whitened = whitened_;
    add_correction(projected_, whitened);
    return space_->solutions(std::move(whitened));
  }

  [[nodiscard]] Index draw_size() const override { return lanes() * unknowns() + rank(); }

  // (I − U U')⁻¹ = I + U (I − U'U)⁻¹ U', so a whitened draw is the sum of two independent terms.
  std::vector<Matrix> draw(Matrix& normals, double /*tolerance*/) override {
    const Index count = normals.cols();
    const Matrix correction_normals = normals.bottomRows(rank());
    if (rank() > 0) normals = normals.topRows(lanes() * unknowns()).eval();
    Eigen::Map<Matrix> whitened(normals.data(), lanes(), unknowns() * count);
    add_correction(correction_normals, whitened);
    return space_->at_sites(whitened);
  }

  // By the same identity, a site's covariance is that without any downdates plus a term of low
  // rank.
  std::vector<Matrix> site_covariances(const Control& control) override {
    std::vector<Matrix> covariances(irregular_count());
    control.parallel_for(irregular_count(), [&](Index i, int) {
      Matrix cross(lanes(), rank());
      Vector covariance(lanes());
      for (Index j = 0; j < irregular_count(); ++j) {
        space_->covariance(i, j, covariance.data());
        cross.middleCols(starts_[j], width(j)) = covariance.asDiagonal() * downdate(j);
      }
      Matrix whitened = product(modes_, cross).transpose();
      if (rank() > 0) capacitance_.triangularView<Eigen::Lower>().solveInPlace(whitened);
      space_->covariance(i, i, covariance.data());
      covariances[i] = product(whitened.transpose(), whitened) +
                       product(modes_ * covariance.asDiagonal(), modes_.transpose());
    });
    return covariances;
  }

 private:
  [[nodiscard]] Index lanes() const { return space_->lanes(); }
  [[nodiscard]] Index unknowns() const { return space_->size(); }
  [[nodiscard]] Index irregular_count() const { return std::ssize(starts_) - 1; }

  /// Returns the number of columns of Z, over all irregular sites.
  [[nodiscard]] Index rank() const { return downdates_.cols(); }

  /// Returns the number of columns of Z_i. Here and below, `site` counts only the irregular sites.
  [[nodiscard]] Index width(Index site) const { return starts_[site + 1] - starts_[site]; }

  /// Returns Z_i.
  [[nodiscard]] Eigen::Ref<const Matrix> downdate(Index site) const {
    return downdates_.middleCols(starts_[site], width(site));
  }

  /// Returns array number `a` of several whitened arrays that lie side by side.
  [[nodiscard]] Eigen::Ref<Matrix> side(Eigen::Ref<Matrix> sides, Index a) const {
    return sides.middleCols(a * unknowns(), unknowns());
  }

  /// Returns the dot product of the whitened right-hand sides `a` and `b`.
  [[nodiscard]] double dot(Index a, Index b) const {
    const Index size = lanes() * unknowns();
    const Eigen::Map<const Matrix> whitened(whitened_.data(), size, whitened_.size() / size);
    return whitened.col(a).dot(whitened.col(b));
  }

  /// Computes each Z_i from the difference between the `common` information and the site's own.
  void find_downdates(const Matrix& common, const SiteInformation& information) {
    std::vector<Matrix> roots;
    starts_ = {0};
    for (const Index site : information.irregular_sites()) {
      roots.push_back(semidefinite_root(common - information.of_site(site),
                                        kNegligibleDowndate * common.diagonal().maxCoeff()));
      starts_.push_back(starts_.back() + roots.back().cols());
    }
    Matrix all(common.rows(), starts_.back());
    for (Index i = 0; i < std::ssize(roots); ++i) all.middleCols(starts_[i], width(i)) = roots[i];
    downdates_ = to_modes(all);
  }

  /// Builds and factorises the capacitance matrix. Returns false if it is not positive definite.
  bool factorise_capacitance() {
    capacitance_.setZero(rank(), rank());
    // Column 0 takes two sites' covariance in each mode, and column 1 is the kernel's workspace.
    Matrix work(lanes(), 2);
    for (Index j = 0; j < irregular_count(); ++j) {
      for (Index i = j; i < irregular_count(); ++i) {
        if (width(i) == 0 || width(j) == 0) continue;
        space_->covariance(i, j, work.data());
        capacitance_block(as_packs(&downdates_(0, starts_[i])), width(i),
                          as_packs(&downdates_(0, starts_[j])), width(j), as_packs(work.data()),
                          lanes() / kLanes, as_packs(&work(0, 1)),
                          &capacitance_(starts_[i], starts_[j]), rank());
      }
    }
    capacitance_.diagonal().array() += 1;
    return factorise_in_place(capacitance_);
  }

  /// Returns U'x for one whitened array x.
  [[nodiscard]] Vector project(const Eigen::Ref<const Matrix>& x) const {
    if (rank() == 0) return {};
    const Matrix at_irregular_sites = space_->at_irregular_sites(x);
    Vector result(rank());
    for (Index i = 0; i < irregular_count(); ++i) {
      result.segment(starts_[i], width(i)) =
          downdate(i).transpose().lazyProduct(at_irregular_sites.col(i));
    }
    return result;
  }

  /// Adds U K⁻ᵀ y to the whitened arrays in `sides`. `y` has one column for each of them.
  void add_correction(Matrix y, const Eigen::Ref<Matrix>& sides) const {
    if (rank() == 0) return;
    capacitance_.triangularView<Eigen::Lower>().transpose().solveInPlace(y);
    Matrix at_irregular_sites(lanes(), irregular_count());
    for (Index a = 0; a < y.cols(); ++a) {
      for (Index i = 0; i < irregular_count(); ++i) {
        at_irregular_sites.col(i) = downdate(i).lazyProduct(y.col(a).segment(starts_[i], width(i)));
      }
      space_->add(at_irregular_sites, side(sides, a));
    }
  }

  std::unique_ptr<ModeSpace> space_;
  Matrix downdates_;           // (mode, rank): Z, with the sites' columns one after another
  std::vector<Index> starts_;  // each irregular site's first column in Z, and then the rank
  Matrix capacitance_;         // (rank, rank): K, in the lower triangle
  Matrix whitened_;            // (mode, unknown × right-hand side): W V'g
  Matrix projected_;           // (rank, right-hand side): K⁻¹U' W V'g
};

}  // namespace

std::unique_ptr<FieldSolver> make_separable_solver(std::unique_ptr<ModeSpace> space) {
  return std::make_unique<SeparableSolver>(std::move(space));
}

}  // namespace windcore
