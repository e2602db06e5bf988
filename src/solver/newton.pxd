from sparsepath._core.hessian cimport Hessian
from sparsepath._core.state cimport Component


cdef class Newton(Component):
    cdef Hessian hessian
    cdef double* residual
    cdef double* search
    cdef double* image
    cdef double* step
    cdef double* turned
    cdef int failures

    cdef int iterate(self, const double* b, double* x, double accuracy, bint warm) except -1 nogil
    cdef int solve_in_frame(
        self, const double* b, double* x, double accuracy, bint warm
    ) except -1 nogil
    cdef int solve(self, const double* b, double* x, double accuracy, bint warm) except -1 nogil
    cdef int direction(self, double worst) except -1 nogil
    cdef void prox_rate(self, const double* step, double* out) noexcept nogil
    cdef int correct(self) except -1 nogil
    cdef bint relax(self) noexcept nogil
