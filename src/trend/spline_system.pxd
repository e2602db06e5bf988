from sparsepath._core.banded cimport Banded
from sparsepath._core.bspline cimport Splines
from sparsepath._core.design cimport Column
from sparsepath._core.double_double cimport DoubleDouble
from sparsepath._core.state cimport State
from sparsepath._core.trend_design cimport LocalBasis, TrendDesign


cdef class SplineSystem(LocalBasis):
    cdef TrendDesign design
    cdef Splines splines
    # The active set that the splines are for.
    cdef Py_ssize_t k
    cdef Column* columns
    cdef Py_ssize_t* slots  # of each coordinate: the polynomials, and then the knots in order
    cdef long changes
    # By basis index.
    cdef int* marks  # zero between calls of `sort`
    cdef double* distances  # what is known of `isolation`; otherwise 0
    cdef Py_ssize_t piece  # of the last one that was computed
    cdef double* v  # by position
    cdef long version  # of the state's v there; -1 if there is none
    cdef double* gram
    cdef bint assembled  # `gram` is up to date
    cdef Banded plain  # the factor of `gram` alone
    cdef bint factored  # `plain` is up to date
    cdef double* d
    cdef double* c  # coefficients of the B-splines
    cdef DoubleDouble* sums  # the same, on their way to or from theta

    cdef bint is_current(self, State state) noexcept nogil
    cdef int follow(self, State state) except -1 nogil
    cdef void sort(self) noexcept nogil
    cdef double isolation(self, Py_ssize_t i) noexcept nogil
    cdef int factor(self, State state, Banded factor, bint convex_part) except -1 nogil
    cdef int refactor(self, Banded factor) except -1 nogil
    cdef double energy(self) noexcept nogil
    cdef void gradient(self, const double* r, double* out) noexcept nogil
    cdef void localize(self, const double* gradient) noexcept nogil
    cdef void export(self, double* theta) noexcept nogil
