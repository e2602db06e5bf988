from sparsepath._core.margins cimport Margins
from sparsepath._core.state cimport State
from sparsepath._core.stepper cimport Stepper
from sparsepath._core.tangent cimport Departure

cdef enum:
    MOST_ITERATIONS = 14  # for one margin; five is usual


cdef class Hop:
    cdef State state
    cdef Margins margins
    cdef Departure departure
    cdef double s  # rho = rho0 (1 - s), or eta = eta0 exp(+-s)
    cdef double wanted, longest
    cdef double* sensitivity
    cdef double* steps  # Broyden's, each of k + 1 entries

    cdef double felt_speed(self) noexcept nogil
    cdef Py_ssize_t predict(self, double end, double stride) noexcept nogil
    cdef void move(self) noexcept nogil
    cdef void improve(self, Py_ssize_t index, double excess, int iteration) noexcept nogil
    cdef bint converge(self, Stepper stepper, Py_ssize_t index) noexcept nogil
    cdef bint is_smooth(self, Stepper stepper) noexcept nogil
    cdef int glide(self, Stepper stepper) except -1 nogil
    cdef int solve(self, Stepper stepper, Py_ssize_t index) except -1 nogil
    cdef int attempt(self, Stepper stepper, double stride) except -1 nogil
