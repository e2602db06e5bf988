"""Laplace's approximation to minus the log marginal likelihood of a submodel, on the sum scale."""

cimport cython
from libc.math cimport INFINITY, M_PI, copysign, fabs, isfinite, log, sqrt

from sparsepath._core.kernels cimport larger, simd
from sparsepath._core.penalty cimport Terms
from sparsepath._core.prior cimport Coefficients
from sparsepath._core.rowspace cimport Spectrum, wide_spectrum

# A branch is at its end when, in some direction, H is below this share of the penalty's concavity.
cdef double FOLD = 1e-2
cdef int FOLD_ITERATIONS = 4  # of the power method; at a fold one eigenvalue dwarfs the rest


@cython.final
cdef class Laplace:
    def __cinit__(self, Submodel model, bint dispersed, double resolution):
        self.model, self.factor, self.strength = model, Subfactor(model), 1
        self.dispersed, self.resolution = dispersed, resolution
        self.penalty_gradient = model.arena.doubles(model.pool)
        self.penalty_curvature = model.arena.doubles(model.pool)
        self.work = model.arena.doubles(model.pool + 1)

    cdef double deviance(self) noexcept nogil:
        return self.model.deviance + self.resolution

    cdef double objective(self) noexcept nogil:
        cdef double penalty = self.prior.total_penalty(self.model.penalized(), self.rho)
        return self.deviance() / 2 + self.strength * penalty

    cdef void penalize(self) noexcept nogil:
        cdef Py_ssize_t i
        cdef double t, level, eta = self.prior.eta
        cdef Terms terms
        for i in range(self.model.free):
            self.penalty_gradient[i] = self.penalty_curvature[i] = 0
        for i in range(self.model.free, self.model.k):
            t, level = fabs(self.model.theta[i]), self.model.factor[i] * self.rho
            terms = self.prior.penalty.terms(t, self.prior.penalty.piece(t, level, eta), level, eta)
            self.penalty_gradient[i] = copysign(self.strength * terms.first, self.model.theta[i])
            self.penalty_curvature[i] = self.strength * terms.second

    cdef bint near_fold(self) noexcept nogil:
        """Whether sqrt(C) H^-1 sqrt(C) has an eigenvalue above 1 / FOLD, for C = max(-penalty curvature, 0)."""
        cdef Py_ssize_t i, k = self.model.k
        cdef double size = sqrt(k)
        cdef double* x = self.work
        for i in range(k):
            x[i] = 1 + 1 / (2.0 + self.model.members[i])  # not orthogonal to a contrast of twins
        for _ in range(FOLD_ITERATIONS):
            for i in range(k):
                x[i] *= sqrt(larger(0, -self.penalty_curvature[i])) / size
            self.factor.cholesky.solve(x)
            for i in range(k):
                x[i] *= sqrt(larger(0, -self.penalty_curvature[i]))
            size = sqrt(simd.dot(k, x, x))
            if size == 0:
                break
        return size * FOLD > 1

    cdef bint is_wide(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.model.free, self.model.k):
            if not self.penalty_curvature[i] > 0:
                return False
        return self.model.k > self.model.loss.n and not self.model.loss.coupled

    cdef double evidence(self) except? -1 nogil:
        """EB at the evaluated model, with half the deviance for -loglik if phi is known."""
        cdef Py_ssize_t i, d = self.model.k
        cdef Coefficients c = self.model.penalized()
        cdef Spectrum spectrum
        cdef double value, phi = 1, objective = self.objective(), n = self.model.loss.total_weight
        if c.count and not self.rho > 0:
            return INFINITY
        self.penalize()
        if self.is_wide():
            with gil:
                wide_spectrum(self.model, self.penalty_curvature, False, &spectrum)
            self.log_det = spectrum.log_det
        elif self.factor.update(self.penalty_curvature) and (self.prior.penalty.convex or not self.near_fold()):
            self.log_det = self.factor.log_det()
        else:
            return INFINITY

        if self.dispersed:
            phi = self.strength * self.prior.temperature(
                c, self.rho, objective / self.strength, n - d
            )
        self.phi = phi
        value = objective / phi + self.prior.total_log_mass(c, self.rho, phi / self.strength)
        value += (self.log_det + (n * self.dispersed - d) * log(2 * M_PI * phi)) / 2
        for i in range(self.model.free, d):  # a sign constraint halves Z
            value -= log(2) * self.model.positive[self.model.members[i]]
        return value if isfinite(value) else INFINITY

    cdef double freedom(self) except? -1 nogil:
        """tr((G + D)^-1 G), for the loss's Hessian G and D = max(penalty curvature, 0)."""
        cdef Py_ssize_t i
        cdef Spectrum spectrum
        cdef double total = 0
        cdef bint shrinks = False
        for i in range(self.model.k):  # a free coefficient at its bound does not count
            total += self.model.theta[i] != 0 or not self.model.positive[self.model.members[i]]
        self.penalize()
        for i in range(self.model.k):
            self.penalty_curvature[i] = larger(0, self.penalty_curvature[i])
            shrinks = shrinks or self.penalty_curvature[i] > 0
        if not shrinks:
            return total
        self.model.evaluate()
        if self.is_wide():
            with gil:
                wide_spectrum(self.model, self.penalty_curvature, True, &spectrum)
            if spectrum.log_det == INFINITY:
                return INFINITY
            return spectrum.freedom + total - self.model.k
        if not self.factor.update(self.penalty_curvature):
            return INFINITY
        for i in range(self.model.free, self.model.k):
            total -= self.penalty_curvature[i] * self.factor.inverse_diagonal(i)
        return total
