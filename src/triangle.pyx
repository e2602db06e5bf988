"""The triangular factor of a tall matrix, built from blocks of its rows."""

from scipy.linalg.cython_lapack cimport dtpqrt

from sparsepath._core.memory cimport address

import numpy as np

cdef int PANEL = 8  # columns per block of reflections; wider ones measured slower


def absorb(triangle, rows):
    """Make the upper `triangle` R of [R; rows], and destroy `rows`. Both are in Fortran order."""
    cdef int m = rows.shape[0], n = rows.shape[1], trapezoid = 0, panel = min(PANEL, n), info
    work = np.empty((2, panel * n))
    cdef double* factor = <double*>address(triangle)
    cdef double* block = <double*>address(rows)
    cdef double* space = <double*>address(work)
    with nogil:
        dtpqrt(
            &m, &n, &trapezoid, &panel, factor, &n, block, &m, space, &panel, space + panel * n,
            &info,
        )
    if info:
        raise SystemError(f"LAPACK refused argument {-info}")
