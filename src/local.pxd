from sparsepath._core.banded cimport Banded
from sparsepath._core.bspline cimport Splines
from sparsepath._core.design cimport Column
from sparsepath._core.state cimport State
from sparsepath._core.trend cimport Trend


cdef class LocalSystem:
    cdef State state
    cdef Trend design
    cdef Splines splines
    # The active set that the splines are for.
    cdef Py_ssize_t k
    cdef Column* columns
    cdef Py_ssize_t* slots  # of each coordinate: the polynomials, and then the knots in order
    cdef Py_ssize_t* earlier  # the knots before the last change
    cdef double* isolation  # by basis index; see `Splines.isolation`
    cdef long changes
    cdef double* gram
    cdef long version  # of the state's v in `gram`; -1 if there is none
    cdef double* bend
    cdef double* c  # coefficients of the B-splines

    cdef int follow(self) except -1 nogil
    cdef void isolate(self, Py_ssize_t earlier_count) noexcept nogil
    cdef int factor(self, Banded factor, bint convex_part) except -1 nogil
    cdef void localize(self, const double* gradient) noexcept nogil
    cdef void export(self, double* theta) noexcept nogil
