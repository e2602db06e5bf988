from sparsepath._core.loss cimport Loss


cdef class Pointwise(Loss):
    # The last link that a remainder started from, with each row's value and slope there.
    cdef double* origin
    cdef double* origin_value
    cdef double* origin_slope

    cdef void evaluate(
        self, const double* link, double* value, double* first, double* second
    ) noexcept nogil


cdef class CallbackLoss(Pointwise):
    cdef object error
    cdef bint failed
    cdef double* lowest  # each row's least value
    cdef signed char* way  # each row's `downhill`
    cdef double intercept

    cdef void call(
        self, const double* link, double* value, double* first, double* second
    ) noexcept nogil
    cdef void fail(self, object error) noexcept
    cdef void require_convex(self, const double* link, double* second) noexcept nogil
    cdef int locate(self, double* best) except -1
    cdef double total_slope(self, double intercept) except? -1
    cdef double solve_intercept(self) except? -1
