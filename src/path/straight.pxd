from sparsepath._core.stepper cimport Stepper


cdef class Straight(Stepper):
    cdef double span  # s at the end of the path
    cdef double nearest  # s at the first event that is known

    cdef void find_event(self, Py_ssize_t first, double tol_ratio) noexcept nogil
    cdef double extrapolate(self, double s) noexcept nogil
