from sparsepath._core.margins cimport Margins
from sparsepath._core.newton cimport Newton
from sparsepath._core.screening cimport Screening
from sparsepath._core.state cimport Component
from sparsepath._core.tangent cimport Tangent


cdef class Stepper(Component):
    cdef Newton newton
    cdef Margins margins
    cdef Tangent tangent
    cdef Screening screening
    cdef double end  # the moving parameter's last value
    cdef bint correcting  # off only to test the integrator alone
    cdef bint hopping  # off only to test hops against the integrator
    # Where the last step landed.
    cdef Py_ssize_t event
    cdef double position, time
    cdef double* values
    cdef double* margin_tols
    cdef double* predicted  # theta, by `place`
    cdef double* correction  # what Newton then added
    cdef double* rows
    cdef long steps, hops, rejections, derivatives

    cdef void place(self, double s) noexcept nogil
    cdef int advance(self) except -1 nogil
    cdef int visit(self, double s) except -1 nogil
    cdef bint is_within_margins(self) noexcept nogil
    cdef double excess(self, Py_ssize_t index) noexcept nogil
    cdef double precision(self, Py_ssize_t index, double slope) noexcept nogil
    cdef Py_ssize_t overrun(self, Py_ssize_t index) noexcept nogil
    cdef bint coincide(self, Py_ssize_t i, Py_ssize_t index) noexcept nogil
    cdef Py_ssize_t first_twin(self, Py_ssize_t index) noexcept nogil
    cdef int land(self, double s, double last, Py_ssize_t index, double slope) except -1 nogil
