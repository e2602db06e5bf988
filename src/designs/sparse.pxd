from sparsepath._core.design cimport Design


cdef Design make_sparse(tuple parts, object weights, bint fit_intercept, bint standardize)
