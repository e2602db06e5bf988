from sparsepath._core.design cimport Design
from sparsepath._core.kernels cimport sp_matrix, sp_sketch


cdef class Sketch:
    cdef sp_sketch plan
    cdef signed char* codes
    cdef float* gain
    cdef float* bias
    cdef float* error_bound
    cdef float* rows[3]
    cdef short* whole
    cdef double units[3]  # what `rows` or `whole` were divided by
    cdef double totals[3]
    cdef double rounding
    cdef bint has_quartic
    # Of the design, which owns the sketch.
    cdef Py_ssize_t n, p
    cdef double total_weight
    cdef const double* norm
    cdef double* gradient
    cdef double* curvature
    cdef double* quartic

    cdef void encode(self, Design design, const sp_matrix* panel, Py_ssize_t first) noexcept nogil
    cdef void load(self, int power, const double* x) noexcept nogil
    cdef bint load_whole(self, const double* r) noexcept nogil
    cdef inline void finish(self, Py_ssize_t j, float dot, float total, double unit) noexcept nogil
    cdef void decode(self, Py_ssize_t count, const int* features, bint in_turn) noexcept nogil
    cdef void estimate(
        self, Py_ssize_t count, const int* features, const double* r, const double* v, int threads
    ) noexcept nogil


cdef bint is_worth_sketching(const sp_matrix* matrix) noexcept nogil
