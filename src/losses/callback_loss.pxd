from sparsepath._core.pointwise cimport Pointwise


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
