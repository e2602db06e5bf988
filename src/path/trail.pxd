from sparsepath._core.state cimport Component

cdef enum:
    LENGTH = 10


cdef class Trail(Component):
    cdef Py_ssize_t count, k
    cdef double times[LENGTH]  # the latest last
    cdef double* thetas  # k entries for each
    cdef double* guess

    cdef void note(self) noexcept nogil
    cdef bint is_regular(self, double time) noexcept nogil
    cdef void combine(self, const double* weights, double* out) noexcept nogil
    cdef bint guess_rate(self, double* rate) noexcept nogil
    cdef bint guess_at(self, double rho) noexcept nogil
