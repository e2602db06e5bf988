"""Score tests of all the columns of X against one fit, without holding more than a few."""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport sqrt

from sparsepath._core.cholesky cimport Cholesky
from sparsepath._core.design cimport INTERCEPT, Column
from sparsepath._core.kernels cimport simd, sp_vectors
from sparsepath._core.memory cimport Arena, address
from sparsepath._core.products cimport listed, solve_forward, strided, vector_at
from sparsepath._core.stepwise cimport NEW_DIRECTION
from sparsepath._core.subfactor cimport PANEL

import numpy as np


cdef object score_outsiders(Design design, Loss loss, object link, object members, object others):
    """The signed root of each of the `others`' statistic, given the `members`: > 0 to rise.

    All are 0 if the members are dependent.
    """
    cdef Arena arena = Arena()
    cdef Cholesky factor = Cholesky()
    cdef Py_ssize_t i, top = 0, count = len(others), k = len(members) + design.intercepts
    cdef Column* columns = <Column*>arena.take((k + PANEL) * sizeof(Column))
    cdef double* r = arena.doubles(loss.n)
    cdef double* v = loss.first_curvature(arena)
    cdef double* pull = arena.doubles(k + PANEL)
    cdef double* own = pull + k
    cdef const double* row
    cdef double pivot
    result = np.zeros(count)
    cdef double* out = <double*>address(result)
    cdef const int* features = <const int*>address(others)
    loss.derivatives(<const double*>address(link), r, v)
    with nogil:
        design.survey(r)
    for i in range(k):
        columns[i] = design.hold(members[i] if i < len(members) else INTERCEPT + len(members) - i)
    factor.reserve(k + PANEL)
    cdef sp_vectors rows = strided(factor.row(k), factor.ld, 0)
    with nogil:
        design.gram(k, columns, v, factor.L, factor.ld)
        for _ in range(k):
            pivot = factor.border()
            if not pivot > 0:
                with gil:
                    return result
            factor.accept(pivot)
        design.products(k, columns, r, pull)
        simd.forward(k, factor.L, factor.ld, pull)
    while top < count:
        PyErr_CheckSignals()
        with nogil:
            rows.count = min(<Py_ssize_t>PANEL, count - top)
            for i in range(rows.count):
                columns[k + i] = design.hold(features[top + i])
            design.cross_many(listed(columns, k), listed(columns + k, rows.count), v, k, rows)
            design.squares(rows.count, columns + k, v, own)
            solve_forward(0, k, factor.L, factor.ld, rows, 1)
            for i in range(rows.count):
                design.release(columns[k + i])
                row = vector_at(rows, i)
                pivot = own[i] - simd.dot(k, row, row)
                if pivot > NEW_DIRECTION * own[i]:
                    out[top + i] = simd.dot(k, row, pull) - design.gradient[features[top + i]]
                    out[top + i] /= sqrt(pivot)
            top += rows.count
    loss.check()
    return result
