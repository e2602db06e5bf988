from libc.stdint cimport int32_t, int64_t


cdef class PathPoints:
    cdef object owner
    cdef Py_ssize_t count
    cdef const double* rho
    cdef const double* eta
    cdef const double* intercept  # by point, then by output
    # Compressed rows of coefficients, on the user's scale. Zeros may be stored.
    cdef const int64_t* indptr
    cdef const int32_t* indices
    cdef const double* values

    cdef bint same_support(self, Py_ssize_t a, Py_ssize_t b) noexcept nogil
