from sparsepath._core.falling_factorial cimport MOST_ORDER, FactorialBasis
from sparsepath._core.memory cimport Arena


# Sums over the positions between two knots. They hold for as long as the knots nearby stay.
cdef struct Piece:
    double area[MOST_ORDER][MOST_ORDER]  # [level][t]: its share of `Splines.area`
    double gram[MOST_ORDER][MOST_ORDER]  # the lower triangle
    bint weighed  # `gram` is up to date


cdef class Splines:
    cdef Arena arena
    cdef FactorialBasis basis
    cdef int degree
    cdef Py_ssize_t count, size, room  # knots; B-splines, count + degree + 1; and their limit
    # Knot p is basis index knots[p]. Beyond each end are degree + 1 more, at the boundary.
    cdef Py_ssize_t* knots
    cdef Py_ssize_t* storage
    cdef Py_ssize_t* built  # the knots of the last `build`
    cdef Py_ssize_t built_count
    cdef Py_ssize_t head, tail  # pieces at each end that it found as they were
    cdef Piece* pieces  # piece p ends before knot p
    cdef double* values[MOST_ORDER]  # values[t][i] is of B-spline t + the piece of position i
    cdef double* rising[MOST_ORDER]  # their running sums within each piece, during `build`
    cdef double* area[MOST_ORDER]  # at each level of `differences`, the divisor of each entry
    cdef double* rows  # the jumps: row p, of BAND entries, is T's from column p
    cdef double* place  # where a knot lies, by basis index
    cdef const double* weights  # by position, for `isolation`
    cdef double* mass  # the weight of the positions before each

    cdef void weigh(self, const double* weights) noexcept nogil
    cdef int reserve(self, Py_ssize_t count) except -1 nogil
    cdef Py_ssize_t start(self, Py_ssize_t piece) noexcept nogil
    cdef void align(self) noexcept nogil
    cdef void build(self) noexcept nogil
    cdef void integrate(self, Py_ssize_t piece, int level) noexcept nogil
    cdef void raise_degree(self, Py_ssize_t piece, int level) noexcept nogil
    cdef void list_jumps(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil
    cdef void forget_gram(self) noexcept nogil
    cdef void gram(self, const double* v, double* out) noexcept nogil
    cdef void evaluate(self, const double* c, double* out) noexcept nogil
    cdef void products(self, const double* r, double* out) noexcept nogil
    cdef double log_jacobian(self) noexcept nogil
    cdef void differences(self, double* c) noexcept nogil
    cdef double isolation(self, Py_ssize_t i, Py_ssize_t left, Py_ssize_t right) noexcept nogil
