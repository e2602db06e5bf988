"""The gamma, Tweedie, probit and negative binomial losses."""

from libc.math cimport INFINITY, M_PI, M_SQRT1_2, erfc, exp, expm1, fabs, log, log1p, sqrt

from sparsepath._core.kernels cimport larger, simd
from sparsepath._core.loss cimport Loss
from sparsepath._core.pointwise cimport Pointwise

cdef double ROOT_TWO_PI = sqrt(2 * M_PI)
cdef double FRACTION_RANGE = 12  # above this, the normal tail comes from its continued fraction
cdef int FRACTION_TERMS = 16  # exact to rounding there
cdef double LINEAR_RANGE = 500  # above this, exp would come close to overflowing


cdef double log_mean_ratio(Loss loss, const double* log_y) noexcept nogil:
    """The log of the weighted mean of y / exp(offset). `log_y` is -inf where y is 0."""
    cdef Py_ssize_t i
    cdef double top = -INFINITY, total = 0
    for i in range(loss.n):
        if loss.w[i] > 0:
            top = larger(top, log_y[i] - loss.offset[i])
    for i in range(loss.n):
        if loss.w[i] > 0:
            total += loss.w[i] * exp(log_y[i] - loss.offset[i] - top)
    return log(total / loss.total_weight) + top


cdef class Gamma(Loss):
    """y exp(-link) + link. With d = log y - link, half the deviance is e^d - 1 - d."""

    cdef double* log_y

    cdef int prepare(self, bint fit_intercept) except -1:
        cdef Py_ssize_t i
        self.dispersed, self.log_y = True, self.arena.doubles(self.n)
        for i in range(self.n):
            if self.w[i] > 0:
                self.log_y[i], self.y[i] = log(self.y[i]), 1
        return 0

    cdef double first_intercept(self) noexcept nogil:
        return log_mean_ratio(self, self.log_y)

    cdef void derivatives(self, const double* link, double* r, double* v) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            v[i] = self.log_y[i] - link[i]
        simd.exp(self.n, v, v)
        for i in range(self.n):
            r[i] = self.w[i] * (1 - v[i])
            v[i] *= self.w[i]

    cdef double remainder(
        self, const double* link, const double* v, const double* direction, double step
    ) noexcept nogil:
        simd.exp_remainder(self.n, -step, direction, self.work)
        return simd.dot(self.n, v, self.work)

    cdef double deviance(self, const double* link) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            self.work[i] = self.log_y[i] - link[i]
        simd.exp_remainder(self.n, 1, self.work, self.work)
        return 2 * simd.dot(self.n, self.w, self.work)


cdef class Tweedie(Loss):
    """exp(a link) / a + y exp(-b link) / b, with a = 2 - power and b = power - 1.

    With d = link - log y and R(x) = e^x - 1 - x, half the deviance is
    y^a (R(a d) / a + R(-b d) / b).
    """

    cdef double a, b
    cdef double* log_y  # 0 where y is 0
    cdef double* falling  # the second term's exponential

    def __cinit__(self, double power):
        self.a, self.b = 2 - power, power - 1

    cdef int prepare(self, bint fit_intercept) except -1:
        cdef Py_ssize_t i
        self.dispersed = self.blockwise = True
        self.log_y, self.falling = self.arena.doubles(self.n), self.arena.doubles(self.n)
        for i in range(self.n):
            if self.y[i] > 0:
                self.log_y[i] = log(self.y[i])
                self.y[i] = exp(self.a * self.log_y[i])
        return 0

    cdef double first_intercept(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            self.work[i] = self.log_y[i] if self.y[i] > 0 else -INFINITY
        return log_mean_ratio(self, self.work)

    cdef void set_terms(
        self, Py_ssize_t first, Py_ssize_t last, const double* link, double* rising
    ) noexcept nogil:
        """exp(a link), and `falling` = y exp(-b link)."""
        cdef Py_ssize_t i
        cdef double* falling = self.falling
        cdef const double* y = self.y
        cdef const double* log_y = self.log_y
        cdef double a = self.a, b = self.b
        for i in range(first, last):
            rising[i], falling[i] = a * link[i], b * (log_y[i] - link[i])
        simd.exp(last - first, rising + first, rising + first)
        simd.exp(last - first, falling + first, falling + first)
        for i in range(first, last):
            falling[i] *= y[i]

    cdef void derivatives_of(
        self, Py_ssize_t first, Py_ssize_t last, const double* link, double* r, double* v
    ) noexcept nogil:
        cdef Py_ssize_t i
        cdef const double* falling = self.falling
        cdef const double* w = self.w
        cdef double a = self.a, b = self.b
        self.set_terms(first, last, link, v)
        for i in range(first, last):
            r[i] = w[i] * (v[i] - falling[i])
        for i in range(first, last):
            v[i] = w[i] * (a * v[i] + b * falling[i])

    cdef double growth(self, double rate, const double* move, const double* sizes) noexcept nogil:
        """The weighted sum of sizes R(rate move)."""
        cdef Py_ssize_t i
        simd.exp_remainder(self.n, rate, move, self.work)
        for i in range(self.n):
            self.work[i] *= sizes[i]
        return simd.dot(self.n, self.w, self.work)

    cdef double remainder(
        self, const double* link, const double* v, const double* direction, double step
    ) noexcept nogil:
        self.set_terms(0, self.n, link, self.spare)
        cdef double total = self.growth(self.a * step, direction, self.spare) / self.a
        return total + self.growth(-self.b * step, direction, self.falling) / self.b

    cdef double deviance(self, const double* link) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            self.spare[i] = link[i] - self.log_y[i]
        cdef double total = self.growth(self.a, self.spare, self.y) / self.a
        total += self.growth(-self.b, self.spare, self.y) / self.b
        for i in range(self.n):
            self.spare[i] *= self.a
        simd.exp(self.n, self.spare, self.spare)
        for i in range(self.n):
            self.spare[i] = self.spare[i] if self.y[i] == 0 else 0
        return 2 * (total + simd.dot(self.n, self.w, self.spare) / self.a)

    cdef int downhill(self, Py_ssize_t i) noexcept nogil:
        return -(self.y[i] == 0)


# -log Phi(z), minus its derivative, and its second derivative.
cdef struct Tail:
    double value, hazard, second


cdef inline Tail normal_tail(double z, bint with_value, bint with_slopes) noexcept nogil:
    cdef Tail tail = Tail(0, 0, 0)
    cdef double small, excess = 0  # the hazard less |z|
    cdef int k
    if z < -FRACTION_RANGE:
        for k in range(FRACTION_TERMS, 0, -1):
            excess = k / (excess - z)
        return Tail(z * z / 2 + log(ROOT_TWO_PI * (excess - z)), excess - z, excess * (excess - z))
    small = erfc(fabs(z) * M_SQRT1_2) / 2
    if with_value:
        tail.value = -log1p(-small) if z > 0 else -log(small)
    if with_slopes:
        tail.hazard = exp(-z * z / 2) / (ROOT_TWO_PI * (1 - small if z > 0 else small))
        tail.second = tail.hazard * (tail.hazard + z)
    return tail


cdef class Probit(Pointwise):
    """-y log Phi(link) - (1 - y) log Phi(-link)"""

    def __cinit__(self):
        self.natural_scale = True

    cdef double first_intercept(self) noexcept nogil:
        return -simd.dot(self.n, self.w, self.offset) / self.total_weight

    cdef void evaluate(
        self, const double* link, double* value, double* first, double* second
    ) noexcept nogil:
        cdef Py_ssize_t i
        cdef double y
        cdef Tail one, zero
        cdef bint with_value = value != NULL, with_slopes = first != NULL or second != NULL
        for i in range(self.n):
            y = self.y[i]
            one = normal_tail(link[i], with_value, with_slopes) if y > 0 else Tail(0, 0, 0)
            zero = normal_tail(-link[i], with_value, with_slopes) if y < 1 else Tail(0, 0, 0)
            if with_value:
                value[i] = y * one.value + (1 - y) * zero.value
                if 0 < y < 1:
                    value[i] += y * log(y) + (1 - y) * log1p(-y)
            if first != NULL:
                first[i] = (1 - y) * zero.hazard - y * one.hazard
            if second != NULL:
                second[i] = y * one.second + (1 - y) * zero.second

    cdef int downhill(self, Py_ssize_t i) noexcept nogil:
        return (self.y[i] == 1) - (self.y[i] == 0)


cdef inline double mixed_growth(double q, double d) noexcept nogil:
    """log(1 + q (e^d - 1)) - q d, for 0 < q <= 1/2."""
    return (log1p(q * expm1(d)) if d < LINEAR_RANGE else d + log(q + exp(-d))) - q * d


cdef class NegativeBinomial(Pointwise):
    """(y + s) log(s + exp(link)) - y link, for the size s = 1 / dispersion.

    It is y + s times the logistic loss of the share y / (y + s), at link - log s.
    """

    cdef double size
    cdef double* counts
    cdef double* log_y

    def __cinit__(self, double dispersion):
        self.size = 1 / dispersion

    cdef int prepare(self, bint fit_intercept) except -1:
        cdef Py_ssize_t i
        self.counts, self.log_y = self.arena.doubles(self.n), self.arena.doubles(self.n)
        for i in range(self.n):
            self.counts[i], self.log_y[i] = self.y[i], log(self.y[i])
            self.y[i] *= self.size / (self.size + self.y[i])
        return Pointwise.prepare(self, fit_intercept)

    cdef double first_intercept(self) noexcept nogil:
        return log_mean_ratio(self, self.log_y)

    cdef void evaluate(
        self, const double* link, double* value, double* first, double* second
    ) noexcept nogil:
        cdef Py_ssize_t i
        cdef double y, d, rest, size = self.size, log_size = log(size)
        cdef double* mean = first if second == NULL else second
        for i in range(self.n if value != NULL else 0):
            y, d = self.counts[i], link[i] - self.log_y[i]
            if y == 0:
                d = link[i] - log_size
                value[i] = size * (larger(0, d) + log1p(exp(-fabs(d))))
            elif y <= size:
                value[i] = (y + size) * mixed_growth(y / (y + size), d)
            else:
                value[i] = (y + size) * mixed_growth(size / (y + size), -d)
        if mean == NULL:
            return
        simd.exp(self.n, link, mean)
        for i in range(self.n):
            y, d = self.counts[i], mean[i]
            rest = 1 / (size + d)
            if first != NULL:
                first[i] = size * ((d - y) * rest)
            if second != NULL:
                second[i] = (y + size) * (size * rest) * (d * rest)

    cdef int downhill(self, Py_ssize_t i) noexcept nogil:
        return -(self.counts[i] == 0)
