from sparsepath._core.banded cimport Banded
from sparsepath._core.hessian cimport Hessian
from sparsepath._core.local cimport LocalSystem
from sparsepath._core.loss cimport Loss
from sparsepath._core.penalty cimport Penalty
from sparsepath._core.state cimport State
from sparsepath._core.trend cimport Trend


cdef class AnchoredState(State):
    cdef Trend trend
    cdef LocalSystem system
    cdef Banded factor  # of H without its negative bends
    cdef double* raw  # Z'r, by basis index
    cdef double* shift  # minus the change of the link under Newton's step, by position
    cdef double* step  # minus that of theta, by slot
    cdef double* mismatch  # by slot
    cdef Py_ssize_t anchored  # slots whose gradients are up to date
    cdef long gauged  # the system's `changes` when the norms were set
    cdef double theta_error  # the largest entry of `step`, in units of the gradient
    cdef double dual_noise  # what rounding the penalty's slopes does to a gradient

    cdef double isolation(self, Py_ssize_t slot) noexcept nogil
    cdef void gauge(self) noexcept nogil
    cdef double anchor(self, const double* mismatch, double* gradient) noexcept nogil


cdef class BandedHessian(Hessian):
    cdef LocalSystem system
    cdef Banded band
    cdef long changes  # the system's, when it was factored

    cdef void solve(self, double* x) noexcept nogil


cdef AnchoredState make_anchored(
    Trend design, Loss loss, Penalty penalty, const double* up, const double* down, double tol
)
