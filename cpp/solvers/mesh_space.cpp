#include "solvers/mode_space.hpp"
#include "solvers/modes.hpp"
#include "solvers/site_columns.hpp"

namespace windcore {
namespace {

class MeshSpace final : public ModeSpace {
 public:
  MeshSpace(const SpatialField& field, Index knots, const std::vector<Index>& own,
            LaneCholesky::Keep keep)
      : field_(field), systems_(field, knots, keep), columns_(field, own, systems_.lanes()) {}

  [[nodiscard]] Index lanes() const override { return systems_.lanes(); }
  [[nodiscard]] Index size() const override { return field_.vertices(); }
  [[nodiscard]] double log_det() const override { return systems_.log_det(); }

  bool factorise(const Matern& matern, const Vector& strengths, const Vector& active,
                 const std::vector<Matrix>& sides, Matrix& white) override {
    systems_.set_strengths(strengths, active);
    white.resize(lanes(), size() * std::ssize(sides));
    for (Index a = 0; a < std::ssize(sides); ++a) {
      field_.to_vertices(sides[a], white.middleCols(a * size(), size()));
    }
    if (solves_at_once()) solved_.resizeLike(white);
    return systems_.factorise(matern, white, [&](Index pack) {
      columns_.solve(systems_.factors(), pack);
      if (!solves_at_once()) return;
      solved_.middleRows<kLanes>(kLanes * pack) = white.middleRows<kLanes>(kLanes * pack);
      systems_.factors().solve_upper(pack, solved_);
    });
  }

  [[nodiscard]] std::vector<Matrix> at_sites(Eigen::Ref<Matrix> white) const override {
    systems_.factors().solve_upper(white);
    return interpolated(white);
  }
  [[nodiscard]] std::vector<Matrix> solutions(Matrix white) const override {
    return solves_at_once() ? interpolated(solved_) : at_sites(white);
  }

  void covariance(Index i, Index j, double* out) const override { columns_.covariance(i, j, out); }
  [[nodiscard]] Matrix at_own(const Eigen::Ref<const Matrix>& x) const override {
    return columns_.at_sites(x);
  }
  void add(const Matrix& y, Eigen::Ref<Matrix> x) const override { columns_.add(y, x); }

 private:
  /// The solutions need a pack's factor in full precision, which is gone after the next.
  [[nodiscard]] bool solves_at_once() const {
    return systems_.factors().keeps() == LaneCholesky::Keep::rounded;
  }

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
  Matrix solved_;  // (lane, vertex × side)
};

}  // namespace

std::unique_ptr<ModeSpace> make_mesh_space(const SpatialField& field, Index knots,
                                           const std::vector<Index>& own, LaneCholesky::Keep keep) {
  return std::make_unique<MeshSpace>(field, knots, own, keep);
}

}  // namespace windcore
