"""Losses that are given by each row's value and two derivatives. The rest is found from those."""

from libc.math cimport INFINITY, NAN, fabs
from libc.string cimport memcmp, memcpy

from sparsepath._core.kernels cimport larger

# Below this move, in units, a difference of values loses more digits than quadrature does.
cdef double SHORT_MOVE = 1e-3


cdef class Pointwise(Loss):
    cdef void evaluate(
        self, const double* link, double* value, double* first, double* second
    ) noexcept nogil:
        """Each row's loss above its least, loss' and loss'', unweighted. Any may be NULL."""

    cdef int prepare(self, bint fit_intercept) except -1:
        self.origin = self.arena.doubles(self.n)
        self.origin_value = self.arena.doubles(self.n)
        self.origin_slope = self.arena.doubles(self.n)
        self.origin[0] = NAN
        return 0

    cdef void derivatives(self, const double* link, double* r, double* v) noexcept nogil:
        cdef Py_ssize_t i
        self.evaluate(link, NULL, r, v)
        for i in range(self.n):
            r[i] = self.w[i] * r[i] if self.w[i] > 0 else 0
            v[i] = self.w[i] * v[i] if self.w[i] > 0 else 0

    cdef double remainder(
        self, const double* link, const double* v, const double* direction, double step
    ) noexcept nogil:
        # For a short move d it is d^2 / 2 loss''(link + d / 3), to third order.
        cdef Py_ssize_t i
        cdef double d, total = 0, limit = SHORT_MOVE * self.unit
        cdef bint near = False, far = False
        for i in range(self.n):
            d = step * direction[i]
            self.work[i] = link[i] + (d / 3 if fabs(d) <= limit else d)
            near, far = near or fabs(d) <= limit, far or not fabs(d) <= limit
        if near:
            self.evaluate(self.work, NULL, NULL, self.spare)
            for i in range(self.n):
                d = step * direction[i]
                if self.w[i] > 0 and fabs(d) <= limit:
                    total += self.w[i] * self.spare[i] * d * d / 2
        if far:
            if memcmp(self.origin, link, self.n * sizeof(double)):
                memcpy(self.origin, link, self.n * sizeof(double))
                self.evaluate(link, self.origin_value, self.origin_slope, NULL)
            self.evaluate(self.work, self.spare, NULL, NULL)
            for i in range(self.n):
                d = step * direction[i]
                if self.w[i] > 0 and not fabs(d) <= limit:
                    total += self.w[i] * (
                        self.spare[i] - self.origin_value[i] - d * self.origin_slope[i]
                    )
        return total if total == total else INFINITY

    cdef double deviance(self, const double* link) noexcept nogil:
        cdef Py_ssize_t i
        cdef double total = 0
        self.evaluate(link, self.work, NULL, NULL)
        for i in range(self.n):
            if self.w[i] > 0:
                total += self.w[i] * self.work[i]
        return 2 * larger(0, total)
