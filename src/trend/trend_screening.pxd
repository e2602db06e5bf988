from libc.stdint cimport int32_t

from sparsepath._core.state cimport State
from sparsepath._core.trend_design cimport TrendDesign


cdef class TrendScreening:
    cdef TrendDesign trend
    cdef bint started  # until then the solver watches every column
    # By basis index.
    cdef double* levels  # the barrier at rho = 1; infinite for a column that cannot enter
    cdef int32_t* features
    cdef int32_t* found

    cdef void begin(self, State state) noexcept nogil
    cdef void prune(self, State state, const double* g) noexcept nogil
    cdef void watch_violators(self, State state, const double* g) noexcept nogil
    cdef double arrival(
        self, State state, Py_ssize_t i, const double* g, const double* rate
    ) noexcept nogil
    cdef void watch_next(self, State state, const double* g, const double* rate) noexcept nogil
