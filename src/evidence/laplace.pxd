from sparsepath._core.prior cimport Prior
from sparsepath._core.subfactor cimport Subfactor
from sparsepath._core.submodel cimport Submodel


cdef class Laplace:
    cdef Submodel model
    cdef Prior prior
    cdef Subfactor factor
    cdef double rho
    cdef double strength  # the penalty on the sum scale is strength * P
    cdef bint dispersed  # phi is unknown; otherwise it is 1
    cdef double resolution  # added to the deviance where phi is unknown
    cdef double* penalty_gradient  # the penalty's gradient
    cdef double* penalty_curvature  # its curvature
    cdef double* work
    cdef double log_det, phi  # of the last evidence

    cdef double deviance(self) noexcept nogil
    cdef double objective(self) noexcept nogil
    cdef void penalize(self) noexcept nogil
    cdef bint near_fold(self) noexcept nogil
    cdef bint is_wide(self) noexcept nogil
    cdef double evidence(self) except? -1 nogil
    cdef double freedom(self) except? -1 nogil
