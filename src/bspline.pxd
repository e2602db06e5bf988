from sparsepath._core.factorial cimport MOST_ORDER, FactorialBasis
from sparsepath._core.memory cimport Arena


cdef class Splines:
    cdef Arena arena
    cdef FactorialBasis basis
    cdef int degree
    cdef Py_ssize_t count, size, room  # knots; B-splines, count + degree + 1; and their limit
    # Knot p is basis index knots[p]. Beyond each end are degree + 1 more, at the boundary.
    cdef Py_ssize_t* knots
    cdef Py_ssize_t* storage
    cdef double* values[MOST_ORDER]  # values[t][i] is of B-spline t + the piece of position i
    cdef double* area[MOST_ORDER]  # at each level of `differences`, the divisor of each entry
    cdef double* rows  # the jumps: row p, of BAND entries, is T's from column p
    cdef double* place  # where a knot lies, by basis index
    cdef const double* weights  # by position, for `isolation`
    cdef double* mass  # the weight of the positions before each

    cdef void weigh(self, const double* weights) noexcept nogil
    cdef int reserve(self, Py_ssize_t count) except -1 nogil
    cdef Py_ssize_t start(self, Py_ssize_t piece) noexcept nogil
    cdef void build(self) noexcept nogil
    cdef void raise_degree(self, int level) noexcept nogil
    cdef void list_jumps(self) noexcept nogil
    cdef void gram(self, const double* v, double* out) noexcept nogil
    cdef void evaluate(self, const double* c, double* out) noexcept nogil
    cdef void products(self, const double* r, double* out) noexcept nogil
    cdef double log_jacobian(self) noexcept nogil
    cdef void differences(self, double* c) noexcept nogil
    cdef void transposed(self, double* a) noexcept nogil
    cdef double isolation(self, Py_ssize_t i, Py_ssize_t left, Py_ssize_t right) noexcept nogil
