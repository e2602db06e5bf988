from sparsepath._core.banded cimport Banded
from sparsepath._core.spline_system cimport SplineSystem
from sparsepath._core.state cimport State
from sparsepath._core.trend_design cimport TrendDesign
from sparsepath._core.trend_screening cimport TrendScreening


cdef class TrendState(State):
    cdef TrendDesign trend
    cdef SplineSystem system
    cdef Banded factor  # of H without the negative part of P''
    cdef TrendScreening screening  # None if every column stays watched
    # By basis index, like the next: H'r, after Newton's step unless that is `pending`.
    cdef double* sums
    cdef double* rates  # their derivatives in time, if `rated`
    cdef double* shift  # minus the change of the link under Newton's step, by position
    cdef double* step  # minus that of theta, by slot
    cdef double* mismatch  # by slot, like the next
    cdef double* g  # on its way to the point
    cdef bint pending, rated
    cdef bint screened  # the screening has seen these sums
    # Of the last evaluation: what `kkt_residuals` found, and by how much theta may move the link
    # before another is due. That is negative unless the point was acceptable.
    cdef double worst, leeway
    cdef long followed  # the system's `changes` at the last `kkt_residuals`
    cdef double ceiling, least_share  # a watched norm's limit, and of `isolation` its floor
    cdef double milestone  # of the moving parameter,
    cdef long evaluations  # and how many were made since
    cdef double theta_error  # the largest entry of `step`, in units of the gradient

    cdef int prepare_path(self) except -1
    cdef double isolation(self, Py_ssize_t slot) noexcept nogil
    cdef void set_active_norms(self) noexcept nogil
    cdef void displace(self, Py_ssize_t slot) noexcept nogil
    cdef void solve(self, const double* mismatch) noexcept nogil
    cdef bint find_step(self) noexcept nogil
    cdef double step_size(self) noexcept nogil
    cdef bint matters(self, double size) noexcept nogil
    cdef double shift_size(self) noexcept nogil
    cdef bint is_crawling(self) noexcept nogil
    cdef double step_residual(self) noexcept nogil
    cdef double residual_near_zero(self) noexcept nogil
    cdef double reuse_evaluation(self) noexcept nogil
    cdef void correct_sums(self) noexcept nogil
    cdef void limit_norms(self) noexcept nogil
    cdef void set_watched(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil
