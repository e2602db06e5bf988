from sparsepath._core.loss cimport Loss


cdef class CoefficientLoss(Loss):
    cdef double* start  # a link inside the domain

    cdef void apply(
        self, const double* v, Py_ssize_t count, const Py_ssize_t* rows, double* x
    ) noexcept nogil
    cdef void block(
        self, const double* v, Py_ssize_t count, const Py_ssize_t* rows, Py_ssize_t other,
        double* out,
    ) noexcept nogil
    cdef void square(
        self, const double* v, Py_ssize_t count, const Py_ssize_t* rows, double* out, Py_ssize_t ld
    ) noexcept nogil
