"""The Gaussian, logistic and Poisson losses, each with its canonical link."""

from libc.math cimport INFINITY, exp, fabs, log

from sparsepath._core.kernels cimport SP_EXP_LIMIT, SP_SERIES_RANGE, clip, larger, simd
from sparsepath._core.loss cimport Loss, weighted_norm


cdef class Gaussian(Loss):
    cdef Py_ssize_t count_outputs(self, object y) except -1:
        return y.shape[1] if y.ndim == 2 else 1

    cdef int prepare(self, bint fit_intercept) except -1:
        """Fold the offset and the mean into y, so that neither costs the residual any digits."""
        cdef Py_ssize_t i, k, heaviest = 0
        cdef double mean
        cdef double* y
        self.quadratic = self.dispersed = self.blockwise = True
        for i in range(self.n):
            self.y[i] -= self.offset[i]
            self.offset[i] = 0
            if self.w[i] > self.w[heaviest]:
                heaviest = i
        for k in range(self.outputs if fit_intercept else 0):
            y = self.y + k * self.rows
            self.shift[k] = y[heaviest]  # first this, so that a constant y becomes exactly 0
            for i in range(self.rows):
                y[i] -= self.shift[k]
            mean = simd.dot(self.rows, self.w, y) / self.total_weight
            self.shift[k] += mean
            for i in range(self.rows):
                y[i] -= mean
        return 0

    cdef void derivatives_of(
        self, Py_ssize_t first, Py_ssize_t last, const double* link, double* r, double* v
    ) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(first, last):
            r[i] = self.w[i] * (link[i] - self.y[i])

    cdef double remainder(
        self, const double* link, const double* v, const double* direction, double step
    ) noexcept nogil:
        cdef double length = step * weighted_norm(self, direction)
        return length * length / 2

    cdef double deviance(self, const double* link) noexcept nogil:
        self.derivatives(link, self.work, NULL)
        return self.norm(self.work) ** 2


cdef class Logistic(Loss):
    """Works from the odds of the less likely class, exp(-|link|), which never overflow."""

    cdef double entropy

    cdef int prepare(self, bint fit_intercept) except -1:
        cdef Py_ssize_t i
        cdef double y
        self.blockwise = self.natural_scale = True
        for i in range(self.n):
            y = self.y[i]
            if 0 < y < 1:
                self.entropy -= self.w[i] * (y * log(y) + (1 - y) * log(1 - y))
        return 0

    cdef double first_intercept(self) noexcept nogil:
        cdef double mean = simd.dot(self.n, self.w, self.y) / self.total_weight
        cdef double offset = simd.dot(self.n, self.w, self.offset) / self.total_weight
        return clip(log(mean / (1 - mean)), -30, 30) - offset

    cdef void odds(self, const double* link, double* out) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            out[i] = -fabs(link[i])
        simd.exp(self.n, out, out)

    cdef void derivatives_of(
        self, Py_ssize_t first, Py_ssize_t last, const double* link, double* r, double* v
    ) noexcept nogil:
        simd.logistic(
            last - first, link + first, self.y + first, self.w + first, r + first, v + first
        )

    cdef double remainder(
        self, const double* link, const double* v, const double* direction, double step
    ) noexcept nogil:
        # log(1 + q (e^d - 1)) - q d, for the less likely class, whose probability is q.
        cdef Py_ssize_t i
        cdef double d, q, skew, variance, total = 0
        cdef double* growth = self.work
        self.odds(link, self.spare)
        for i in range(self.n):
            growth[i] = direction[i] * (-step if link[i] > 0 else step)
        simd.exp(self.n, growth, growth)
        for i in range(self.n):
            d = direction[i] * (-step if link[i] > 0 else step)
            q = self.spare[i] / (1 + self.spare[i])
            if fabs(d) < SP_SERIES_RANGE:
                skew, variance = 1 - 2 * q, q * (1 - q)
                total += v[i] * d * d * (0.5 + d * (skew / 6 + d * (
                    (1 - 6 * variance) / 24 + d * skew * (1 - 12 * variance) / 120
                )))
                growth[i] = 0
            else:
                total += self.w[i] * (larger(0, d - SP_EXP_LIMIT) - q * d)
                growth[i] = q * (growth[i] - 1)
        return total + self.log1p_sum(growth)

    cdef double deviance(self, const double* link) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            self.work[i] = link[i] * ((1.0 if link[i] > 0 else 0.0) - self.y[i])
        cdef double total = simd.dot(self.n, self.w, self.work) - self.entropy
        self.odds(link, self.work)
        return 2 * larger(0, total + self.log1p_sum(self.work))

    cdef int downhill(self, Py_ssize_t i) noexcept nogil:
        return (self.y[i] == 1) - (self.y[i] == 0)


cdef class Poisson(Loss):
    cdef double* log_y  # 0 where y is 0

    cdef int prepare(self, bint fit_intercept) except -1:
        cdef Py_ssize_t i
        self.log_y, self.blockwise = self.arena.doubles(self.n), True
        for i in range(self.n):
            if self.y[i] > 0:
                self.log_y[i] = log(self.y[i])
        return 0

    cdef double first_intercept(self) noexcept nogil:
        cdef Py_ssize_t i
        cdef double top = -INFINITY, exposure = 0
        for i in range(self.n):
            if self.w[i] > 0:
                top = larger(top, self.offset[i])
        for i in range(self.n):
            if self.w[i] > 0:
                exposure += self.w[i] * exp(self.offset[i] - top)
        return log(simd.dot(self.n, self.w, self.y) / exposure) - top

    cdef void derivatives_of(
        self, Py_ssize_t first, Py_ssize_t last, const double* link, double* r, double* v
    ) noexcept nogil:
        cdef Py_ssize_t i
        simd.exp(last - first, link + first, v + first)
        for i in range(first, last):
            r[i] = self.w[i] * (v[i] - self.y[i])
            v[i] *= self.w[i]

    cdef double remainder(
        self, const double* link, const double* v, const double* direction, double step
    ) noexcept nogil:
        simd.exp_remainder(self.n, step, direction, self.work)
        return simd.dot(self.n, v, self.work)

    cdef double deviance(self, const double* link) noexcept nogil:
        # With d = link - log y, a row's share is y (e^d - 1 - d), or e^link where y is 0.
        cdef Py_ssize_t i
        for i in range(self.n):
            self.work[i] = link[i] - self.log_y[i]
        simd.exp(self.n, self.work, self.spare)
        simd.exp_remainder(self.n, 1, self.work, self.work)
        for i in range(self.n):
            if self.y[i] > 0:
                self.spare[i] = self.y[i] * self.work[i]
        return 2 * simd.dot(self.n, self.w, self.spare)

    cdef int downhill(self, Py_ssize_t i) noexcept nogil:
        return -(self.y[i] == 0)
