"""The one place that turns the Python layer's description of X into a design."""

from sparsepath._core.dense cimport make_dense
from sparsepath._core.sparse cimport make_sparse
from sparsepath._core.stacked cimport make_stacked
from sparsepath._core.trend_design cimport make_trend_design


cdef Design make_design(object X, object weights, bint fit_intercept, bint standardize):
    """From an array, the parts of a CSC matrix, the cells of several outputs, or a trend."""
    if hasattr(X, "cells"):
        inner = make_design(X.columns, weights, fit_intercept, standardize)
        return make_stacked(inner, X.cells, X.outputs)
    if is_trend(X):
        return make_trend_design(X, weights)
    if isinstance(X, tuple):
        return make_sparse(X, weights, fit_intercept, standardize)
    return make_dense(X, weights, fit_intercept, standardize)


cdef bint is_trend(object X):
    return hasattr(X, "degree")
