from sparsepath._core.loss cimport Loss


cdef class Pointwise(Loss):
    # The last link that a remainder started from, with each row's value and slope there.
    cdef double* origin
    cdef double* origin_value
    cdef double* origin_slope

    cdef void evaluate(
        self, const double* link, double* value, double* first, double* second
    ) noexcept nogil
