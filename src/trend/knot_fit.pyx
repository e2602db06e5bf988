"""Least squares on given knots, to the loss's quadratic model. It guides the search for knots.

A knot is named by its row of the difference matrix.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t

from sparsepath._core.banded cimport BAND
from sparsepath._core.falling_factorial cimport MOST_ORDER
from sparsepath._core.kernels cimport larger
from sparsepath._core.memory cimport address

import numpy as np

cdef double LONGEST_STEP = 30  # of one position's link in a GLM, however small its curvature


@cython.final
cdef class KnotFit:
    def __cinit__(self, TrendDesign design):
        self.design, self.splines, self.factor = design, Splines(design.basis), Banded()
        self.v, self.target = design.arena.doubles(design.m), design.arena.doubles(design.m)
        self.residual = design.arena.doubles(design.m)

    cdef void aim(
        self, const double* trend, const double* r, const double* v, bint quadratic
    ) noexcept nogil:
        """Set the model from the trend by position, and the loss's derivatives by row."""
        cdef Py_ssize_t i
        cdef double least
        self.design.gather(v, self.v)
        self.design.gather(r, self.residual)
        for i in range(self.design.m):
            if not quadratic:
                least = fabs(self.residual[i]) / LONGEST_STEP
                self.v[i] = larger(self.v[i], least + DBL_EPSILON * self.design.basis.w[i])
            self.target[i] = trend[i] - self.residual[i] / self.v[i]
        self.splines.weigh(self.v)
        self.splines.forget_gram()

    cdef double solve(self) noexcept nogil:
        cdef Py_ssize_t i
        cdef double error, total = 0
        self.splines.build()
        self.splines.gram(self.v, self.gram)
        if not self.factor.factor(self.gram, self.splines.rows, NULL):
            return INFINITY
        for i in range(self.design.m):
            self.residual[i] = self.v[i] * self.target[i]
        self.splines.products(self.residual, self.c)
        self.factor.solve(self.c)
        self.splines.evaluate(self.c, self.residual)
        for i in range(self.design.m):
            error = self.target[i] - self.residual[i]
            self.residual[i] = self.v[i] * error
            total += self.residual[i] * error
        self.splines.differences(self.c)
        return total

    def fit(self, knots):
        """The weighted sum of squares that these increasing knots leave; infinite on failure."""
        cdef Py_ssize_t p, count = len(knots), order = self.splines.degree + 1
        cdef const int32_t* rows = <const int32_t*>address(knots)
        cdef double total
        self.splines.reserve(count)
        self.factor.reserve(count + order, order + 1)
        if self.splines.room > self.room:
            self.room = self.splines.room
            self.design.arena.resize(&self.gram, self.room * BAND * sizeof(double))
            self.design.arena.resize(&self.c, self.room * sizeof(double))
        for p in range(count):
            self.splines.knots[p] = rows[p] + order
            if not self.splines.knots[p - 1] < self.splines.knots[p] < self.design.m:
                raise IndexError("knots must increase, within the rows of the difference matrix")
        with nogil:
            total = self.solve()
        return total

    def losses(self):
        """What dropping each knot of the last fit would add to its sum of squares."""
        cdef Py_ssize_t p
        result = np.empty(self.splines.count)
        cdef double* out = <double*>address(result)
        self.factor.variances(self.splines.rows, out)
        for p in range(self.splines.count):
            out[p] = self.c[self.splines.degree + 1 + p] ** 2 / out[p]
        return result

    def gains(self, Py_ssize_t first, Py_ssize_t last):
        """What each row of a range would take from it: exactly at degree 0, else in proportion."""
        cdef Py_ssize_t i, piece = 0, order = self.splines.degree + 1
        if not 0 <= first <= last <= self.design.m - order:
            raise IndexError("the range must lie within the rows of the difference matrix")
        result = np.zeros(last - first)
        cdef double* out = <double*>address(result)
        cdef double* sums = self.design.values
        cdef double moments[MOST_ORDER]
        self.design.basis.accumulate(self.residual, sums)
        self.design.basis.moments(sums, moments)
        for i in range(first + order, last + order):
            while self.splines.knots[piece] < i:
                piece += 1
            if self.splines.knots[piece] > i:
                out[i - first - order] = (
                    self.design.basis.project(sums, moments, i)
                    / self.splines.isolation(i, piece - 1, piece)
                ) ** 2
        return result
