// The sparse spatial systems with which the separable and low-rank solvers fit and forecast many
// wind farms. The random field that the sites (farms) share splits into independent components in
// time, the "modes". Here each mode has one unknown per vertex of the mesh, and occupies one of the
// four "lanes" of a SIMD "pack".
//
// Mode k has the posterior precision Q + λ_k A'A = L_k L_k'. Q is the spatial prior precision, and
// λ_k is the precision that a site's readings give the mode. A interpolates from the mesh to the
// sites, and only "active" sites, which have readings, count in A'A. W_k = L_k⁻¹ A' maps a
// right-hand side at the sites to "whitened" unknowns, whose posterior covariance is the identity.
// "Irregular" sites have gaps of their own or censored readings, and their correction needs their
// columns of W.
#include "solvers/mode_space.hpp"
#include "solvers/modes.hpp"
#include "solvers/site_columns.hpp"

namespace windcore {
namespace {

/// Combines the modes' sparse factors with the columns of W that belong to the irregular sites.
class MeshSpace final : public ModeSpace {
 public:
  MeshSpace(const SpatialField& field, Index knots, const std::vector<Index>& irregular,
            LaneCholesky::Keep keep)
      : field_(field), systems_(field, knots, keep), columns_(field, irregular, systems_.lanes()) {}

  [[nodiscard]] Index lanes() const override { return systems_.lanes(); }
  [[nodiscard]] Index size() const override { return field_.vertices(); }
  [[nodiscard]] double log_det() const override { return systems_.log_det(); }

  bool factorise(const Matern& matern, const Vector& eigenvalues, const Vector& active,
                 const std::vector<Matrix>& sides, Matrix& whitened) override {
    systems_.set_data_precisions(eigenvalues, active);
    whitened.resize(lanes(), size() * std::ssize(sides));
    for (Index a = 0; a < std::ssize(sides); ++a) {
      field_.to_vertices(sides[a], whitened.middleCols(a * size(), size()));
    }
    if (solves_at_once()) solved_.resizeLike(whitened);
    // The callback does the work that needs a pack's factor, before the next pack can overwrite it.
    return systems_.factorise(matern, whitened, [&](Index pack) {
      columns_.solve(systems_.factors(), pack);
      if (!solves_at_once()) return;
      solved_.middleRows<kLanes>(kLanes * pack) = whitened.middleRows<kLanes>(kLanes * pack);
      systems_.factors().solve_upper(pack, solved_);
    });
  }

  [[nodiscard]] std::vector<Matrix> at_sites(Eigen::Ref<Matrix> whitened) const override {
    systems_.factors().solve_upper(whitened);
    return interpolated(whitened);
  }
  [[nodiscard]] std::vector<Matrix> solutions(Matrix whitened) const override {
    return solves_at_once() ? interpolated(solved_) : at_sites(whitened);
  }

  void covariance(Index i, Index j, double* out) const override { columns_.covariance(i, j, out); }
  [[nodiscard]] Matrix at_irregular_sites(const Eigen::Ref<const Matrix>& x) const override {
    return columns_.at_sites(x);
  }
  void add(const Matrix& y, Eigen::Ref<Matrix> x) const override { columns_.add(y, x); }

 private:
  /// Returns true if each pack's solutions must be computed straight after its factorisation. They
  /// need the factor in double precision, which the next pack overwrites.
  [[nodiscard]] bool solves_at_once() const {
    return systems_.factors().keeps() == LaneCholesky::Keep::single_precision;
  }

  /// Interpolates each of the (lane, vertex) arrays that lie side by side to (lane, site).
  [[nodiscard]] std::vector<Matrix> interpolated(const Eigen::Ref<const Matrix>& sides) const {
    std::vector<Matrix> fields(sides.cols() / size());
    for (Index a = 0; a < std::ssize(fields); ++a) {
      fields[a] = field_.to_sites(sides.middleCols(a * size(), size()));
    }
    return fields;
  }

  const SpatialField& field_;
  ModeSystems systems_;
  SiteColumns columns_;
  Matrix solved_;  // (lane, vertex × right-hand side), used only if `solves_at_once`
};

}  // namespace

std::unique_ptr<ModeSpace> make_mesh_space(const SpatialField& field, Index knots,
                                           const std::vector<Index>& irregular,
                                           LaneCholesky::Keep keep) {
  return std::make_unique<MeshSpace>(field, knots, irregular, keep);
}

}  // namespace windcore
