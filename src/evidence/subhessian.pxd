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
    cdef double* way  # a plural group has curvature I + excess way way'
    cdef double* excess
    cdef double* work

    cdef void penalize(self) noexcept nogil
    cdef void drop_concavity(self) noexcept nogil
    cdef void lend(self, Subfactor factor) noexcept
    cdef void pin(self) noexcept nogil
    cdef void scale_by_concavity(self, double* x, double share) noexcept nogil
    cdef double hidden_variance(self) noexcept nogil
    cdef bint near_fold(self) noexcept nogil
    cdef bint is_wide(self) noexcept nogil
    cdef double log_det(self) except? -1 nogil
    cdef double freedom(self) except? -1 nogil
    cdef double group_shrinkage(self, Py_ssize_t i) noexcept nogil


cdef double PIN  # times a diagonal entry, holds its coefficient still
