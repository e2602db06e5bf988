from sparsepath._core.hop cimport Hop
from sparsepath._core.ode cimport sp_ode
from sparsepath._core.stepper cimport Stepper


cdef class Curved(Stepper):
    cdef sp_ode ode
    cdef Hop hop
    cdef double fold  # the time to the fold that s is stretched for
    cdef double span  # s at the end of the path
    cdef double proposal  # for the next step's length
    cdef double max_step  # the longest step that screening is trusted to keep up with
    cdef double sample_error
    cdef double* y
    cdef double* dy
    cdef double* rate
    cdef double* tolerance
    cdef double* band
    cdef double* event_work

    cdef double time_at(self, double s) noexcept nogil
    cdef void load(self, const double* y, double s) noexcept nogil
    cdef int derivative(self, const double* y, double* dy) except -1 nogil
    cdef int sample(self, double fraction, Py_ssize_t only, double* values) except -1 nogil
    cdef double trusted(self) noexcept nogil
    cdef double plan(self) noexcept nogil
    cdef int integrate(self, double h) except -1 nogil
    cdef int screen(self) except -1 nogil
    cdef int finish(self) except -1 nogil
