"""The penalized Hessian H of a submodel, on the sum scale: its determinant, and the df it gives."""

cimport cython
from libc.math cimport INFINITY, copysign, fabs, log, sqrt
from libc.string cimport memcpy, memset

from sparsepath._core.kernels cimport larger, simd
from sparsepath._core.laplace cimport FOLD
from sparsepath._core.penalty cimport Terms
from sparsepath._core.polar cimport length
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
        self.way, self.excess = model.arena.doubles(model.pool), model.arena.doubles(model.pool)
        self.lend(self.factor)

    cdef void lend(self, Subfactor factor) noexcept:
        """Let a factor see the rest of the penalty's Hessian."""
        factor.way, factor.excess = self.way, self.excess

    cdef void penalize(self) noexcept nogil:
        cdef Py_ssize_t i, j, width
        cdef int piece
        cdef double t, level, eta = self.laplace.prior.eta
        cdef Terms terms
        for i in range(self.model.free):
            self.gradient[i] = self.curvature[i] = 0
        for i in range(self.model.free, self.model.k):
            width, level = self.model.width(i), self.model.factor[i] * self.laplace.rho
            if not width:
                continue
            t = length(width, self.model.theta + i) if width > 1 else fabs(self.model.theta[i])
            piece = self.laplace.prior.penalty.piece(t, level, eta)
            terms = self.laplace.prior.penalty.terms(t, piece, level, eta)
            self.gradient[i] = copysign(self.laplace.strength * terms.first, self.model.theta[i])
            self.curvature[i] = self.laplace.strength * terms.second
            self.excess[i] = 0
            if width > 1:
                self.excess[i] = self.laplace.strength * (terms.second - terms.first / t)
            for j in range(i, i + width if width > 1 else i):
                self.way[j] = self.model.theta[j] / t
                self.gradient[j] = self.laplace.strength * terms.first * self.way[j]
                self.curvature[j] = self.laplace.strength * terms.first / t

    cdef void drop_concavity(self) noexcept nogil:
        """After `penalize`."""
        cdef Py_ssize_t i
        for i in range(self.model.free, self.model.k):
            self.curvature[i] = larger(0, self.curvature[i])
            if self.model.width(i):
                self.excess[i] = larger(self.excess[i], -self.curvature[i])
            else:
                self.excess[i] = 0

    cdef void pin(self) noexcept nogil:
        """After `penalize`: the members that are at a bound cannot follow the data."""
        cdef Py_ssize_t i
        for i in range(self.model.k if self.model.bounded else 0):
            if self.model.is_held(i):
                self.curvature[i] = PIN * self.model.design.norm[self.model.members[i]] ** 2

    cdef void scale_by_concavity(self, double* x, double share) noexcept nogil:
        """x <- share sqrt(C) x, for the negative part C of the penalty's Hessian."""
        cdef Py_ssize_t j, width, i = 0
        cdef double root
        while i < self.model.k:
            width = self.model.width(i)
            root = share * sqrt(larger(0, -self.curvature[i] - (width > 1) * self.excess[i]))
            if width == 1:
                x[i] *= root
            else:
                root *= simd.dot(width, self.way + i, x + i)
                for j in range(i, i + width):
                    x[j] = root * self.way[j]
            i += width

    cdef double hidden_variance(self) noexcept nogil:
        """What the hidden dimensions add to the sum of w z'H^-1 z over the rows."""
        cdef Py_ssize_t i, j
        cdef double total = 0
        for i in range(self.model.free, self.model.k):
            j = self.model.members[i]
            if self.model.hidden(j):
                total += self.model.hidden(j) * self.model.typical_norm(j) ** 2 / (
                    self.model.typical_curvature(j) + self.curvature[i]
                )
        return total

    cdef bint near_fold(self) noexcept nogil:
        """Whether sqrt(C) H^-1 sqrt(C) has an eigenvalue above 1 / FOLD."""
        cdef Py_ssize_t i, k = self.model.k
        cdef double size = sqrt(k)
        cdef double* x = self.work
        for i in range(k):
            x[i] = 1 + 1 / (2.0 + self.model.members[i])  # not orthogonal to a contrast of twins
        for _ in range(FOLD_ITERATIONS):
            self.scale_by_concavity(x, 1 / size)
            self.factor.cholesky.solve(x)
            self.scale_by_concavity(x, 1)
            size = sqrt(simd.dot(k, x, x))
            if size == 0:
                break
        return size * FOLD > 1

    cdef bint is_wide(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.model.free, self.model.k):
            if not self.curvature[i] > 0 or self.model.hidden(self.model.members[i]):
                return False
            if self.model.width(i) > 1 and not self.curvature[i] + self.excess[i] > 0:
                return False
        return self.model.k > self.model.loss.n and self.model.loss.has_root()

    cdef double log_det(self) except? -1 nogil:
        """At the evaluated model. Infinite if H is singular, or its branch about to end."""
        cdef Py_ssize_t i, j
        cdef Spectrum spectrum
        self.penalize()
        if self.is_wide():
            with gil:
                wide_spectrum(self.factor, self.curvature, NULL, &spectrum)
            return spectrum.log_det
        if not self.factor.update(self.curvature):
            return INFINITY
        if not self.laplace.prior.penalty.convex and self.near_fold():
            return INFINITY
        cdef double total = self.factor.log_det()
        for i in range(self.model.free, self.model.k):
            j = self.model.members[i]
            if self.model.hidden(j):
                total += self.model.hidden(j) * log(self.curvature[i])
                total -= self.model.hidden_log_ratio(j, self.curvature[i])
        return total

    cdef double freedom(self) except? -1 nogil:
        """tr((G + D)^-1 G), for the loss's Hessian G and D = max(P'', 0)."""
        cdef Py_ssize_t i
        cdef Spectrum spectrum
        cdef double total = 0
        cdef bint shrinks = False
        for i in range(self.model.k):
            total += (not self.model.is_held(i)) + self.model.hidden(self.model.members[i])
        self.penalize()
        self.drop_concavity()
        for i in range(self.model.k):
            shrinks = shrinks or self.curvature[i] > 0
        if not shrinks:
            return total
        self.model.evaluate()
        if self.model.bounded:
            self.pin()
            for i in range(self.model.k):
                total += self.model.is_held(i)
        if self.is_wide():
            with gil:
                wide_spectrum(self.factor, self.curvature, self.model.loss.spare, &spectrum)
            if spectrum.log_det == INFINITY:
                return INFINITY
            return spectrum.freedom + total - self.model.k
        if not self.factor.update(self.curvature):
            return INFINITY
        self.factor.inverse_diagonal(self.work)
        total -= simd.dot(self.model.k, self.curvature, self.work)
        for i in range(self.model.free, self.model.k):
            if self.model.width(i) > 1:
                total -= self.group_shrinkage(i)
        return total

    cdef double group_shrinkage(self, Py_ssize_t i) noexcept nogil:
        """What a plural group adds to tr(H^-1 D), beyond the diagonal of its columns."""
        cdef Py_ssize_t rest = self.model.k - i, j = self.model.members[i]
        cdef double* x = <double*>memset(self.work, 0, rest * sizeof(double))
        memcpy(x, self.way + i, self.model.width(i) * sizeof(double))
        simd.forward(rest, self.factor.cholesky.row(i) + i, self.factor.cholesky.ld, x)
        cdef double total = self.excess[i] * simd.dot(rest, x, x), ridge = self.curvature[i]
        if self.model.hidden(j):
            total += self.model.hidden(j) * ridge / (ridge + self.model.typical_curvature(j))
        return total
