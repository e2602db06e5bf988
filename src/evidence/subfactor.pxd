from sparsepath._core.cholesky cimport Cholesky
from sparsepath._core.submodel cimport Submodel


cdef class Subfactor:
    cdef Submodel model
    cdef Cholesky cholesky
    cdef bint constant  # it holds a quadratic loss's Hessian, and nothing more
    cdef Py_ssize_t* members  # then, its rows
    cdef double* work

    cdef int update(self, const double* diagonal) except -1 nogil
    cdef int follow(self) except -1 nogil
    cdef bint extend(self, double addition) noexcept nogil
    cdef double log_det(self) noexcept nogil
    cdef double inverse_diagonal(self, Py_ssize_t i) noexcept nogil
    cdef const double* whitened_gradient(self) noexcept nogil
