from sparsepath._core.design cimport Column
from sparsepath._core.state cimport Component

cdef enum:
    CHORDS = 256


# The barrier's chord over one range of curvatures.
cdef struct Chord:
    double low, rho, eta, value, slope


cdef class Barriers(Component):
    cdef long version  # counts the calls of `set_all`
    cdef bint curved  # they depend on the loss's changing curvature
    cdef Py_ssize_t p
    cdef double known_a, known_rho, known_eta, known_barrier
    cdef Chord chords[CHORDS]

    # barrier / (norm * unit) at (rho, eta) and the weights v; infinite for watched columns.
    cdef float* levels
    cdef double rho, eta, unit
    cdef double* v
    cdef double* fall
    cdef double v_unit, typical_fragility
    cdef float* curvature  # over norm^2 * v_unit
    cdef float* peakedness  # |z^2| over norm^2
    cdef bint has_peakedness
    # The two above, over the least curvature that keeps the level.
    cdef float* surplus
    cdef float* fragility
    cdef float* lowered
    # For the groups that are not plain.
    cdef double least_weight  # the loss's least curvature in any direction of the link
    cdef double* line_link
    cdef Column* held

    cdef int allocate(self, Py_ssize_t stride) except -1
    cdef bint usable(self, Py_ssize_t j) noexcept nogil
    cdef double exact(self, double a, double rho, double eta) noexcept nogil
    cdef double under(self, double a, double rho, double eta) noexcept nogil
    cdef double of_column(self, Py_ssize_t j, double a, double rho, double eta) noexcept nogil
    cdef double least_curvature(self, Py_ssize_t j) noexcept nogil
    cdef double line_curvature(self, Py_ssize_t j) except? -1 nogil
    cdef void set_range(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil
    cdef void set_all(self, double rho, double eta) noexcept nogil
    cdef double share_at(self, double rho, double eta) noexcept nogil
    cdef void remember_curvature(self) noexcept nogil
    cdef void lower_groups(self) noexcept nogil
    cdef const float* current(self) noexcept nogil
