// Splits the random field that the sites (wind farms) share into independent components in time,
// the "modes", and factorises each mode's posterior precision. A fit or a forecast thus solves
// several small sparse systems in place of one large one.
//
// The field is defined at a few times, whose AR(1) correlation matrix is C. M, the "information",
// is the precision that one site's readings add at those times. The modes V solve M V = C⁻¹ V Λ,
// and an eigenvalue λ is the "data precision" that a site gives a mode. A mode's posterior
// precision on the mesh is Q + A' diag(λ) A. Q is the prior precision in space, and A interpolates
// from the mesh to the sites. "Active" sites are those with readings. Four modes are factorised at
// once, in the four "lanes" of a SIMD vector, or "pack".
#include "solvers/modes.hpp"

#include <Eigen/Eigenvalues>
#include <utility>

#include "latent/knots.hpp"
#include "linalg/dense.hpp"

namespace windcore {
namespace {

/// Writes the `count` nonzeros of Q + λ A'A for four modes, when all active sites share λ.
WINDCORE_KERNEL void assemble_shared(const double* prior, const double* gram,
                                     const Pack& data_precision, Index count,
                                     Pack* __restrict out) {
  for (Index i = 0; i < count; ++i) out[i] = prior[i] + gram[i] * data_precision;
}

/// Writes the `count` nonzeros of Q + A' diag(λ) A for four modes. The sites' λ are `stride` apart.
WINDCORE_KERNEL void assemble_by_site(const double* prior, Index count,
                                      const std::vector<SpatialField::CornerPair>& pairs,
                                      const Pack* data_precisions, Index stride,
                                      Pack* __restrict out) {
  for (Index i = 0; i < count; ++i) out[i] = Pack{} + prior[i];
  for (const auto& pair : pairs)
    out[pair.entry] += pair.weight * data_precisions[pair.site * stride];
}

}  // namespace

// With C = L L', the eigenvectors U of the symmetric matrix L'M L give the modes V = L U.
std::optional<TemporalModes> TemporalModes::of(const Matrix& information, double rho) {
  const Eigen::SelfAdjointEigenSolver<Matrix> eigen(
      times_ar1_root(times_ar1_root(information, rho).transpose(), rho));
  if (eigen.info() != Eigen::Success) return std::nullopt;
  // M is positive semidefinite, so a negative eigenvalue is a rounding error.
  return TemporalModes{eigen.eigenvectors(), ar1_root_times(eigen.eigenvectors(), rho),
                       eigen.eigenvalues().cwiseMax(0)};
}

// The rounding always adds a lane, even if `count` is a multiple of kLanes. The last lane thus has
// no mode and λ = 0, so it factorises Q itself and gives `log_det` the value of log|Q|.
ModeSystems::ModeSystems(const SpatialField& field, Index count, LaneCholesky::Keep keep)
    : field_(field), factors_(field.supernodes(), (count / kLanes + 1) * kLanes, keep) {}

void ModeSystems::set_data_precisions(const Vector& shared, const Vector& active) {
  // The padding sets λ = 0 in the spare lanes.
  data_precisions_ = padded(shared.transpose(), lanes()).transpose();
  // `gram_` holds A'A over the active sites, so it is rebuilt only when they change.
  if (active_.size() > 0 && active_ == active) return;
  active_ = active;
  gram_.setZero(field_.supernodes().nonzeros());
  for (const auto& pair : field_.corner_pairs())
    gram_(pair.entry) += active(pair.site) * pair.weight;
}

void ModeSystems::set_data_precisions(Matrix by_site) {
  data_precisions_ = std::move(by_site);
  // An empty `active_` tells `factorise` that λ differs from site to site.
  active_.resize(0);
}

// `x` holds right-hand sides, with a row for each lane. Factorising also replaces them by their
// forward substitution with the Cholesky factors. `done`, if given, is called after each pack, so
// that the caller can use that pack's factor before the next one may overwrite it.
bool ModeSystems::factorise(const Matern& matern, Matrix& x,
                            const std::function<void(Index)>& done) {
  const Vector prior = field_.precision_entries(matern);
  Matrix entries(kLanes, prior.size());
  for (Index pack = 0; pack < factors_.packs(); ++pack) {
    const Pack* data_precisions = as_packs(data_precisions_.data()) + pack;
    // `active_` is set only if the sites share λ, which allows the quicker assembly.
    if (active_.size() > 0) {
      assemble_shared(prior.data(), gram_.data(), *data_precisions, prior.size(),
                      as_packs(entries.data()));
    } else {
      assemble_by_site(prior.data(), prior.size(), field_.corner_pairs(), data_precisions,
                       factors_.packs(), as_packs(entries.data()));
    }
    if (!factors_.factorise(pack, entries, x)) return false;
    if (done) done(pack);
  }
  return true;
}

// The likelihood needs each mode's log determinant minus log|Q|, which the last lane holds. The
// spare lanes all factorise Q, so they add nothing to the sum.
double ModeSystems::log_det() const {
  return (factors_.log_dets().array() - factors_.log_dets()(lanes() - 1)).sum();
}

}  // namespace windcore
