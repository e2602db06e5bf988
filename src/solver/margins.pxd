from libc.stdint cimport int64_t, uint64_t

from sparsepath._core.penalty cimport Gap
from sparsepath._core.state cimport Component

# Margin `which` of a slot is number slot * per_slot + which. A group has those of its line, in its
# first slot.
cdef enum:
    MOST_MARGINS = 4
    # Of a watched slot at zero.
    ENTER_UP = 0
    ENTER_DOWN = 1
    JUMP_UP = 2
    JUMP_DOWN = 3
    # Of an active slot, or one that rests at a bound.
    FLOOR = 0  # zero, or the knot below; the lower bound, if the sign is free
    CEILING = 1  # the knot above
    JUMP = 2
    BOUND = 3  # the distance from it; or, at rest, how hard the gradient presses on it


cdef class Margins(Component):
    cdef bint jumps
    cdef Py_ssize_t per_slot
    cdef double* space
    # The last gap that was asked for.
    cdef Gap gap
    cdef bint has_gap
    cdef double gap_a, gap_rho, gap_eta, gap_limit

    cdef bint find_gap(self, Py_ssize_t slot, int sign) noexcept nogil
    cdef bint is_at_zero(self, Py_ssize_t slot) noexcept nogil
    cdef bint is_upward(self, Py_ssize_t slot) noexcept nogil
    cdef double destination(self, Py_ssize_t slot, int sign) noexcept nogil
    cdef double jump(self, Py_ssize_t slot, int sign) noexcept nogil
    cdef double remainder(self, Py_ssize_t slot, double move) noexcept nogil
    cdef double change(self, Py_ssize_t slot, int sign, double to) noexcept nogil
    cdef double shortened(self, Py_ssize_t slot, int sign) noexcept nogil
    cdef double knot_unit(self, Py_ssize_t slot) noexcept nogil
    cdef double knot_tol(self, Py_ssize_t slot) noexcept nogil
    cdef void compute(self, Py_ssize_t first, double* values, double* margin_tols) noexcept nogil
    cdef void compute_range(
        self, Py_ssize_t first, Py_ssize_t last, double* values, double* margin_tols
    ) noexcept nogil
    cdef void set_knots(self, Py_ssize_t slot, double* values, double* margin_tols) noexcept nogil
    cdef void set_bounds(self, Py_ssize_t slot, double* out) noexcept nogil
    cdef double jump_tol(self, Py_ssize_t slot, double* margin) noexcept nogil
    cdef void sensitivity(self, Py_ssize_t index, double* out) noexcept nogil
    cdef bint is_jump(self, Py_ssize_t index) noexcept nogil
    cdef bint is_leaving(self, Py_ssize_t index) noexcept nogil
    cdef int bound_of(self, Py_ssize_t index) noexcept nogil
    cdef bint is_knot(self, Py_ssize_t index) noexcept nogil
    cdef int sign_of(self, Py_ssize_t index) noexcept nogil
    cdef int64_t turn_of(self, Py_ssize_t index) noexcept nogil
    cdef uint64_t digest(self) noexcept nogil
