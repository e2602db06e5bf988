from sparsepath._core.cholesky cimport Cholesky
from sparsepath._core.quadratic_model cimport Offer, QuadraticModel
from sparsepath._core.submodel cimport Submodel


# What a group would take from the objective, and log det(ridge / (pivots + ridge)).
cdef struct Gain:
    double square, log_ratio


cdef class Offers:
    cdef Submodel model
    cdef QuadraticModel support
    cdef Py_ssize_t absent, absent_size  # the member that is left out, as a column; or -1
    cdef Cholesky own  # of its block of H^-1
    cdef double* taken  # its theta, through that
    # Of the group that is being considered.
    cdef Py_ssize_t column, size
    cdef Offer single  # if it has one column
    cdef double* pivots
    cdef double* pulls
    cdef double* shares
    cdef Cholesky factor

    cdef double leave_out(self, Py_ssize_t j) noexcept nogil
    cdef void consider(self, Py_ssize_t j) noexcept nogil
    cdef void consider_absent(self) noexcept nogil
    cdef void consider_other(self) noexcept nogil
    cdef double square(self, double ridge) noexcept nogil
    cdef Gain gain(self, double ridge) noexcept nogil
