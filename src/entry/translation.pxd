from sparsepath._core.design cimport Design
from sparsepath._core.loss cimport Loss


cdef class Translation:
    cdef Design columns  # as the solver has them
    cdef Design design  # the same under the loss

    cdef object factors(self, object given)
    cdef object bounds(self, object given)
    cdef object sources(self, object columns, Py_ssize_t largest)
    cdef object owners(self)
    cdef Py_ssize_t count_penalized(self, Py_ssize_t columns)
    cdef tuple fit_in(self, object coef, object intercept)
    cpdef tuple fit_out(self, object coef, object intercept)
    cdef dict points_in(self, dict solution)
    cdef dict path_out(self, dict solution)
    cdef object linear_map(self)


cdef Translation translate(
    object X, object weights, Loss loss, bint fit_intercept, bint standardize, bint screened=*,
    bint whole=*, int threads=*,
)
