from sparsepath._core.newton cimport Newton
from sparsepath._core.state cimport Component


cdef enum Outcome:
    MOVED = 0
    SETTLED = 1
    DIVERGED = 2  # the objective falls for ever
    STUCK = 3


cdef class LineSearch(Component):
    cdef Newton newton
    cdef bint moved  # theta has changed since this was cleared
    cdef bint whole  # the last move was a full Newton step
    cdef const double* direction
    cdef Py_ssize_t length
    cdef const double* tangent  # the same as a change of theta
    cdef double* link_direction
    cdef double largest_link_change
    cdef double rounding  # of the last change that was computed
    cdef Py_ssize_t blocker  # the slot that limits the last reach that was computed
    cdef double* prox_start
    cdef double* prox_end
    cdef double* displacement
    # For plural groups, whose theta does not move along a line.
    cdef double* converted
    cdef double* bent
    cdef double* bent_link

    cdef void aim(self, const double* direction, Py_ssize_t length) noexcept nogil
    cdef double change(self, double step) noexcept nogil
    cdef double reach(self, int sign) noexcept nogil
    cdef bint diverges(self, int sign) noexcept nogil
    cdef bint is_endless(self) noexcept nogil
    cdef int has_run_off(self) except -1 nogil
    cdef void take(self, double step, Py_ssize_t blocker) noexcept nogil
    cdef void rest(self, Py_ssize_t slot, double way) noexcept nogil
    cdef void rest_overshot(self) noexcept nogil
    cdef bint drop_blocked(self, const double* direction, bint is_target) noexcept nogil
    cdef Outcome straight(self) noexcept nogil
    cdef Outcome along_prox(self) noexcept nogil
    cdef bint cross_knot(self, int sign) noexcept nogil
    cdef Outcome escape(
        self, const double* direction, Py_ssize_t length, bint both_ways
    ) noexcept nogil
