from sparsepath._core.design cimport Design


cdef Design make_dense(object X, object weights, bint fit_intercept, bint standardize)
