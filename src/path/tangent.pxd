from sparsepath._core.margins cimport Margins
from sparsepath._core.newton cimport Newton
from sparsepath._core.state cimport Component
from sparsepath._core.trail cimport Trail


cdef class Tangent(Component):
    cdef Newton newton
    cdef Trail trail
    cdef Margins margins
    cdef bint linear  # the segment is a straight line in rho
    # The point, and its derivatives in time.
    cdef double rho, eta, parameter, margin_tol, max_penalty_gradient
    cdef double* theta  # its coordinates
    cdef double* rate
    cdef double* theta_rate  # with plural groups, that of theta itself
    cdef double* g
    cdef double* g_rate
    cdef double* r
    cdef double* r_rate
    cdef double* v
    cdef double* link_rate
    cdef double accuracy  # of the rates
    cdef double link_speed  # its largest entry
    cdef double size  # of the coefficients, times their norms
    cdef double speed  # of the coefficients, over their size
    cdef double fold  # the time until the branch turns back; infinite if it is not about to
    # By margin.
    cdef double* margin
    cdef double* margin_rate
    cdef double* margin_tols
    cdef double* probe_link
    cdef double* probe_v
    cdef double probe_time
    cdef long solves

    cdef double parameter_at(self, double s) noexcept nogil
    cdef int prepare(self) except -1 nogil
    cdef int refine(self) except -1 nogil
    cdef int solve(self, double accuracy) except -1 nogil
    cdef void set_active_rates(self) noexcept nogil
    cdef void set_speeds(self) noexcept nogil
    cdef double penalty_energy(self) noexcept nogil
    cdef void probe(self, Py_ssize_t first) noexcept nogil
    cdef void extend(self, Py_ssize_t first) noexcept nogil
    cdef double level(self, Py_ssize_t index) noexcept nogil
    cdef Py_ssize_t blocked(self) noexcept nogil
    cdef bint has_margins(self) noexcept nogil
    cdef void restore(self) noexcept nogil
