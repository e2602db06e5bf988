"""Losses whose rows a user's code evaluates. Their least values and scale are found by search."""

from libc.math cimport INFINITY, NAN, fabs, isfinite
from libc.string cimport memcpy

from sparsepath._core.kernels cimport larger, simd
from sparsepath._core.memory cimport address

import numpy as np

cdef double GROWTH = 4  # of a bracket
cdef int MOST_GROWTHS = 210  # enough to pass the largest response
cdef int BISECTIONS = 50
cdef double CONCAVE = 1e-10  # a negative curvature above this share of the largest is no rounding


cdef class CallbackLoss(Pointwise):
    """A loss that somebody else wrote: it may fail, and nothing is known of its shape."""

    cdef void call(
        self, const double* link, double* value, double* first, double* second
    ) noexcept nogil:
        """Like `evaluate`, with values at any level. May `fail`."""

    cdef void fail(self, object error) noexcept:
        """Keep an exception for `check`, since the solver's inner loops cannot pass one on."""
        self.error, self.failed = error, True

    cdef void require_convex(self, const double* link, double* second) noexcept nogil:
        """Refuse a negative curvature, unless it is rounding: that becomes 0."""
        cdef Py_ssize_t i
        cdef double top = 0
        for i in range(self.n):
            if second[i] > top and self.w[i] > 0:
                top = second[i]
        for i in range(self.n):
            if second[i] < -CONCAVE * top and self.w[i] > 0 and not self.failed:
                with gil:
                    self.fail(ValueError(
                        f"the loss must be convex, but in row {i} its second derivative is "
                        f"{second[i]:g} at the link {link[i]:g}"
                    ))
            second[i] = larger(0, second[i])

    cdef int read(self, object y) except -1:
        return 0

    cdef int check(self) except -1 nogil:
        if self.failed:
            with gil:
                raise self.error
        return 0

    cdef void evaluate(
        self, const double* link, double* value, double* first, double* second
    ) noexcept nogil:
        cdef Py_ssize_t i
        if not self.failed:
            self.call(link, value, first, second)
        if second != NULL and not self.failed:
            self.require_convex(link, second)
        if not self.failed:
            if value != NULL:
                simd.axpy(self.n, -1, self.lowest, value)
            return
        for i in range(self.n):
            if value != NULL:
                value[i] = NAN
            if first != NULL:
                first[i] = NAN
            if second != NULL:
                second[i] = NAN

    cdef int locate(self, double* best) except -1:
        """Set `way`, `lowest` and the link `best` at which each row has that value."""
        cdef Py_ssize_t i, n = self.n, waiting = n
        cdef double size = 1, slope
        cdef double* beyond = self.arena.doubles(n)  # 0 until a row's minimum is bracketed
        cdef double* trial = self.work
        cdef double* slopes = self.spare
        cdef signed char* way = self.way
        cdef double* falling = self.arena.doubles(n)  # the slope at `best`, along `way`
        self.call(best, NULL, slopes, NULL)
        self.check()
        for i in range(n):
            way[i] = (slopes[i] < 0) - (slopes[i] > 0) if self.w[i] > 0 else 0
            falling[i] = -fabs(slopes[i])
        for _ in range(MOST_GROWTHS):
            for i in range(n):
                trial[i] = way[i] * size if beyond[i] == 0 else best[i]
            self.call(trial, NULL, slopes, NULL)
            self.check()
            size, waiting = size * GROWTH, -1
            for i in range(n):
                slope = way[i] * slopes[i]
                if way[i] == 0 or beyond[i] != 0:
                    continue
                if slope > 0:
                    beyond[i] = trial[i]
                elif slope != slope or falling[i] == 0:  # flat, or so far out that it overflows
                    beyond[i] = INFINITY
                else:
                    best[i], falling[i], waiting = trial[i], slope, i
            if waiting < 0:
                break
        if waiting >= 0 and fabs(falling[waiting] * best[waiting]) > 1:
            raise ValueError(f"the loss must be bounded below, but in row {waiting} it is not")
        for _ in range(BISECTIONS):
            for i in range(n):
                trial[i] = (best[i] + beyond[i]) / 2 if 0 < fabs(beyond[i]) < INFINITY else best[i]
            self.call(trial, NULL, slopes, NULL)
            self.check()
            for i in range(n):
                if way[i] * slopes[i] > 0:
                    beyond[i] = trial[i]
                else:
                    best[i] = trial[i]
        self.call(best, self.lowest, NULL, NULL)
        self.check()
        for i in range(n):
            way[i] *= not 0 < fabs(beyond[i]) < INFINITY
            if not self.w[i] > 0:
                self.lowest[i] = 0
            elif not isfinite(self.lowest[i]):
                raise ValueError(
                    f"the loss must be finite for every link, but in row {i} it is "
                    f"{self.lowest[i]} at {best[i]:g}"
                )
        return 0

    cdef double total_slope(self, double intercept) except? -1:
        """The derivative in the intercept, with no other coefficient."""
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(self.n):
            self.work[i] = self.offset[i] + intercept
        self.call(self.work, NULL, self.spare, NULL)
        self.check()
        for i in range(self.n):
            if self.w[i] > 0:
                total += self.w[i] * self.spare[i]
        return total

    cdef double solve_intercept(self) except? -1:
        """The null model's, or 0 if there is none: the solver will then say so."""
        cdef double middle, inner = 0, way = -1 if self.total_slope(0) > 0 else 1, outer = way
        for _ in range(MOST_GROWTHS):
            if not way * self.total_slope(outer) <= 0:
                break
            inner, outer = outer, GROWTH * outer
        else:
            return 0
        for _ in range(BISECTIONS):
            middle = (inner + outer) / 2
            if way * self.total_slope(middle) <= 0:
                inner = middle
            else:
                outer = middle
        return inner

    cdef int prepare(self, bint fit_intercept) except -1:
        cdef Py_ssize_t i
        cdef double size, spread = 0
        cdef double* best = self.arena.doubles(self.n)
        Pointwise.prepare(self, fit_intercept)
        self.lowest, self.way = self.arena.doubles(self.n), <signed char*>self.arena.take(self.n)
        self.locate(best)
        self.intercept = self.solve_intercept() if fit_intercept else 0
        self.dispersed = self.natural_scale = True
        for i in range(self.n):
            self.dispersed = self.dispersed and self.way[i] == 0
            self.natural_scale = self.natural_scale and (self.way[i] != 0 or self.w[i] == 0)
            self.work[i] = self.offset[i] + self.intercept
            spread += self.w[i] / self.total_weight * fabs(best[i] - self.work[i])
        if self.dispersed and spread > 0:
            self.unit = spread
        self.evaluate(self.work, NULL, self.y, self.spare)
        for i in range(self.n):
            size = fabs(self.offset[i]) + fabs(self.intercept) + self.unit
            self.y[i] = fabs(self.y[i]) + self.spare[i] * size
            if not self.w[i] > 0:
                self.y[i] = 0
        return 0

    cdef double first_intercept(self) noexcept nogil:
        return self.intercept

    cdef double least(self) noexcept nogil:
        return simd.dot(self.n, self.w, self.lowest)

    cdef int downhill(self, Py_ssize_t i) noexcept nogil:
        return self.way[i]


cdef class PythonLoss(CallbackLoss):
    """`function(order, link)` returns a contiguous float64 array of that derivative."""

    cdef object function

    def __cinit__(self, function):
        self.function = function

    cdef void call(
        self, const double* link, double* value, double* first, double* second
    ) noexcept nogil:
        cdef size_t size = self.n * sizeof(double)
        cdef int order
        cdef double* outputs[3]
        outputs[0], outputs[1], outputs[2] = value, first, second
        with gil:
            try:
                for order in range(3):
                    if outputs[order] != NULL:
                        argument = np.empty(self.n)  # the function may keep or change it
                        memcpy(address(argument), link, size)
                        result = self.function(order, argument)
                        memcpy(outputs[order], address(result), size)
            except BaseException as error:
                self.fail(error)
