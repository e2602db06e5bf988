from sparsepath._core.basis cimport Basis, BasisFinder
from sparsepath._core.design cimport Column, Design
from sparsepath._core.wrapped cimport Wrapped


# The columns of the inner design that have one label, and those that stand for them.
cdef struct Bundle:
    Basis basis
    const int* cells  # `basis.width` of them for each output
    Py_ssize_t outputs
    Py_ssize_t first, copies  # its own columns: the basis, once for each of so many outputs


cdef class Grouped(Wrapped):
    cdef object factors  # of the inner columns
    cdef Bundle* bundles
    cdef Py_ssize_t count, widest
    cdef int* bundle_of  # by column
    cdef double* surveyed_at  # the residual of the inner design's gradients, until the next pass
    cdef double* gathered
    cdef int* sources  # of an operation
    cdef const int* open_cells  # those of the last column that was held, which stay held
    cdef Py_ssize_t open_count
    cdef Column* open_columns
    cdef Column* terms

    cdef int arrange(self, object labels, bint drops_last) except -1
    cdef int open(self, const int* cells, Py_ssize_t count) except -1 nogil
    cdef int find_bases(self, object means, object directions) except -1
    cdef int narrow(self, BasisFinder finder, const Bundle* bundle, object directions) except -1
    cdef int number(self, const double* factors, bint whole, bint drops_last) except -1
    cdef int measure(self, const Bundle* bundle) except -1 nogil
    cdef void bound_errors(self, const Bundle* bundle, float* out) noexcept nogil
    cdef void collect(self, const Bundle* bundle, bint curved) noexcept nogil
    cdef int examine(
        self, Py_ssize_t count, const int* features, const double* r, const double* v, bint exact
    ) except -1 nogil


cdef Grouped make_grouped(Design inner, object grouping, bint whole, double* r)
