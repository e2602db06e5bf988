from sparsepath._core.margins cimport Margins
from sparsepath._core.state cimport Component
from sparsepath._core.stepper cimport Stepper
from sparsepath._core.tangent cimport Tangent

cdef enum:
    MOST_ITERATIONS = 14  # for one margin; five is usual


cdef class Hop(Component):
    cdef Margins margins
    cdef Tangent tangent
    cdef double s  # rho = rho0 (1 - s), or eta = eta0 exp(+-s)
    cdef double wanted, longest
    cdef double* sensitivity
    cdef double* move  # of theta
    cdef double* steps  # Broyden's, each of k + 1 entries

    cdef double effective_link_speed(self) noexcept nogil
    cdef Py_ssize_t predict(self, double end, double max_step) noexcept nogil
    cdef void improve(self, Py_ssize_t index, double excess, int iteration) noexcept nogil
    cdef bint converge(self, Stepper stepper, Py_ssize_t index) noexcept nogil
    cdef bint skips_no_event(self, Stepper stepper) noexcept nogil
    cdef int step_without_event(self, Stepper stepper) except -1 nogil
    cdef int solve(self, Stepper stepper, Py_ssize_t index) except -1 nogil
    cdef int attempt(self, Stepper stepper, double max_step) except -1 nogil
