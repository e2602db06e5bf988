from sparsepath._core.banded_hessian cimport BandedHessian
from sparsepath._core.loss cimport Loss
from sparsepath._core.spline_system cimport SplineSystem
from sparsepath._core.trend_design cimport TrendDesign
from sparsepath._core.trend_state cimport TrendState


cdef class TrendModel:
    cdef TrendDesign design
    cdef Loss loss
    cdef TrendState state
    cdef SplineSystem system
    cdef BandedHessian hessian
    cdef object factors
    cdef int order  # slots before this hold the polynomials

    cdef void clear(self) noexcept nogil
    cdef int add(self, Py_ssize_t feature, double theta) except -1 nogil
    cdef int load(
        self, Py_ssize_t count, const int* features, const double* values, double intercept,
        double rho,
    ) except -1 nogil
    cdef double intercept(self) noexcept nogil
    cdef double* trend(self) noexcept nogil
    cdef object values(self)
    cdef int reround(self, double* trend) except -1
