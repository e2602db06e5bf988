"""The tolerances at a point, which share out the promised tol (|r| + RESPONSE_SHARE |y|)."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, sqrt

from sparsepath._core.kernels cimport larger, simd, smaller

cdef double RESPONSE_SHARE = 1e-5
cdef double ACCEPT_SHARE = 0.3, MARGIN_SHARE = 0.4  # of the promise; the rest is left for rounding
# Events are located to 1e-8 whatever tol is, and that needs these.
cdef double LOOSEST_TOL = 1e-8
cdef double NEWTON_OF_MARGIN = 1e-2, NEWTON_OF_PENALTY_GRADIENT = 1e-10
# `margin` is at least this many times the basis's rounding, but grows by no more than this factor.
ROUNDING_MULTIPLE = 30
cdef double LARGEST_WIDENING = 1e3


@cython.final
cdef class Tolerances:
    def __cinit__(self, Point point, double requested):
        self.working, self.point, self.loss = point.working, point, point.loss
        self.requested = requested
        if not self.loss.quadratic:
            self.work = self.working.arena.doubles(self.loss.n)

    cdef void update(self, double basis_rounding) noexcept nogil:
        cdef Py_ssize_t i, n = self.loss.n
        cdef double largest = 0
        self.r_norm, self.basis_rounding = self.loss.norm(self.point.r), basis_rounding
        self.max_loss_curvature, self.rounding = 1, DBL_EPSILON * self.loss.y_norm
        if not self.loss.quadratic:
            for i in range(n):
                self.work[i] = self.point.v[i] * self.point.link[i]
            self.max_loss_curvature = simd.peak(n, self.point.v, self.loss.inverse_w)
            self.rounding = DBL_EPSILON * (self.loss.y_norm + self.loss.norm(self.work))
        self.rounding += basis_rounding
        for i in range(self.working.k):
            largest = larger(
                largest, fabs(self.point.penalty_gradient[i]) / self.working.members[i].norm
            )
        self.max_penalty_gradient, self.margin = largest, self.margin_at(self.r_norm)
        self.accept = self.margin * ACCEPT_SHARE / MARGIN_SHARE
        self.accept *= larger(1, self.requested / LOOSEST_TOL)
        self.newton = NEWTON_OF_MARGIN * self.margin
        if largest > 0:
            self.newton = smaller(self.newton, NEWTON_OF_PENALTY_GRADIENT * largest)
        self.newton = smaller(larger(self.newton, self.rounding), self.margin / 2)

    cdef double margin_at(self, double r_norm) noexcept nogil:
        """What `margin` would be with a residual of this norm."""
        cdef double y_norm = smaller(self.loss.y_norm, self.loss.given_y_norm)
        cdef double tol = MARGIN_SHARE * smaller(self.requested, LOOSEST_TOL)
        tol *= r_norm + RESPONSE_SHARE * y_norm
        return larger(tol, smaller(ROUNDING_MULTIPLE * self.basis_rounding, LARGEST_WIDENING * tol))

    cdef double cancellation(self) noexcept nogil:
        """What rounding the coefficients can do to a gradient."""
        cdef Py_ssize_t i
        cdef double size = 0
        for i in range(self.working.k):
            size += (self.point.theta[i] * self.working.members[i].norm) ** 2
        size = DBL_EPSILON * sqrt(size)
        if self.loss.quadratic:
            return size
        return size * self.loss.norm(self.point.v) / sqrt(self.loss.total_weight)
