from libc.stdint cimport int64_t

from sparsepath._core.cholesky cimport Cholesky
from sparsepath._core.subfactor cimport Subfactor
from sparsepath._core.submodel cimport Submodel


cdef class Stepwise:
    cdef Submodel model
    cdef Subfactor factor  # of the loss alone
    cdef double* merit
    cdef double* entry
    cdef Cholesky block  # of one group
    cdef double* least

    cdef double least_deviance(self) except? -1 nogil
    cdef double worth(self, Py_ssize_t j, double statistic, double phi) noexcept nogil
    cdef double wald(self, Py_ssize_t i) noexcept nogil
    cdef int drop(self, Py_ssize_t count, Py_ssize_t spared, double phi) except -1 nogil
    cdef void shift(self, double length, const double* direction) noexcept nogil
    cdef double score(self, Py_ssize_t j, const double* rows, Py_ssize_t ld) noexcept nogil
    cdef int rank(self, double phi) except -1 nogil
    cdef int64_t turn(self, Py_ssize_t j) noexcept nogil
    cdef Py_ssize_t add(self, Py_ssize_t count, Py_ssize_t room, double phi) except -2 nogil


cdef double NEW_DIRECTION  # share of a column's curvature that the members must leave
