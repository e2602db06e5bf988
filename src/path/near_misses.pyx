"""Columns that never entered a path, but came close while its first ones were chosen."""

from libc.math cimport fabs

from sparsepath._core.design cimport Column
from sparsepath._core.kernels cimport simd
from sparsepath._core.memory cimport Arena, address

import numpy as np

SIZES = 0, 4, 12  # of the points that are looked at
cdef Py_ssize_t MOST = 96  # from each
cdef double CLOSE = 0.7  # of the largest gradient


cdef int set_link(
    Design design, Loss loss, dict solution, Py_ssize_t point, double* link
) except -1:
    cdef Py_ssize_t i, at, j
    cdef double theta, constant = solution["intercept"][point] - loss.shift[0]
    cdef Column column
    for i in range(design.n):
        link[i] = loss.offset[i]
    for at in range(solution["indptr"][point], solution["indptr"][point + 1]):
        j, theta = solution["indices"][at], solution["values"][at]
        constant, theta = constant + theta * design.center[j], theta / design.scale[j]
        column = design.hold(j)
        simd.axpy(design.n, theta, design.expand(column, design.work), link)
        design.release(column)
    for i in range(design.n):
        link[i] += constant
    return 0


cdef object find_near_misses(Design design, Loss loss, dict solution, object is_allowed):
    """With the columns that were ahead of them."""
    cdef Arena arena = Arena()
    cdef Py_ssize_t j
    cdef double* link = arena.doubles(design.n)
    cdef double* r = arena.doubles(design.n)
    cdef double* v = arena.doubles(loss.width)
    sizes, pulls, found = np.diff(solution["indptr"]), np.zeros(design.p), []
    cdef double* pull = <double*>address(pulls)
    for point in {np.argmax(sizes >= sizes[0] + size) for size in SIZES}:
        set_link(design, loss, solution, point, link)
        with nogil:
            loss.derivatives(link, r, v)
            design.sweep(r, NULL)
            for j in range(design.p):
                pull[j] = fabs(design.gradient[j]) / design.norm[j] if design.norm[j] > 0 else 0
        loss.check()
        pulls *= is_allowed
        close = np.flatnonzero(pulls > CLOSE * pulls.max())
        found.append(close[np.argsort(-pulls[close], kind="stable")[:MOST]])
    return np.concatenate(found)
