"""The design of trend filtering. No column is stored, and any number of them cost O(n) together.

The intercept is the basis's q_0. Nothing is scaled, since the penalty is on the differences.
"""

cimport cython
from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from sparsepath._core.design cimport INTERCEPT
from sparsepath._core.falling_factorial cimport MOST_ORDER
from sparsepath._core.kernels cimport simd
from sparsepath._core.memory cimport address

import numpy as np


cdef class LocalBasis:
    cdef bint spans(self, Py_ssize_t k, sp_columns columns) noexcept nogil:
        """Whether it is for just these columns, in this order."""
        return False

    cdef void synthesize(self, const double* theta, double* out) noexcept nogil:
        """out = Z theta over those columns, by position."""


@cython.final
cdef class TrendDesign(Design):
    cdef void gather(self, const double* rows, double* out) noexcept nogil:
        """The sum of the rows at each position."""
        cdef Py_ssize_t i
        if self.position == NULL:
            memcpy(out, rows, self.m * sizeof(double))
            return
        memset(out, 0, self.m * sizeof(double))
        for i in range(self.n):
            out[self.position[i]] += rows[i]

    cdef void spread(self, double scale, const double* values, double* rows) noexcept nogil:
        """rows += scale * the value at each row's position."""
        cdef Py_ssize_t i
        if self.position == NULL:
            simd.axpy(self.n, scale, values, rows)
            return
        for i in range(self.n):
            rows[i] += scale * values[self.position[i]]

    cdef void accumulate(self, const double* r, double* sums) noexcept nogil:
        """sums = H'r, over the whole basis."""
        if self.position != NULL:
            self.gather(r, sums)
        self.basis.accumulate(r if self.position == NULL else sums, sums)

    cdef void project(
        self, Py_ssize_t k, sp_columns columns, const double* sums, double* out
    ) noexcept nogil:
        """out = Z'r, from sums = H'r."""
        cdef Py_ssize_t slot
        cdef double moments[MOST_ORDER]
        self.basis.moments(sums, moments)
        for slot in range(k):
            out[slot] = self.basis.project(sums, moments, index_of(self, columns[slot]))

    cdef void synthesize(
        self, Py_ssize_t k, sp_columns columns, const double* coef, double* out
    ) noexcept nogil:
        """out = Z coef, by position."""
        if self.local != NULL and (<LocalBasis>self.local).spans(k, columns):
            (<LocalBasis>self.local).synthesize(coef, out)
        else:
            self.integrate(k, columns, coef, out)

    cdef void integrate(
        self, Py_ssize_t k, sp_columns columns, const double* coef, double* out
    ) noexcept nogil:
        """The same, by the nested sums."""
        cdef Py_ssize_t i, slot
        cdef int power, order = self.basis.degree + 1
        cdef double polynomial[MOST_ORDER]
        memset(polynomial, 0, sizeof(polynomial))
        memset(out, 0, self.m * sizeof(double))
        for slot in range(k):
            i = index_of(self, columns[slot])
            out[i] = coef[slot]
            for power in range(order if i >= order else 0):
                polynomial[power] += coef[slot] * self.basis.share[power][i]
        self.basis.synthesize(out, polynomial)

    cdef void reverse(self, const double* values) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.m):
            self.reversed[i] = values[self.m - 1 - i]

    cdef void all_squares(self, const double* v) noexcept nogil:
        """values = diag(Z'VZ), each from the side on which h_i is small."""
        cdef Py_ssize_t i, last = self.m + self.basis.degree
        self.gather(v, self.spare)
        self.reverse(self.spare)
        self.basis.raw_squares(self.spare, self.values)
        self.basis.project_squares(self.spare, self.values)
        self.mirror.raw_squares(self.reversed, self.spare)
        self.mirror.project_squares(self.reversed, self.spare)
        for i in range(self.basis.degree + 1, self.m):
            if self.mirrored[i]:
                self.values[i] = self.spare[last - i]

    cdef int survey(self, const double* r) except -1 nogil:
        return self.sweep(r, NULL)

    cdef int set_moments(self, Py_ssize_t j) except -1 nogil:
        return 0  # `make_trend_design` has

    cdef int sweep(self, const double* r, const double* v) except -1 nogil:
        cdef Py_ssize_t j
        cdef double moments[MOST_ORDER]
        self.accumulate(r, self.values)
        self.basis.moments(self.values, moments)
        for j in range(self.p):
            self.gradient[j] = self.basis.project(self.values, moments, self.indices[j])
        if v != NULL:
            self.all_squares(v)
            for j in range(self.p):
                self.curvature[j] = self.values[self.indices[j]]
        return 0

    cdef Column hold(self, Py_ssize_t j) except NULL nogil:
        return self.basis_norm + (0 if j == INTERCEPT else self.indices[j])

    cdef void release(self, Column column) noexcept nogil:
        pass

    cdef const double* expand(self, Column column, double* space) noexcept nogil:
        cdef double one = 1
        self.combine(1, &column, &one, NULL, space)
        return space

    cdef void combine(
        self, Py_ssize_t k, sp_columns columns, const double* coef, const double* base, double* out
    ) noexcept nogil:
        cdef Py_ssize_t i
        if self.position == NULL and out != base:
            self.synthesize(k, columns, coef, out)
            if base != NULL:
                simd.axpy(self.n, 1, base, out)
            return
        self.synthesize(k, columns, coef, self.values)
        for i in range(self.n):
            out[i] = 0 if base == NULL else base[i]
        self.spread(1, self.values, out)

    cdef void products(
        self, Py_ssize_t k, sp_columns columns, const double* r, double* out
    ) noexcept nogil:
        self.accumulate(r, self.values)
        self.project(k, columns, self.values, out)

    cdef void squares(
        self, Py_ssize_t k, sp_columns columns, const double* v, double* out
    ) noexcept nogil:
        cdef Py_ssize_t slot
        self.all_squares(v)
        for slot in range(k):
            out[slot] = self.values[index_of(self, columns[slot])]


cdef TrendDesign make_trend_design(object columns, object weights):
    """From a `TrendColumns`, and the positive weights of its rows."""
    cdef TrendDesign design = TrendDesign()
    cdef Py_ssize_t i, j, m = len(columns.x)
    cdef int degree = columns.degree
    mass = weights if len(weights) == m else np.bincount(columns.position, weights)
    x, mirror_x, mirror_mass = columns.x, -columns.x[::-1], mass[::-1].copy()
    design.setup((columns, mass, mirror_mass), len(columns.indices), weights, True, False)
    design.m, design.indices = m, <const int32_t*>address(columns.indices)
    if design.n > m:
        design.position = <const int32_t*>address(columns.position)
    design.basis, design.mirror = FactorialBasis(), FactorialBasis()
    design.basis.setup(m, degree, <const double*>address(x), <const double*>address(mass))
    design.mirror.setup(
        m, degree, <const double*>address(mirror_x), <const double*>address(mirror_mass)
    )
    design.basis_norm, design.values = design.arena.doubles(m), design.arena.doubles(m)
    design.reversed, design.spare = design.arena.doubles(m), design.arena.doubles(m)
    design.mirrored = <char*>design.arena.take(m)

    design.basis.raw_squares(design.basis.w, design.basis_norm)
    design.mirror.raw_squares(design.mirror.w, design.spare)
    for i in range(m):
        design.mirrored[i] = i > degree and design.spare[m + degree - i] < design.basis_norm[i]
        design.basis_norm[i] = sqrt(design.basis_norm[i] if i > degree else design.total_weight)
    design.all_squares(design.w)
    for j in range(design.p):
        design.center[j], design.scale[j] = 0, 1
        design.norm[j] = sqrt(design.values[design.indices[j]])
    return design
