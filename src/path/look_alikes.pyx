"""Columns that never entered a path, but are so like early ones that they could take their place.

For a group of m columns, let u be the vector in their span whose product with each is 1. A column
that has a correlation c with a member has a product near c, and an unrelated one within about
sqrt(m / n) of 0. So one estimate of Z'u finds the look-alikes of the whole group.
"""

from libc.math cimport fabs

from sparsepath._core.cholesky cimport Cholesky
from sparsepath._core.design cimport Column
from sparsepath._core.memory cimport Arena, address

import numpy as np

cdef Py_ssize_t ROWS_PER_MEMBER = 16, SMALLEST = 4, LARGEST = 64
cdef Py_ssize_t PER_MEMBER = 4  # look-alikes, at most
cdef Py_ssize_t MOST_GROUPS = 8
# Columns of the path for each that is searched. A convex path takes in most look-alikes by itself.
cdef Py_ssize_t[2] ENTRIES_PER_MEMBER = [3, 5]
cdef double LEAST_PRODUCT = 0.65, LEAST_CORRELATION = 0.7
cdef double RIDGE = 0.05  # members may be alike themselves
cdef double ROUGH = 0.9  # the least share of a product that its estimate has


cdef list search(Design design, object group, object is_open):
    cdef Arena arena = Arena()
    cdef Cholesky factor = Cholesky()
    cdef Py_ssize_t i, j, count = 0, m = len(group)
    cdef Column* members = <Column*>arena.take(m * sizeof(Column))
    cdef double* norm = arena.doubles(m)
    cdef double* x = arena.doubles(m)
    cdef double* u = arena.doubles(design.n)
    cdef int* near = <int*>arena.take(design.p * sizeof(int))
    cdef const char* allowed = <const char*>address(is_open)
    cdef Column column
    for i in range(m):
        j = group[i]
        members[i], norm[i] = design.hold(j), design.norm[j]
    factor.reserve(m)
    with nogil:
        design.gram(m, members, design.w, factor.L, factor.ld)
        for i in range(m):
            # Signs that agree with the correlations keep u short.
            x[i] = 0
            for j in range(i):
                x[i] += factor.row(i)[j] * x[j] / (norm[j] * norm[j])
            x[i] = -norm[i] if x[i] < 0 else norm[i]
        for i in range(m):
            factor.row(i)[i] *= 1 + RIDGE
            factor.accept(factor.border())
        factor.solve(x)
        design.combine(m, members, x, NULL, u)
        for i in range(design.n):
            u[i] *= design.w[i] * (1 + RIDGE)
        design.estimate(design.p, NULL, u, NULL)
        for j in range(design.p):
            if allowed[j] and design.norm[j] > 0:
                near[count] = <int>j
                count += fabs(design.gradient[j]) > ROUGH * LEAST_PRODUCT * design.norm[j]
        design.sample(count, near, u, NULL)

    columns = [near[i] for i in range(count)]
    sizes = [(-fabs(design.gradient[j]) / design.norm[j], j) for j in columns]
    found = []
    for size, j in sorted(sizes)[: 4 * PER_MEMBER * m]:
        if -size > LEAST_PRODUCT:
            column = design.hold(j)
            design.cross(m, members, column, design.w, x)
            design.release(column)
            found.append((-max([fabs(x[i]) / norm[i] for i in range(m)]) / design.norm[j], j))
    for i in range(m):
        design.release(members[i])
    return [j for size, j in sorted(found)[: PER_MEMBER * m] if -size >= LEAST_CORRELATION]


cdef object find_look_alikes(Design design, object entered, object is_open, bint convex):
    """Among those that `is_open` marks. `entered` lists the path's penalized columns in order."""
    cdef Py_ssize_t first, rows = 0
    for first in range(design.n):
        rows += design.w[first] > 0
    cdef Py_ssize_t m = min(LARGEST, max(SMALLEST, rows // ROWS_PER_MEMBER))
    found, is_open = [], is_open.copy()
    cdef Py_ssize_t groups = max(2 - convex, len(entered) // (m * ENTRIES_PER_MEMBER[convex]))
    for first in range(0, min(len(entered), min(groups, MOST_GROUPS) * m), m):
        if is_open.any():
            found += search(design, entered[first : first + m], is_open)
            is_open[found] = False
    return np.array(found, np.intp)
