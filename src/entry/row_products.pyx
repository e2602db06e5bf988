"""Entry points for products with the rows of all of Z. row_products.pyi describes them."""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport sqrt
from libc.string cimport memcpy

from sparsepath._core.assembly cimport make_design
from sparsepath._core.design cimport Column, Design
from sparsepath._core.memory cimport address
from sparsepath._core.products cimport listed, strided

import numpy as np

cdef enum:
    PANEL = 256  # columns that are held at once


cdef Design surveyed(X, weights, bint fit_intercept, bint standardize, r):
    cdef Design design = make_design(X, weights, fit_intercept, standardize)
    cdef const double* residual = <const double*>address(r)
    with nogil:
        design.survey(residual)
    return design


cdef object copied(const double* values, Py_ssize_t count):
    result = np.empty(count)
    memcpy(address(result), values, count * sizeof(double))
    return result


def row_kernel(X, weights, shares, *, bint fit_intercept, bint standardize):
    cdef Design design = surveyed(X, weights, fit_intercept, standardize, weights)
    cdef Py_ssize_t i, width, j = 0, n = design.n, height = PANEL * min(4, 2 + design.n // PANEL)
    cdef double root
    cdef Column column
    cdef const double* z
    kernel, panel = np.zeros((n, n)), np.empty((height, n))
    cdef double* block = <double*>address(panel)
    cdef const double* share = <const double*>address(shares)
    while j < design.p:
        PyErr_CheckSignals()
        with nogil:
            width = 0
            while j < design.p and width < height:
                if share[j] > 0 and design.norm[j] > 0:
                    column, root = design.hold(j), sqrt(share[j])
                    z = design.expand(column, design.work)
                    for i in range(n):
                        block[width * design.n + i] = root * z[i]
                    design.release(column)
                    width += 1
                j += 1
        kernel += panel[:width].T @ panel[:width]
    return (
        kernel, copied(design.center, design.p), copied(design.scale, design.p),
        copied(design.norm, design.p),
    )


def row_combinations(X, weights, vectors, *, bint fit_intercept, bint standardize):
    cdef Design design = surveyed(X, weights, fit_intercept, standardize, vectors)
    cdef Py_ssize_t j, width, first = 0, count = len(vectors)
    cdef Column columns[PANEL]
    if count == 1:
        return copied(design.gradient, design.p).reshape(1, -1)
    result = np.empty((count, design.p))
    cdef double* out = <double*>address(result)
    cdef const double* rows = <const double*>address(vectors)
    while first < design.p:
        PyErr_CheckSignals()
        with nogil:
            width = min(<Py_ssize_t>PANEL, design.p - first)
            for j in range(width):
                columns[j] = design.hold(first + j)
            design.products_many(
                listed(columns, width), strided(rows, design.n, count),
                strided(out + first, design.p, count),
            )
            for j in range(width):
                design.release(columns[j])
            first += width
    return result
