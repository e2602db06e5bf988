from sparsepath._core.laplace cimport Laplace
from sparsepath._core.subfactor cimport Subfactor
from sparsepath._core.submodel cimport Submodel


cdef class Subhessian:
    cdef Submodel model
    cdef Laplace laplace
    cdef Subfactor factor
    # Of the penalty, by member.
    cdef double* gradient
    cdef double* curvature
    cdef double* work

    cdef void penalize(self) noexcept nogil
    cdef void pin(self) noexcept nogil
    cdef bint near_fold(self) noexcept nogil
    cdef bint is_wide(self) noexcept nogil
    cdef double log_det(self) except? -1 nogil
    cdef double freedom(self) except? -1 nogil


cdef double PIN  # times a diagonal entry, holds its coefficient still
