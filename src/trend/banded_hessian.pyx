"""The Hessian of a trend, factored in the B-splines of its knots, where it is banded."""

cimport cython
from libc.string cimport memcpy

from sparsepath._core.trend_design cimport index_of
from sparsepath._core.trend_state cimport TrendState

cdef double PINNING_RATIO = 1e3  # P'', over the largest curvature that the loss can give a column


@cython.final
cdef class BandedHessian(Hessian):
    """Always factored afresh, which costs less than a product with the columns."""

    def __cinit__(self, TrendState state):
        self.system, self.band = state.system, Banded()

    cdef int refactor(self) except -1 nogil:
        cdef Py_ssize_t k = self.working.k
        if k <= self.system.splines.degree:  # the polynomials are orthogonal, and still joining
            return True
        self.factorizations += 1
        cdef bint definite = self.system.factor(self.state, self.band, False)
        self.version, self.changes = self.point.version, self.system.changes
        self.size = k if definite else k - 1
        memcpy(self.D, self.point.penalty_curvature, k * sizeof(double))
        if not definite:
            self.band.weak_direction(self.system.c)
            self.system.export(self.weak)
        return definite

    cdef int complete(self) except -1 nogil:
        return self.is_current() or self.refactor()

    cdef int verify(self) except -1 nogil:
        return self.complete()

    cdef bint is_current(self) noexcept nogil:
        if self.size != self.working.k or self.changes != self.system.changes:
            return False
        return Hessian.is_current(self)

    cdef void drop(self, Py_ssize_t slot) noexcept nogil:
        self.state.deactivate(slot)
        self.size = 0

    cdef void multiply(self, const double* x, double* out) noexcept nogil:
        self.product(self.working.k, self.point.v, x, out)

    cdef void solve(self, double* x) noexcept nogil:
        self.system.localize(x)
        self.band.solve(self.system.c)
        self.system.export(x)

    cdef void precondition(self, double* x) noexcept nogil:
        """A large P'' leaves differences of c that cancel, and one refinement restores them.

        Where P'' exceeds all the loss's curvature, that rounding times P'' would outweigh the
        refinement. There the entry is taken from its own equation.
        """
        cdef Py_ssize_t i, k = self.working.k
        cdef double* residual = self.spare
        memcpy(residual, x, k * sizeof(double))
        self.solve(x)
        if not self.band.dominated:
            return
        self.multiply(x, self.weak)
        for i in range(k):
            residual[i] -= self.weak[i]
            if self.is_pinned(i):
                x[i], residual[i] = residual[i] / self.D[i], 0
            else:
                residual[i] -= self.D[i] * x[i]
        self.solve(residual)
        for i in range(k):
            x[i] += 0 if self.is_pinned(i) else residual[i]

    cdef bint is_pinned(self, Py_ssize_t slot) noexcept nogil:
        cdef double norm = self.system.design.basis_norm[
            index_of(self.system.design, self.working.columns[slot])
        ]
        return self.D[slot] > PINNING_RATIO * self.tols.max_loss_curvature * norm * norm
