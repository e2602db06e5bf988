# The compiled interface: `from sparsepath.cython_api cimport ...`. No linking is needed.
#
# Every function may be called without the GIL. Errors are Python exceptions, as `fit_path` raises
# them. The solver runs without the GIL, and `sp_threshold` never takes it.

cdef extern from *:
    """
    typedef struct sp_penalty sp_penalty;
    typedef struct sp_problem sp_problem;
    typedef struct sp_path sp_path;
    typedef int (*sp_callback)(void *context, Py_ssize_t n, const double *link, double *out);
    typedef struct { sp_callback value, derivative, second_derivative; void *context; } sp_loss;
    """
    ctypedef struct sp_penalty:
        pass
    ctypedef struct sp_problem:
        pass
    ctypedef struct sp_path:
        pass

    # Writes one unweighted number for each of the n rows, and returns 0; anything else ends the
    # fit with a RuntimeError. The rules are those of `sparsepath.Loss`.
    ctypedef int (*sp_callback)(
        void* context, Py_ssize_t n, const double* link, double* out
    ) noexcept nogil

    ctypedef struct sp_loss:
        sp_callback value, derivative, second_derivative
        void* context


# `name` is "lasso", "elastic_net", "power", "log", "continuous_log", "scad" or "mcp". The lasso and
# the continuous log penalty ignore eta. Threads may share a penalty.
cdef sp_penalty* sp_penalty_new(const char* name, double eta) except NULL nogil
cdef void sp_penalty_free(sp_penalty* penalty) noexcept nogil

# The t that minimizes a (t - b)^2 / 2 + P(|t|, rho). NaN unless all are finite, a > 0 and rho >= 0.
cdef double sp_threshold(
    const sp_penalty* penalty, double a, double b, double rho
) noexcept nogil

# X is n x p and contiguous. It is not copied, so it must last until `sp_fit_path` has returned.
cdef sp_problem* sp_problem_new(
    Py_ssize_t n, Py_ssize_t p, const double* X, bint row_major
) except NULL nogil
cdef void sp_problem_free(sp_problem* problem) noexcept nogil

# `name` is a loss of `fit_path`, or "negative_binomial": only that reads `dispersion`. y is copied.
# It has n values, or for "cox" n pairs of time and event.
cdef int sp_problem_set_loss(
    sp_problem* problem, const char* name, const double* y, double dispersion
) except -1 nogil

# A loss of your own instead. The struct is copied; its context must outlast the paths.
cdef int sp_problem_set_callbacks(sp_problem* problem, const sp_loss* loss) except -1 nogil

# An argument of `fit_path`, copied from `values`:
#   n values  "sample_weight", "offset"
#   p values  "penalty_factor", "positive"
#   1 value   "fit_intercept", "standardize", "max_active", "rho_min", "tol", "n_threads"
cdef int sp_problem_set(
    sp_problem* problem, const char* name, const double* values
) except -1 nogil

# The path does not need the problem or the penalty afterwards.
cdef sp_path* sp_fit_path(
    const sp_problem* problem, const sp_penalty* penalty
) except NULL nogil
cdef void sp_path_free(sp_path* path) noexcept nogil

# The number of stored points, and why the path ended. The text lasts as long as the path.
cdef Py_ssize_t sp_path_length(const sp_path* path) except -1 nogil
cdef const char* sp_path_status(const sp_path* path) except NULL nogil

# A stored point, and the exact solution at any rho. `coef` takes p values. An output may be NULL.
cdef int sp_path_point(
    const sp_path* path, Py_ssize_t index, double* rho, double* intercept, double* coef
) except -1 nogil
cdef int sp_path_at(
    const sp_path* path, double rho, double* intercept, double* coef
) except -1 nogil
