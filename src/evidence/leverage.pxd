from sparsepath._core.loss cimport Loss
from sparsepath._core.subfactor cimport Subfactor
from sparsepath._core.subhessian cimport Subhessian
from sparsepath._core.submodel cimport Submodel


cdef class Leverage:
    cdef Submodel model
    cdef Loss loss
    cdef Subhessian hessian
    cdef Subfactor factor
    cdef Py_ssize_t order  # of a row's block of Z H^-1 Z': the outputs, if the loss couples them
    cdef double* h  # entry (k, l) of row i's block is at l n + k rows + i; with one, at its place
    cdef double* hv  # the same of h v
    cdef double* system  # for one row's step
    cdef double* links  # `height` vectors of n entries
    cdef Py_ssize_t height
    cdef double* pulls  # h r
    cdef double* steps  # NaN where a row has a coefficient to itself
    cdef double* means  # by output
    cdef double freedom  # sum v h, but no more than the members

    cdef int accumulate(self, Py_ssize_t k, Py_ssize_t count, double sign) except -1 nogil
    cdef int add_rows(self, Py_ssize_t first) except -1 nogil
    cdef int remove_row(self, Py_ssize_t i) except -1 nogil
    cdef bint may_follow(self) noexcept nogil
    cdef int update(self) except -1 nogil
    cdef void add_hidden(self) noexcept nogil
    cdef void set_steps(self, const double* copies) noexcept nogil
    cdef double left_out_deviance(self, const double* copies, double reach) except? -1 nogil
