from sparsepath._core.block cimport Block, Request
from sparsepath._core.hessian cimport Hessian
from sparsepath._core.screening cimport Screening
from sparsepath._core.state cimport Component
from sparsepath._core.tangent cimport Tangent


cdef class Pace(Component):
    cdef Hessian hessian
    cdef Screening screening
    cdef Tangent tangent
    cdef Block block  # made when first needed
    cdef Py_ssize_t forced  # events per block; -1 to choose, and 0 for no blocks
    cdef double spacing  # the recent time between events
    cdef double scanning  # the entries of X that screening has recently read per event
    cdef double scanned  # and in all
    cdef double last_event  # its rho
    cdef Py_ssize_t pause, waiting  # single events before the next attempt
    cdef bint in_blocks  # the last step was one
    cdef long blocks, events

    cdef void note_event(self) noexcept nogil
    cdef double read_so_far(self) noexcept nogil
    cdef bint pays(self, double events) noexcept nogil
    cdef Py_ssize_t size(self) noexcept nogil
    cdef Py_ssize_t attempt(self, Request* request) except -1 nogil
