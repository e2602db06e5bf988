from sparsepath._core.banded cimport Banded
from sparsepath._core.loss cimport Loss
from sparsepath._core.penalty cimport Penalty
from sparsepath._core.spline_system cimport LocalSystem
from sparsepath._core.state cimport State
from sparsepath._core.trend_design cimport Trend
from sparsepath._core.trend_screening cimport Lookout


cdef class AnchoredState(State):
    cdef Trend trend
    cdef LocalSystem system
    cdef Banded factor  # of H without its negative bends
    cdef Lookout lookout  # None if every column stays watched
    # By basis index, like the next: H'r, after Newton's step unless that is `pending`.
    cdef double* sums
    cdef double* rates  # their derivatives in time, if `rated`
    cdef double* shift  # minus the change of the link under Newton's step, by position
    cdef double* step  # minus that of theta, by slot
    cdef double* mismatch  # by slot
    cdef bint pending, rated
    cdef bint caught  # the lookout has seen these sums
    # Of the last evaluation: what `defects` found, and by how much theta may move the link before
    # another is due. That is negative unless the point was acceptable.
    cdef double worst, leeway
    cdef long followed  # the system's `changes` at the last `defects`
    cdef double ceiling, least_share  # a watched norm's limit, and of `isolation` its floor
    cdef double milestone  # of the moving parameter,
    cdef long evaluations  # and how many were made since
    cdef double theta_error  # the largest entry of `step`, in units of the gradient
    cdef double dual_noise  # what rounding the penalty's slopes does to a gradient

    cdef double isolation(self, Py_ssize_t slot) noexcept nogil
    cdef void gauge(self) noexcept nogil
    cdef void displace(self, Py_ssize_t slot) noexcept nogil
    cdef void solve(self, const double* mismatch) noexcept nogil
    cdef bint find_step(self) noexcept nogil
    cdef double step_size(self) noexcept nogil
    cdef bint matters(self, double size) noexcept nogil
    cdef double shift_size(self) noexcept nogil
    cdef bint is_crawling(self) noexcept nogil
    cdef double judge(self) noexcept nogil
    cdef double cusp_defect(self) noexcept nogil
    cdef double carry(self) noexcept nogil
    cdef void anchor(self) noexcept nogil
    cdef void limit_norms(self) noexcept nogil
    cdef void expose(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil


cdef AnchoredState make_still(
    Trend design, Loss loss, Penalty penalty, const double* up, const double* down, double tol
)
cdef AnchoredState make_anchored(
    Trend design, Loss loss, Penalty penalty, const double* up, const double* down, double tol
)
