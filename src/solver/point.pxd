from sparsepath._core.design cimport Design
from sparsepath._core.loss cimport Loss
from sparsepath._core.penalty cimport Penalty
from sparsepath._core.working_set cimport WorkingSet


cdef class Point:
    cdef WorkingSet working
    cdef Design design
    cdef Loss loss
    cdef Penalty penalty

    # Time is -log(rho), or direction * log(eta) if direction is not 0.
    cdef double rho, eta
    cdef int direction
    # By slot.
    cdef const double* theta  # coefficients of the standardized columns
    cdef const double* g  # the loss's gradient
    cdef const double* a  # its curvature
    # By active slot.
    cdef const double* penalty_gradient
    cdef const double* penalty_curvature
    cdef const double* penalty_gradient_rate  # in time, at a fixed theta
    cdef const double* kkt_residual  # g + penalty_gradient
    # By row: the linear predictor, and the loss's weighted derivatives in it.
    cdef const double* base  # the offset, and the coefficients that rest at a bound
    cdef const double* link
    cdef const double* r
    cdef const double* v
    cdef long version  # counts changes of v

    # Moving. None of these brings the derivatives up to date.
    cdef void set_penalty(self, Penalty penalty, double eta, int direction) noexcept
    cdef void set_rho(self, double rho) noexcept nogil
    cdef double parameter(self) noexcept nogil
    cdef void set_parameter(self, double value) noexcept nogil
    cdef void set_coefficient(self, Py_ssize_t slot, double theta) noexcept nogil
    cdef void set_coefficients(self, const double* theta) noexcept nogil
    cdef void step(self, double length, const double* direction, Py_ssize_t count) noexcept nogil
    cdef void set_on_line(self, const double* origin, double s, const double* rate) noexcept nogil
    cdef double prox(self, Py_ssize_t slot, double y) noexcept nogil
    cdef void set_by_prox(self, const double* y) noexcept nogil

    # Derivatives.
    cdef void update_rows(self) noexcept nogil
    cdef void update_rows_and_gradients(self) noexcept nogil
    cdef bint update_penalty(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil
    cdef void update_gradients(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil
    cdef void update_curvatures(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil
    cdef double update_kkt_residuals(self) noexcept nogil
    cdef void add_penalty_product(self, const double* x, double* out) noexcept nogil

    # Derivatives that the caller knows better, or wants to try.
    cdef void set_gradients(self, Py_ssize_t first, Py_ssize_t last, const double* g) noexcept nogil
    cdef void step_gradients(
        self, Py_ssize_t first, Py_ssize_t last, double length, const double* rate
    ) noexcept nogil
    cdef void set_penalty_curvature(self, const double* curvature) noexcept nogil
    cdef void correct_link(self, const double* link) noexcept nogil
    cdef void view_rows(self, const double* link, const double* v) noexcept nogil

    # For `State`, as the working set changes.
    cdef void clear_slot(self, Py_ssize_t slot) noexcept nogil
    cdef void swap_slots(self, Py_ssize_t slot, Py_ssize_t other) noexcept nogil
    cdef void add_to_base(self, Py_ssize_t slot, double theta) noexcept nogil
    cdef void retire_slot(self, Py_ssize_t slot) noexcept nogil
