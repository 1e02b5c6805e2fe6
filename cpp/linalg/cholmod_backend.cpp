// Wraps CHOLMOD (Chen, Davis, Hager and Rajamanickam, 2008), which orders and factorises a sparse
// symmetric matrix as L L'. The spatial wind power models use it to order their mesh, and to
// factorise the general solver's large posterior precision. No other file calls CHOLMOD.
#include "linalg/cholmod_backend.hpp"

#include <cholmod.h>
#include <dlfcn.h>

#include <cmath>
#include <new>
#include <string>

namespace windcore {
namespace {

/// Looks up a function by name in the libraries that CHOLMOD has loaded. Returns null if none has
/// it.
template <class Function>
Function* find_in_cholmod_libraries(const char* name) {
  static void* const library = [] {
    Dl_info info{};
    const bool found = dladdr(dlsym(RTLD_DEFAULT, "cholmod_start"), &info) != 0;
    return found ? dlopen(info.dli_fname, RTLD_LAZY | RTLD_NOLOAD) : nullptr;
  }();
  return reinterpret_cast<Function*>(dlsym(library == nullptr ? RTLD_DEFAULT : library, name));
}

/// Keeps CHOLMOD on the calling thread while this object lives. Otherwise its supernodal code asks
/// OpenMP for four threads whatever the environment says, and libgomp's thread pool then hangs any
/// forked child process. Its BLAS would also use every core.
class SingleThreaded {
 public:
  SingleThreaded() {
    if (thread_functions().get_levels != nullptr && thread_functions().set_levels != nullptr) {
      levels_ = thread_functions().get_levels();
      thread_functions().set_levels(0);
    }
    // OpenBLAS has one setting for the whole process, so it cannot be put back safely.
    if (thread_functions().get_blas != nullptr && thread_functions().get_blas() != 1)
      thread_functions().set_blas(1);
  }
  ~SingleThreaded() {
    if (levels_ >= 0) thread_functions().set_levels(levels_);
  }
  SingleThreaded(const SingleThreaded&) = delete;
  SingleThreaded& operator=(const SingleThreaded&) = delete;

 private:
  /// The thread settings of OpenMP and OpenBLAS. A pointer is null if that library is not loaded.
  struct ThreadFunctions {
    int (*get_levels)() = find_in_cholmod_libraries<int()>("omp_get_max_active_levels");
    void (*set_levels)(int) = find_in_cholmod_libraries<void(int)>("omp_set_max_active_levels");
    int (*get_blas)() = find_in_cholmod_libraries<int()>("openblas_get_num_threads");
    void (*set_blas)(int) = find_in_cholmod_libraries<void(int)>("openblas_set_num_threads");
  };
  static const ThreadFunctions& thread_functions() {
    static const ThreadFunctions functions;
    return functions;
  }
  int levels_ = -1;  // OpenMP's setting to restore, or −1 if there is none
};

/// Presents the lower triangle of `matrix` to CHOLMOD without copying it. The casts are needed
/// because CHOLMOD's structs take writable pointers even where it only reads.
cholmod_sparse view_lower(const Sparse& matrix) {
  cholmod_sparse view{};
  view.nrow = view.ncol = matrix.rows();
  view.nzmax = matrix.nonZeros();
  view.p = const_cast<int*>(matrix.outerIndexPtr());
  view.i = const_cast<int*>(matrix.innerIndexPtr());
  view.x = const_cast<double*>(matrix.valuePtr());
  // A negative `stype` means a symmetric matrix of which only the lower triangle is read.
  view.stype = -1;
  view.itype = CHOLMOD_INT;
  view.xtype = CHOLMOD_REAL;
  view.dtype = CHOLMOD_DOUBLE;
  view.sorted = view.packed = 1;
  return view;
}

/// CHOLMOD's supernodal factorisation, set to keep the order of the matrix and to print nothing.
class CholmodCholesky final : public SparseCholesky {
 public:
  CholmodCholesky() {
    cholmod_start(&common_);
    common_.print = 0;
    common_.nmethods = 1;
    common_.method[0].ordering = CHOLMOD_NATURAL;
    common_.postorder = 0;
    common_.supernodal = CHOLMOD_SUPERNODAL;
    common_.quick_return_if_not_posdef = 1;
  }
  ~CholmodCholesky() override {
    cholmod_free_factor(&factor_, &common_);
    cholmod_finish(&common_);
  }
  CholmodCholesky(const CholmodCholesky&) = delete;
  CholmodCholesky& operator=(const CholmodCholesky&) = delete;

  /// Returns a fill-reducing ordering. It changes the settings, so do not factorise afterwards.
  Permutation order(const Sparse& symmetric) {
    common_.method[0].ordering = CHOLMOD_AMD;  // not METIS, which has global random state
    common_.postorder = 1;
    analyse(symmetric);
    const Eigen::Map<Eigen::VectorXi> old_of_new(static_cast<int*>(factor_->Perm),
                                                 symmetric.rows());
    return Permutation(old_of_new).inverse();
  }

  bool factorise(const Sparse& matrix) override {
    const SingleThreaded guard;
    if (factor_ == nullptr) analyse(matrix);
    cholmod_sparse view = view_lower(matrix);
    cholmod_factorize(&view, factor_, &common_);
    throw_if_fatal();
    // `minor` is the column at which the factorisation failed, or n if it succeeded.
    return factor_->minor == factor_->n && std::isfinite(log_det());
  }

  [[nodiscard]] double log_det() const override {
    double sum = 0;
    for_each_column([&](int, const int*, const double* values, int) { sum += std::log(*values); });
    return 2 * sum;
  }

  Matrix solve_lower(const Matrix& b) override { return solve(CHOLMOD_L, b); }
  Matrix solve_upper(const Matrix& b) override { return solve(CHOLMOD_Lt, b); }

  Sparse factor() override {
    const auto size = static_cast<Index>(factor_->n);
    Sparse result(size, size);
    result.reserve(static_cast<Index>(factor_->xsize));
    for_each_column([&](int column, const int* rows, const double* values, int count) {
      result.startVec(column);
      for (int i = 0; i < count; ++i) result.insertBack(rows[i], column) = values[i];
    });
    result.finalize();
    return result;
  }

 private:
  /// Computes the symbolic factorisation.
  void analyse(const Sparse& matrix) {
    cholmod_sparse view = view_lower(matrix);
    factor_ = cholmod_analyze(&view, &common_);
    throw_if_fatal();
  }

  /// Turns a CHOLMOD error into an exception. An indefinite matrix is only a warning, and passes.
  void throw_if_fatal() const {
    if (common_.status == CHOLMOD_OUT_OF_MEMORY || common_.status == CHOLMOD_TOO_LARGE) {
      throw std::bad_alloc();
    }
    if (common_.status < CHOLMOD_OK) {
      throw NumericalError("CHOLMOD failed with status " + std::to_string(common_.status));
    }
  }

  /// Calls visit(column, rows, values, count) for each column of L, with its `count` entries from
  /// the diagonal down.
  template <class Visit>
  void for_each_column(Visit visit) const {
    // CHOLMOD stores L by supernodes, which are runs of columns with the same rows, each as a dense
    // column-major array. `super`, `pi` and `px` give the start of each one's columns, rows and
    // values.
    const auto* first = static_cast<const int*>(factor_->super);
    const auto* row_start = static_cast<const int*>(factor_->pi);
    const auto* value_start = static_cast<const int*>(factor_->px);
    for (std::size_t s = 0; s < factor_->nsuper; ++s) {
      const int height = row_start[s + 1] - row_start[s];
      const int* rows = static_cast<const int*>(factor_->s) + row_start[s];
      const double* values = static_cast<const double*>(factor_->x) + value_start[s];
      for (int j = 0; j < first[s + 1] - first[s]; ++j) {
        visit(first[s] + j, rows + j, values + Index{j} * (height + 1), height - j);
      }
    }
  }

  /// Returns L⁻¹ b if `system` is CHOLMOD_L, and L⁻ᵀ b if it is CHOLMOD_Lt.
  Matrix solve(int system, const Matrix& b) {
    const SingleThreaded guard;
    Matrix result(b.rows(), b.cols());
    cholmod_dense view{};
    view.nrow = view.d = b.rows();
    view.ncol = b.cols();
    view.nzmax = b.size();
    view.x = const_cast<double*>(b.data());
    view.xtype = CHOLMOD_REAL;
    view.dtype = CHOLMOD_DOUBLE;
    cholmod_dense* solved = cholmod_solve(system, factor_, &view, &common_);
    throw_if_fatal();
    result = Eigen::Map<Matrix>(static_cast<double*>(solved->x), b.rows(), b.cols());
    cholmod_free_dense(&solved, &common_);
    return result;
  }

  cholmod_common common_{};
  cholmod_factor* factor_ = nullptr;
};

}  // namespace

Permutation cholmod_order(const Sparse& symmetric) { return CholmodCholesky().order(symmetric); }

std::unique_ptr<SparseCholesky> make_cholmod_cholesky() {
  return std::make_unique<CholmodCholesky>();
}

}  // namespace windcore
