from sparsepath._core.banded cimport Banded
from sparsepath._core.hessian cimport Hessian
from sparsepath._core.spline_system cimport SplineSystem


cdef class BandedHessian(Hessian):
    cdef SplineSystem system
    cdef Banded band
    cdef long changes  # the system's, when it was factored

    cdef void solve(self, double* x) noexcept nogil
    cdef bint is_pinned(self, Py_ssize_t slot) noexcept nogil
