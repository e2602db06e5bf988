"""The penalized Hessian H of a submodel, on the sum scale: its determinant, and the df it gives."""

cimport cython
from libc.math cimport INFINITY, copysign, fabs, sqrt

from sparsepath._core.kernels cimport larger, simd
from sparsepath._core.laplace cimport FOLD
from sparsepath._core.penalty cimport Terms
from sparsepath._core.rowspace cimport Spectrum, wide_spectrum

cdef int FOLD_ITERATIONS = 4  # of the power method; at a fold one eigenvalue dwarfs the rest
PIN = 1e100


@cython.final
cdef class Subhessian:
    def __cinit__(self, Submodel model, Laplace laplace):
        self.model, self.laplace, self.factor = model, laplace, Subfactor(model)
        self.gradient = model.arena.doubles(model.pool)
        self.curvature = model.arena.doubles(model.pool)
        self.work = model.arena.doubles(model.pool + 1)

    cdef void penalize(self) noexcept nogil:
        cdef Py_ssize_t i
        cdef int piece
        cdef double t, level, eta = self.laplace.prior.eta
        cdef Terms terms
        for i in range(self.model.free):
            self.gradient[i] = self.curvature[i] = 0
        for i in range(self.model.free, self.model.k):
            t, level = fabs(self.model.theta[i]), self.model.factor[i] * self.laplace.rho
            piece = self.laplace.prior.penalty.piece(t, level, eta)
            terms = self.laplace.prior.penalty.terms(t, piece, level, eta)
            self.gradient[i] = copysign(self.laplace.strength * terms.first, self.model.theta[i])
            self.curvature[i] = self.laplace.strength * terms.second

    cdef void pin(self) noexcept nogil:
        """After `penalize`: the members that are at a bound cannot follow the data."""
        cdef Py_ssize_t i
        for i in range(self.model.k if self.model.bounded else 0):
            if self.model.is_held(i):
                self.curvature[i] = PIN * self.model.design.norm[self.model.members[i]] ** 2

    cdef bint near_fold(self) noexcept nogil:
        """Whether sqrt(C) H^-1 sqrt(C) has an eigenvalue above 1 / FOLD, for C = max(-P'', 0)."""
        cdef Py_ssize_t i, k = self.model.k
        cdef double size = sqrt(k)
        cdef double* x = self.work
        for i in range(k):
            x[i] = 1 + 1 / (2.0 + self.model.members[i])  # not orthogonal to a contrast of twins
        for _ in range(FOLD_ITERATIONS):
            for i in range(k):
                x[i] *= sqrt(larger(0, -self.curvature[i])) / size
            self.factor.cholesky.solve(x)
            for i in range(k):
                x[i] *= sqrt(larger(0, -self.curvature[i]))
            size = sqrt(simd.dot(k, x, x))
            if size == 0:
                break
        return size * FOLD > 1

    cdef bint is_wide(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.model.free, self.model.k):
            if not self.curvature[i] > 0:
                return False
        return self.model.k > self.model.loss.n and self.model.loss.has_root()

    cdef double log_det(self) except? -1 nogil:
        """At the evaluated model. Infinite if H is singular, or its branch about to end."""
        cdef Spectrum spectrum
        self.penalize()
        if self.is_wide():
            with gil:
                wide_spectrum(self.model, self.curvature, NULL, &spectrum)
            return spectrum.log_det
        if not self.factor.update(self.curvature):
            return INFINITY
        if not self.laplace.prior.penalty.convex and self.near_fold():
            return INFINITY
        return self.factor.log_det()

    cdef double freedom(self) except? -1 nogil:
        """tr((G + D)^-1 G), for the loss's Hessian G and D = max(P'', 0)."""
        cdef Py_ssize_t i
        cdef Spectrum spectrum
        cdef double total = 0
        cdef bint shrinks = False
        for i in range(self.model.k):
            total += not self.model.is_held(i)
        self.penalize()
        for i in range(self.model.k):
            self.curvature[i] = larger(0, self.curvature[i])
            shrinks = shrinks or self.curvature[i] > 0
        if not shrinks:
            return total
        self.model.evaluate()
        if self.model.bounded:
            self.pin()
            total = self.model.k
        if self.is_wide():
            with gil:
                wide_spectrum(self.model, self.curvature, self.model.loss.spare, &spectrum)
            if spectrum.log_det == INFINITY:
                return INFINITY
            return spectrum.freedom + total - self.model.k
        if not self.factor.update(self.curvature):
            return INFINITY
        self.factor.inverse_diagonal(self.work)
        return total - simd.dot(self.model.k, self.curvature, self.work)
