from sparsepath._core.banded cimport Banded
from sparsepath._core.bspline cimport Splines
from sparsepath._core.trend_design cimport TrendDesign


cdef class KnotFit:
    cdef TrendDesign design
    cdef Splines splines
    cdef Banded factor
    # By position.
    cdef double* v
    cdef double* target
    cdef double* residual  # times v
    cdef double* gram
    cdef double* c  # the fit's coordinates: degree + 1 first differences, then its jumps
    cdef double* variances  # of the jumps
    cdef Py_ssize_t room

    cdef void set_model(
        self, const double* trend, const double* r, const double* v, bint quadratic
    ) noexcept nogil
    cdef double solve(self) noexcept nogil
    cdef double fit(self, const int* knots, Py_ssize_t count, Py_ssize_t skipped) except? -1 nogil
    cdef Py_ssize_t weakest(self) noexcept nogil
    cdef Py_ssize_t strongest(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil
