from sparsepath._core.design cimport Column, Design
from sparsepath._core.loss cimport Loss
from sparsepath._core.memory cimport Arena
from sparsepath._core.penalty cimport Penalty


cdef struct Member:
    int feature
    int sign  # of an active coefficient that must keep it; otherwise 0
    int piece  # of the penalty
    double up, down  # penalty factors of a positive and a negative coefficient
    double factor  # the one that applies
    double norm


cdef struct Tracked:
    void* pointer
    size_t per_slot


cdef enum:
    MOST_TRACKED = 64


cdef class State:
    cdef Arena arena
    cdef Design design
    cdef Loss loss
    cdef Penalty penalty
    cdef const double* up
    cdef const double* down
    cdef Py_ssize_t n

    # Slots [0, k) are active, and [k, size) are watched.
    cdef Py_ssize_t k, size, capacity
    cdef Member* members
    cdef Column* columns
    cdef char* held  # by feature
    cdef double* theta  # coefficients of the standardized columns
    cdef double* g  # the loss's gradient
    cdef double* a  # its curvature
    cdef double* slope  # the penalty's gradient
    cdef double* bend  # its curvature
    cdef double* drift  # the slope's derivative in time
    cdef double* defect  # g + slope
    cdef Tracked tracked[MOST_TRACKED]
    cdef int tracked_count

    # Time is -log(rho), or direction * log(eta) if direction is not 0.
    cdef double rho, eta
    cdef int direction
    cdef double* link
    cdef double* r
    cdef double* v
    cdef double* work
    cdef long version  # counts changes of v

    # Sizes of the gradient of a column of norm 1; see `measure`.
    cdef double tol, r_norm, pressure, acceptable, slack, target, noise
    cdef double stiffness  # the largest loss''

    cdef object progress
    cdef double next_poll
    cdef long derivatives

    cdef int track(self, void* pointer, size_t per_slot) except -1
    cdef int poll(self) except -1 nogil
    cdef Py_ssize_t watch(self, Py_ssize_t feature) except -1 nogil
    cdef void forget(self, Py_ssize_t slot) noexcept nogil
    cdef void move(self, Py_ssize_t slot, Py_ssize_t to) noexcept nogil
    cdef Py_ssize_t activate(self, Py_ssize_t slot, int sign) noexcept nogil
    cdef void deactivate(self, Py_ssize_t slot) noexcept nogil
    cdef bint is_free(self, Py_ssize_t feature) noexcept nogil
    cdef Py_ssize_t penalized(self) noexcept nogil
    cdef bint evaluate(self) noexcept nogil
    cdef double assess(self) noexcept nogil
    cdef void differentiate(self) noexcept nogil
    cdef bint penalize(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil
    cdef void gradients(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil
    cdef void gradient_rates(
        self, Py_ssize_t first, const double* r_rate, double* g_rate
    ) noexcept nogil
    cdef void curvatures(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil
    cdef double defects(self) noexcept nogil
    cdef double slack_at(self, double r_norm) noexcept nogil
    cdef void measure(self) noexcept nogil
    cdef double leverage(self, Py_ssize_t slot) noexcept nogil
    cdef double cancellation(self) noexcept nogil
    cdef double refresh(self) noexcept nogil
    cdef double unchart(self, Py_ssize_t slot, double y) noexcept nogil


cdef State prepare_state(
    State state, Design design, Loss loss, Penalty penalty, const double* up, const double* down,
    double tol,
)
cdef State make_state(
    Design design, Loss loss, Penalty penalty, const double* up, const double* down, double tol
)
