"""Least squares on given knots, to the loss's quadratic model. It guides the search for knots.

A knot is named by its row of the difference matrix.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs

from sparsepath._core.banded cimport BAND
from sparsepath._core.falling_factorial cimport MOST_ORDER
from sparsepath._core.kernels cimport larger

cdef double LONGEST_STEP = 30  # of one position's link in a GLM, however small its curvature


@cython.final
cdef class KnotFit:
    def __cinit__(self, TrendDesign design):
        self.design, self.splines, self.factor = design, Splines(design.basis), Banded()
        self.v, self.target = design.arena.doubles(design.m), design.arena.doubles(design.m)
        self.residual = design.arena.doubles(design.m)

    cdef void set_model(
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

    cdef double fit(self, const int* knots, Py_ssize_t count, Py_ssize_t skipped) except? -1 nogil:
        """The weighted sum of squares that increasing knots leave; infinite on failure.

        The knot at the place `skipped` is left out, unless that is negative.
        """
        cdef Py_ssize_t p, order = self.splines.degree + 1
        count -= skipped >= 0
        self.splines.reserve(count)
        self.factor.reserve(count + order, order + 1)
        if self.splines.room > self.room:
            self.room = self.splines.room
            self.design.arena.resize(&self.gram, self.room * BAND * sizeof(double))
            self.design.arena.resize(&self.c, self.room * sizeof(double))
            self.design.arena.resize(&self.variances, self.room * sizeof(double))
        for p in range(count):
            self.splines.knots[p] = knots[p + (0 <= skipped <= p)] + order
        return self.solve()

    cdef Py_ssize_t weakest(self) noexcept nogil:
        """The place of the knot whose loss would add least to the last fit's sum of squares."""
        cdef Py_ssize_t p, weakest = 0
        cdef double added, least = INFINITY
        self.factor.variances(self.splines.rows, self.variances)
        for p in range(self.splines.count):
            added = self.c[self.splines.degree + 1 + p] ** 2 / self.variances[p]
            if added < least:
                weakest, least = p, added
        return weakest

    cdef Py_ssize_t strongest(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        """The row of a range that would take most from it, or -1 if none would take anything.

        The gains are exact at degree 0, and otherwise in proportion.
        """
        cdef Py_ssize_t i, strongest = -1, piece = 0, order = self.splines.degree + 1
        cdef double gain, most = 0
        cdef double* sums = self.design.values
        cdef double moments[MOST_ORDER]
        self.design.basis.accumulate(self.residual, sums)
        self.design.basis.moments(sums, moments)
        for i in range(first + order, last + order):
            while self.splines.knots[piece] < i:
                piece += 1
            if self.splines.knots[piece] > i:
                gain = self.design.basis.project(sums, moments, i)
                gain = (gain / self.splines.isolation(i, piece - 1, piece)) ** 2
                if gain > most:
                    strongest, most = i - order, gain
        return strongest
