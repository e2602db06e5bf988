"""The triangular factor of a tall matrix, by Householder reflections on strips of its rows."""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport copysign, sqrt
from libc.string cimport memcpy
from scipy.linalg.cython_lapack cimport dlarfg

from sparsepath._core.kernels cimport simd
from sparsepath._core.memory cimport Arena, address

import numpy as np

# A panel of reflections stays in the first-level cache while the strip's columns go past.
cdef enum:
    PANEL = 8
    HEIGHT = 328

ctypedef fused real:
    float
    double


cdef struct Panel:  # reflection c is I - tau_c u u', with u = (e_c, tails_c)
    int size
    const double* tails[PANEL]
    double tau[PANEL]
    double overlap[PANEL][PANEL]  # of the tails


cdef void reflect(const Panel* panel, Py_ssize_t m, double* head, double* tail) noexcept nogil:
    """Apply the panel's reflections, in order, to the column (head, tail)."""
    cdef double pull[PANEL]
    cdef int c, earlier
    simd.products(m, panel.size, panel.tails, tail, pull)
    for c in range(panel.size):
        pull[c] += head[c]
        for earlier in range(c):
            pull[c] += panel.overlap[c][earlier] * pull[earlier]
        pull[c] *= -panel.tau[c]
        head[c] += pull[c]
    simd.combine(m, panel.size, panel.tails, pull, tail, tail)


cdef double annihilate(Py_ssize_t m, double* head, double* tail) noexcept nogil:
    """LAPACK's dlarfg, whose careful norm is slow and needed only where squares leave the range."""
    cdef int length = <int>m + 1, step = 1
    cdef double tau, squares = simd.dot(m, tail, tail), old = head[0]
    cdef Py_ssize_t i
    if not (1e-200 < squares and squares + old * old < 1e200):
        dlarfg(&length, head, tail, &step, &tau)
        return tau
    head[0] = -copysign(sqrt(squares + old * old), old)
    cdef double scale = 1 / (old - head[0])
    for i in range(m):
        tail[i] *= scale
    return 1 - old / head[0]


cdef void absorb(double* triangle, Py_ssize_t q, double* strip, Py_ssize_t m) noexcept nogil:
    """Make the q x q `triangle` R of [R; strip], and destroy the strip's m rows."""
    cdef Panel panel
    cdef Py_ssize_t first = 0, j
    cdef int c
    cdef double* tail
    while first < q:
        panel.size = 0
        for j in range(first, q):
            tail, c = strip + j * HEIGHT, panel.size
            reflect(&panel, m, triangle + j * q + first, tail)
            if c < PANEL:
                panel.tau[c] = annihilate(m, triangle + j * q + j, tail)
                simd.products(m, c, panel.tails, tail, panel.overlap[c])
                panel.tails[c], panel.size = tail, c + 1
        first += PANEL


cdef void copy_column(
    const real* x, Py_ssize_t stride, Py_ssize_t m, double origin, const double* roots, double* out
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(m):
        out[i] = (x[i * stride] - origin) * roots[i]


def factor(X, y, roots, origin):
    """R of roots * [1, (X, y) - origin], in Fortran order. The vectors are contiguous doubles."""
    cdef Py_ssize_t n = X.shape[0], p = X.shape[1], size = X.itemsize, top, m, j
    cdef Py_ssize_t down = X.strides[0] // size, across = X.strides[1] // size
    cdef const char* data = <const char*>address(X)
    cdef const char* x
    cdef const double* response = <const double*>address(y)
    cdef const double* root = <const double*>address(roots)
    cdef const double* zero = <const double*>address(origin)
    cdef Arena arena = Arena()
    cdef double* strip = arena.doubles(HEIGHT * (p + 2))
    result = np.zeros((p + 2, p + 2), order="F")
    cdef double* triangle = <double*>address(result)
    for top in range(0, n, HEIGHT):
        PyErr_CheckSignals()
        with nogil:
            m = min(<Py_ssize_t>HEIGHT, n - top)
            memcpy(strip, root + top, m * sizeof(double))
            for j in range(p):
                x = data + (top * down + j * across) * size
                if size == sizeof(float):
                    copy_column(<const float*>x, down, m, zero[j], strip, strip + (j + 1) * HEIGHT)
                else:
                    copy_column(<const double*>x, down, m, zero[j], strip, strip + (j + 1) * HEIGHT)
            copy_column(response + top, 1, m, zero[p], strip, strip + (p + 1) * HEIGHT)
            absorb(triangle, p + 2, strip, m)
    return result
