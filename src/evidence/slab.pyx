"""The evidence of a support whose coefficients have normal priors, of variance phi / ridge.

With Q the least of deviance + sum ridge theta^2, and H = Z'VZ + diag(ridge), its logarithm is

    -Q / (2 phi) - 1/2 log det H + 1/2 sum log ridge

by Laplace's method, which is exact for a quadratic loss. An unknown phi is integrated out, which
turns the first term into -(n - unpenalized) / 2 log Q.
"""

cimport cython
from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, M_SQRT1_2, erfc, log, log1p, sqrt
from libc.string cimport memcpy

from sparsepath._core.kernels cimport larger, simd, smaller
from sparsepath._core.laplace cimport Laplace
from sparsepath._core.offers cimport Gain

cdef int MOST_STEPS = 50, MOST_HALVINGS = 30
cdef double SETTLED = 2e-3  # Newton's decrement, over phi
cdef double WHOLE_GAIN = 1 - 1e-12


cdef inline double log_sign_factor(double z) noexcept nogil:
    """The prior is doubled on the positive side, and that holds Phi(z) of the posterior."""
    return log(larger(erfc(-z * M_SQRT1_2), DBL_MIN))


@cython.final
cdef class Slab:
    def __cinit__(self, Submodel model, dispersion, double n, scales):
        """A column's ridge is its factor in the submodel, over the square of a scale."""
        cdef Py_ssize_t j
        self.model, self.factor = model, Subfactor(model)
        self.phi, self.spare = dispersion or 0, n - model.free
        self.resolution = Laplace(model.loss, 1, 1, dispersion, n).resolution
        self.step, self.origin = model.arena.doubles(model.pool), model.arena.doubles(model.pool)
        self.variance, self.unit = model.arena.doubles(model.pool), model.factors
        for j in range(SCALES):
            self.share[j] = scales[j] ** -2
        for j in range(model.design.p):
            self.has_signs = self.has_signs or model.positive[j]

    cdef double dispersion(self, double objective) noexcept nogil:
        return self.phi or (larger(0, objective) + self.resolution) / self.spare

    cdef double log_factor(self, Offers offers, int scale, double objective) noexcept nogil:
        """What the group on offer adds to the log evidence of a support, by the quadratic model."""
        cdef double ridge = self.unit[offers.column] * self.share[scale]
        cdef Gain offer = offers.gain(ridge)
        cdef double gain = offer.square / self.dispersion(objective)
        if not self.phi:
            gain = -self.spare * log1p(-smaller(gain / self.spare, WHOLE_GAIN))
        gain = (gain + offer.log_ratio) / 2
        if self.model.positive[offers.column]:
            gain += log_sign_factor(offers.single.pull / sqrt(
                (offers.single.pivot + ridge) * self.dispersion(objective - offer.square)
            ))
        return gain

    cdef double penalized(self, const double* ridge) noexcept nogil:
        cdef Py_ssize_t i
        self.model.evaluate()
        self.evaluations += 1
        cdef double total = self.model.deviance
        for i in range(self.model.k):
            total += ridge[i] * self.model.theta[i] * self.model.theta[i]
        return total

    cdef double fit(self, QuadraticModel support, const double* correction) except? -1 nogil:
        """The log evidence, with the submodel left at the mode; -inf if there is none.

        `correction`, by column, is a guess of how far the mode lies from the quadratic model's.
        """
        cdef Py_ssize_t i, k = support.k
        cdef const double* ridge = support.ridge
        cdef double* theta = self.model.theta
        cdef double decrement, length, before, value
        self.model.k = 0
        for i in range(k):
            self.model.add(support.members[i], support.theta[i] + correction[support.members[i]])
        self.objective = self.penalized(ridge)
        for _ in range(MOST_STEPS):
            if not (self.objective < INFINITY and self.factor.update(ridge)):
                return -INFINITY
            for i in range(k):
                self.step[i] = self.origin[i] = -self.model.g[i] - ridge[i] * theta[i]
            self.factor.cholesky.solve(self.step)
            decrement = simd.dot(k, self.origin, self.step)
            if self.model.loss.quadratic or decrement <= SETTLED * self.dispersion(self.objective):
                simd.axpy(k, 1, self.step, theta)
                self.objective -= decrement
                break
            memcpy(self.origin, theta, k * sizeof(double))
            length, before = 1, self.objective
            for _ in range(MOST_HALVINGS):
                for i in range(k):
                    theta[i] = self.origin[i] + length * self.step[i]
                self.objective, length = self.penalized(ridge), length / 2
                if self.objective < before:
                    break
            else:
                return -INFINITY
        else:
            return -INFINITY

        cdef double phi = self.dispersion(self.objective)
        value = -(self.objective / phi if self.phi else self.spare * log(phi))
        value -= self.factor.log_det()
        if self.has_signs:
            self.find_variances()
        for i in range(k):
            value += log(ridge[i]) if ridge[i] > 0 else 0
            value += self.model.hidden_log_ratio(support.members[i], ridge[i])
            if self.model.positive[support.members[i]]:
                value += 2 * log_sign_factor(theta[i] / sqrt(phi * self.variance[i]))
        return value / 2

    cdef int find_variances(self) except -1 nogil:
        return self.factor.inverse_diagonal(self.variance)
