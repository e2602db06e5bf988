from sparsepath._core.kernels cimport sp_bounds
from sparsepath._core.memory cimport Arena


cdef class Shortlist:
    cdef Py_ssize_t n, capacity, count
    cdef bint valid
    cdef bint crowded  # the last list was too long to keep
    cdef long uses  # since the anchor was set
    # The list holds within `allowance` of the anchor, and down to `threshold`.
    cdef double* anchor
    cdef double allowance, threshold
    cdef double* apart
    # The listed columns, and their parts of the bound.
    cdef int* features
    cdef float* table
    cdef float* level
    cdef float* error_bound
    cdef sp_bounds source

    cdef void clear(self) noexcept nogil
    cdef void add(self, int feature) noexcept nogil
    cdef void draw_up(self, sp_bounds bounds, double allowance, int* found) noexcept nogil
    cdef Py_ssize_t reaching(
        self, sp_bounds bounds, const double* r, double doubt, double level, int* out
    ) noexcept nogil


cdef Shortlist make_shortlist(Arena arena, Py_ssize_t n, Py_ssize_t p)
