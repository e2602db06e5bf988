"""Laplace's approximation to minus the log marginal likelihood, whatever the design:

    EB = -loglik + sum_active (P / phi + log Z) - d / 2 log(2 pi) + 1 / 2 log det(H / phi)

for d coefficients, of which `c` holds the penalized ones. Everything is on the sum scale. Where phi
is given, the deviance over 2 phi stands for -loglik.
"""

cimport cython
from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport M_PI, log

from sparsepath._core.loss cimport Loss

FOLD = 1e-2
# Residuals below these shares of the centred and of the given response count as an exact fit.
cdef double EXACT_FIT = 1e-10, GIVEN_ROUNDING = 4 * DBL_EPSILON


@cython.final
cdef class Laplace:
    def __cinit__(self, Loss loss, double loss_scale, double strength, phi, double n):
        """`loss_scale` takes the loss's weights to the sum scale. `phi` is None if unknown."""
        cdef double least = EXACT_FIT * loss.y_norm + GIVEN_ROUNDING * loss.given_y_norm
        self.n, self.strength, self.dispersed = n, strength, phi is None
        self.phi = 1 if self.dispersed else phi
        if self.dispersed and loss.dispersed:
            self.resolution = max(loss_scale * least * least, DBL_MIN / DBL_EPSILON)
        elif self.dispersed:  # a deviance of counts, which is near 1 a row
            self.resolution = EXACT_FIT * n

    cdef double objective(self, double deviance, Coefficients c) noexcept nogil:
        cdef double penalty = self.prior.total_penalty(c, self.rho)
        return (deviance + self.resolution) / 2 + self.strength * penalty

    cdef double dispersion(self, double deviance, Py_ssize_t d) noexcept nogil:
        """The phi that, with the prior's own estimate of rho, minimizes EB at a fixed det H."""
        return (deviance + self.resolution) / (self.n - d) if self.dispersed else self.phi

    cdef double evidence(
        self, double deviance, Coefficients c, Py_ssize_t d, double log_det
    ) noexcept nogil:
        """At the best phi, which it keeps."""
        cdef double value, phi = self.phi, objective = self.objective(deviance, c)
        if self.dispersed:
            phi = self.strength * self.prior.temperature(
                c, self.rho, objective / self.strength, self.n - d
            )
        self.phi = phi
        value = objective / phi + self.prior.total_log_mass(c, self.rho, phi / self.strength)
        return value + (log_det + (self.n * self.dispersed - d) * log(2 * M_PI * phi)) / 2

    cdef double least_evidence(self, double deviance, Py_ssize_t unpenalized) noexcept nogil:
        """A bound from a support's least deviance, since no prior raises the best likelihood.

        It leaves out the unpenalized coefficients' share of log det H.
        """
        cdef double spare = self.n - unpenalized
        if not self.dispersed:
            return deviance / (2 * self.phi)
        return spare * (1 + log(2 * M_PI * (deviance + self.resolution) / spare)) / 2
