from sparsepath._core.loss cimport Loss
from sparsepath._core.subfactor cimport Subfactor
from sparsepath._core.subhessian cimport Subhessian
from sparsepath._core.submodel cimport Submodel


cdef class Leverage:
    cdef Submodel model
    cdef Loss loss
    cdef Subhessian hessian
    cdef Subfactor factor
    cdef double* h  # z'H^-1 z, by row
    cdef double* links  # `height` vectors of n entries
    cdef Py_ssize_t height
    cdef double freedom  # sum v h, but no more than the members

    cdef int accumulate(self, Py_ssize_t k, Py_ssize_t count, double sign) except -1 nogil
    cdef int add_rows(self, Py_ssize_t first) except -1 nogil
    cdef int remove_row(self, Py_ssize_t i) except -1 nogil
    cdef bint may_follow(self) noexcept nogil
    cdef int update(self) except -1 nogil
    cdef double left_out_deviance(self, const double* copies, double reach) except? -1 nogil
