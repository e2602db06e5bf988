from sparsepath._core.memory cimport Arena

cdef enum:
    MOST_ORDER = 4  # the highest degree, plus 1


cdef class FactorialBasis:
    cdef Arena arena
    cdef Py_ssize_t m
    cdef int degree
    cdef const double* w
    cdef double* spacing[MOST_ORDER]  # (x[i] - x[i - u]) / u, and 0 for i < u
    # The polynomials q_u: orthogonal, of mean square 1, and q_0 = 1.
    cdef double* q[MOST_ORDER]
    cdef double newton[MOST_ORDER][MOST_ORDER]  # the coordinates of q_u
    cdef double* share[MOST_ORDER]  # of q_u in each h_i
    cdef double* work
    cdef double* raw  # more work space

    cdef int setup(self, Py_ssize_t m, int degree, const double* x, const double* w) except -1
    cdef void add_polynomial(self, int u) noexcept nogil
    cdef void integrate(self, double* a) noexcept nogil
    cdef void accumulate(self, const double* r, double* out) noexcept nogil
    cdef void deduct(self, const double* v, const double* f, double* out) noexcept nogil
    cdef void moments(self, const double* sums, double* out) noexcept nogil
    cdef double project(
        self, const double* sums, const double* moments, Py_ssize_t i
    ) noexcept nogil
    cdef void synthesize(self, double* a, const double* polynomial) noexcept nogil
    cdef void raw_squares(self, const double* v, double* out) noexcept nogil
    cdef void project_squares(self, const double* v, double* out) noexcept nogil
