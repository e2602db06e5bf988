from libc.stdint cimport int32_t

from sparsepath._core.design cimport Column, Design
from sparsepath._core.falling_factorial cimport FactorialBasis
from sparsepath._core.kernels cimport sp_columns


# A better basis for one set of columns.
cdef class LocalBasis:
    cdef bint spans(self, Py_ssize_t k, sp_columns columns) noexcept nogil
    cdef void synthesize(self, const double* theta, double* out) noexcept nogil


cdef class TrendDesign(Design):
    cdef FactorialBasis basis
    cdef FactorialBasis mirror  # the same positions from right to left
    cdef void* local  # the `LocalBasis` of the latest state, which owns it; or NULL
    cdef Py_ssize_t m  # distinct positions
    cdef const int32_t* position  # of each row; NULL if that is the row's own number
    cdef const int32_t* indices  # of each feature in the basis
    cdef double* basis_norm  # the norm of each h_i, which sets the rounding in a sum of columns
    cdef char* mirrored  # whether z_i's square is better computed in the mirror
    cdef double* values  # by position, like the next two
    cdef double* reversed
    cdef double* spare

    cdef void gather(self, const double* rows, double* out) noexcept nogil
    cdef void spread(self, double scale, const double* values, double* rows) noexcept nogil
    cdef void accumulate(self, const double* r, double* sums) noexcept nogil
    cdef void project(
        self, Py_ssize_t k, sp_columns columns, const double* sums, double* out
    ) noexcept nogil
    cdef void synthesize(
        self, Py_ssize_t k, sp_columns columns, const double* coef, double* out
    ) noexcept nogil
    cdef void integrate(
        self, Py_ssize_t k, sp_columns columns, const double* coef, double* out
    ) noexcept nogil
    cdef void reverse(self, const double* values) noexcept nogil
    cdef void all_squares(self, const double* v) noexcept nogil


cdef inline Py_ssize_t index_of(TrendDesign design, Column column) noexcept nogil:
    """A column is held as nothing but its index in the basis, in the form of a pointer."""
    return column - design.basis_norm


cdef TrendDesign make_trend_design(object columns, object weights)
