from sparsepath._core.design cimport Design
from sparsepath._core.kernels cimport simd
from sparsepath._core.loss cimport Loss
from sparsepath._core.penalty cimport Penalty
from sparsepath._core.polar cimport Polar, length
from sparsepath._core.working_set cimport WorkingSet


# A group as one column: that of its u or, while it is at zero, of its steepest fall.
cdef struct Line:
    double theta, g, penalty_gradient


cdef class Point:
    cdef WorkingSet working
    cdef Design design
    cdef Loss loss
    cdef Penalty penalty
    cdef Polar polar  # None unless some group is plural
    cdef double* line_link

    # Time is -log(rho), or direction * log(eta) if direction is not 0.
    cdef double rho, eta
    cdef int direction
    # By slot.
    cdef const double* theta  # coefficients of the standardized columns
    cdef const double* g  # the loss's gradient
    cdef const double* a  # its curvature, which a group's slots share
    # By active slot.
    cdef const double* penalty_gradient
    cdef const double* penalty_curvature  # in the frame
    cdef const double* penalty_gradient_rate  # in time, at a fixed theta
    cdef const double* kkt_residual  # g + penalty_gradient
    # By row: the linear predictor, and the loss's weighted derivatives in it.
    cdef const double* base  # the offset, and the coefficients that rest at a bound
    cdef const double* link
    cdef const double* r
    cdef const double* v
    cdef long version  # counts changes of v

    cdef inline const double* coordinates(self) noexcept nogil:
        """What moves: theta, or the y of `Polar`. Steps and rates are those of these."""
        return self.theta if self.polar is None else self.polar.y

    cdef inline double along(self, Py_ssize_t slot, const double* x) noexcept nogil:
        """A group's part of x, along its u."""
        cdef int size = self.working.members[slot].size
        return x[slot] if size == 1 else simd.dot(size, self.polar.way + slot, x + slot)

    cdef inline Line line(self, Py_ssize_t slot) noexcept nogil:
        cdef int size = self.working.members[slot].size
        if size == 1:
            return Line(self.theta[slot], self.g[slot], self.penalty_gradient[slot])
        if slot >= self.working.k:
            return Line(0, -length(size, self.g + slot), 0)
        return Line(
            self.polar.size[slot], self.along(slot, self.g), self.along(slot, self.penalty_gradient)
        )

    cdef const double* line_column(self, Py_ssize_t slot, double* space) noexcept nogil

    # Moving. None of these brings the derivatives up to date.
    cdef void set_penalty(self, Penalty penalty, double eta, int direction) noexcept
    cdef void set_rho(self, double rho) noexcept nogil
    cdef double parameter(self) noexcept nogil
    cdef void set_parameter(self, double value) noexcept nogil
    cdef void set_coefficient(self, Py_ssize_t slot, double theta) noexcept nogil
    cdef void set_on_own_line(self, Py_ssize_t slot, double theta) noexcept nogil
    cdef void set_coordinates(self, const double* x) noexcept nogil
    cdef void step(self, double share, const double* direction, Py_ssize_t count) noexcept nogil
    cdef void set_on_line(self, const double* origin, double s, const double* rate) noexcept nogil
    cdef double prox(self, Py_ssize_t slot, double y) noexcept nogil
    cdef void prox_all(self, double* y) noexcept nogil
    cdef void set_by_prox(self, const double* y) noexcept nogil

    # Derivatives.
    cdef void update_rows(self) noexcept nogil
    cdef void update_rows_and_gradients(self) noexcept nogil
    cdef bint update_penalty(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil
    cdef double update_group(self, Py_ssize_t slot) noexcept nogil
    cdef void update_gradients(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil
    cdef void update_curvatures(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil
    cdef void update_group_curvature(self, Py_ssize_t slot) noexcept nogil
    cdef void set_offset(self, Py_ssize_t slot) noexcept nogil
    cdef void set_offsets(self) noexcept nogil
    cdef void balance_underflow(self, Py_ssize_t slot) noexcept nogil
    cdef double update_kkt_residuals(self) noexcept nogil
    cdef void add_penalty_product(self, const double* x, double* out) noexcept nogil

    # Derivatives that the caller knows better, or wants to try.
    cdef void set_gradients(self, Py_ssize_t first, Py_ssize_t last, const double* g) noexcept nogil
    cdef void step_gradients(
        self, Py_ssize_t first, Py_ssize_t last, double share, const double* rate
    ) noexcept nogil
    cdef void set_penalty_curvature(self, const double* curvature) noexcept nogil
    cdef void correct_link(self, const double* link) noexcept nogil
    cdef void view_rows(self, const double* link, const double* v) noexcept nogil

    # For `State`, as the working set changes.
    cdef void enter(self, Py_ssize_t slot) noexcept nogil
    cdef void clear_slot(self, Py_ssize_t slot) noexcept nogil
    cdef void swap_slots(self, Py_ssize_t slot, Py_ssize_t other) noexcept nogil
    cdef void add_to_base(self, Py_ssize_t slot, double theta) noexcept nogil
    cdef void retire_slot(self, Py_ssize_t slot) noexcept nogil
