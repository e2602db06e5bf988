from sparsepath._core.state cimport Component
from sparsepath._core.tangent cimport Tangent


cdef class Stopping(Component):
    cdef double end  # the moving parameter's last value
    cdef bint saturate  # a good fit may end the path short of that
    cdef double null_deviance, least_deviance
    cdef double exact_share  # of the null deviance, below which a fit is all but exact
    cdef Py_ssize_t usable, penalized  # columns
    cdef Py_ssize_t least_usable  # if the design has only some of the columns of X

    cdef void begin(self) noexcept nogil
    cdef bint is_saturated(self, double deviance) noexcept nogil
    cdef bint is_all_but_exact(self) noexcept nogil
    cdef bint cancels(self) noexcept nogil
    cdef bint has_exact_rows(self) noexcept nogil
    cdef bint is_separated(self) noexcept nogil
    cdef bint may_run_off(self) noexcept nogil
    cdef bint is_separating(self, Tangent tangent) noexcept nogil
