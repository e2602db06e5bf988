from sparsepath._core.cholesky cimport Cholesky
from sparsepath._core.state cimport Component


cdef class HessianFactor(Component):
    cdef Cholesky factor
    cdef Py_ssize_t size  # leading active slots that are factored
    # What the factor was made from.
    cdef double* v
    cdef double* D  # the penalty's curvature
    cdef double* diagonal  # of Z'VZ
    cdef double* mirror  # the frame
    cdef bint has_pins  # large pivots that keep flat directions of groups still
    cdef bint has_null_model  # the unpenalized columns alone have a finite fit
    cdef bint ill_conditioned  # some pivot lost many digits
    cdef double* weak  # the direction of the last pivot that was examined
    cdef double* rows
    cdef double* spare
    cdef double* turned

    cdef void product(
        self, Py_ssize_t k, const double* v, const double* x, double* out
    ) noexcept nogil
    cdef Py_ssize_t turn_weak(self) noexcept nogil
    cdef Py_ssize_t aim_weak(self) noexcept nogil
    cdef bint is_flat(self) noexcept nogil
    cdef double examine(self) noexcept nogil
    cdef bint is_unpenalized(self, Py_ssize_t last) noexcept nogil
    cdef bint admit(self, Py_ssize_t known) noexcept nogil
    cdef int admit_rows(self, Py_ssize_t known, Py_ssize_t last) except -1 nogil
