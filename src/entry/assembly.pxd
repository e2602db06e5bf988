from sparsepath._core.design cimport Design


cdef bint is_trend(object X)
cdef Design make_design(object X, object weights, bint fit_intercept, bint standardize)
