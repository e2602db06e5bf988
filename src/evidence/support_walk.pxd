from libc.stdint cimport uint64_t

from sparsepath._core.offers cimport Offers
from sparsepath._core.quadratic_model cimport QuadraticModel
from sparsepath._core.slab cimport SCALES, Slab
from sparsepath._core.submodel cimport Submodel


cdef class SupportWalk:
    cdef Submodel model
    cdef Slab slab
    cdef QuadraticModel support
    cdef Offers offers
    cdef Py_ssize_t groups, dimensions  # of its penalized members
    cdef double columns  # beside q others, a column has the prior odds (q + 1) / (columns - q)
    cdef Py_ssize_t largest  # in dimensions
    cdef double boost[SCALES]
    cdef Py_ssize_t counts[SCALES]
    cdef bint checks  # proposals are accepted by their true evidence
    cdef double evidence  # of the current support, if it checks
    cdef double checked, misses  # moves, and the sum of their errors in the log evidence
    cdef uint64_t sequence
    cdef long sweeps, moves
    cdef double work  # about in nanoseconds; it depends on no clock
    cdef double remembered
    # By column of the pool; for a group, by its first.
    cdef double* totals  # of the remembered coefficients
    cdef int* scale  # of a penalized member
    cdef int* period  # in sweeps, of its visits
    cdef double* correction
    cdef double* chance  # sums, over the visits, of estimates of its inclusion
    cdef double* seen
    cdef double* refusal  # the recent share of its adds and drops that did not stand
    cdef double* weights
    cdef Py_ssize_t* rivals

    cdef double uniform(self) noexcept nogil
    cdef Py_ssize_t choose(self, Py_ssize_t count, double total) noexcept nogil
    cdef Py_ssize_t dimension(self, Py_ssize_t j) noexcept nogil
    cdef int join(self, Py_ssize_t j, int scale) except -1 nogil
    cdef int leave(self, Py_ssize_t j) except -1 nogil
    cdef double refit(self) except? -1 nogil
    cdef int move(
        self, Py_ssize_t old, Py_ssize_t new, int scale, double expected
    ) except -1 nogil
    cdef int visit(self, Py_ssize_t j) except -1 nogil
    cdef Py_ssize_t member(self, Py_ssize_t index) noexcept nogil
    cdef int swap(self, Py_ssize_t old) except -1 nogil
    cdef int sweep(self) except -1 nogil
    cdef int settle(self) except -1 nogil
    cdef void remember(self) noexcept nogil
    cdef int centre(self) except -1 nogil
    cdef void ration(self) noexcept nogil
