"""Losses of the linear predictor ("link"). Derivatives come multiplied by the weights."""

from libc.math cimport NAN, fabs, log1p, sqrt
from libc.string cimport memcpy

from sparsepath._core.kernels cimport SP_SERIES_RANGE, larger, simd
from sparsepath._core.memory cimport address

import numpy as np

# A row that moves by less than this share of the fastest one counts as still.
cdef double STILL = 1e-6
# A row far downhill moves at least this much while its slope falls by a factor of e: 1 in an
# exponential tail, but 1 / link in a normal one.
TAIL_SPEED = 0.02


cdef class Loss:
    cdef int read(self, object y) except -1:
        memcpy(self.y, address(y), self.n * sizeof(double))
        return 0

    cdef int prepare(self, bint fit_intercept) except -1:
        """May change y, but must leave in it the size of the terms that cancel in loss'."""
        return 0

    cdef int check(self) except -1 nogil:
        """Raise what a callback has raised. Since then every result has been NaN."""
        return 0

    cdef double first_intercept(self) noexcept nogil:
        """A start for the intercept of the null model."""
        return 0

    cdef void derivatives(self, const double* link, double* r, double* v) noexcept nogil:
        """r = w loss', v = w loss''. A quadratic loss leaves v alone: it is w."""
        self.derivatives_of(0, self.n, link, r, v)

    cdef void derivatives_of(
        self, Py_ssize_t first, Py_ssize_t last, const double* link, double* r, double* v
    ) noexcept nogil:
        """The same for some rows. A loss that is not blockwise overrides `derivatives`."""

    cdef void weigh(self, const double* v, double* x) noexcept nogil:
        """x <- V x, for the Hessian V in the link."""
        cdef Py_ssize_t i
        for i in range(self.n):
            x[i] *= v[i]

    cdef double energy(self, const double* v, const double* x) noexcept nogil:
        """x'Vx"""
        cdef double square
        simd.squares(self.n, 1, &x, v, &square)
        return square

    cdef double retained(self, const double* before, const double* v) noexcept nogil:
        """A share of every column's curvature that V has kept; NaN if the diagonals tell."""
        return NAN

    cdef double remainder(
        self, const double* link, const double* v, const double* direction, double step
    ) noexcept nogil:
        """The loss's change under step * direction, less its linear part, without cancellation."""
        return NAN

    cdef double deviance(self, const double* link) noexcept nogil:
        return NAN

    cdef double least(self) noexcept nogil:
        """The loss at a deviance of 0, where no formula in y alone gives it."""
        return 0

    cdef int downhill(self, Py_ssize_t i) noexcept nogil:
        """The direction in which one row's loss falls for ever, or 0."""
        return 0

    cdef bint classifies(self, const double* link) noexcept nogil:
        """Whether scaling the coefficients up lowers every row's loss for ever."""
        cdef Py_ssize_t i
        for i in range(self.n):
            if self.w[i] > 0 and not self.downhill(i) * (link[i] - self.offset[i]) > 0:
                return False
        return True

    cdef bint interpolates(self, const double* link, const double* r) noexcept nogil:
        """Whether the fit is all but exact, for a loss whose deviance cannot tell."""
        return False

    cdef Recession recession(self, const double* direction) noexcept nogil:
        cdef Py_ssize_t i
        cdef double still = 0
        cdef Recession found = ALL_ROWS
        if self.quadratic:
            return BOUNDED
        for i in range(self.n):
            if self.w[i] > 0:
                still = larger(still, STILL * fabs(direction[i]))
        for i in range(self.n):
            if self.w[i] > 0 and fabs(direction[i]) <= still:
                found = SOME_ROWS
            elif self.w[i] > 0 and not self.downhill(i) * direction[i] > 0:
                return BOUNDED
        return found if still > 0 else BOUNDED

    cdef double norm(self, const double* weighted) noexcept nogil:
        """The weighted norm of x, from w x."""
        cdef double square
        simd.squares(self.n, 1, &weighted, self.inverse_w, &square)
        return sqrt(square)

    cdef double* first_curvature(self, Arena arena) except NULL:
        """A new v that is fit for use before the first call of `derivatives`."""
        cdef double* v = <double*>memcpy(arena.doubles(self.width), self.w, self.n * sizeof(double))
        if self.coupled:
            self.derivatives(self.offset, arena.doubles(self.n), v)
            self.check()
        return v


cdef double log_remainder(double u) noexcept nogil:
    """log(1 + u) - u, without cancellation."""
    if fabs(u) < SP_SERIES_RANGE:
        return u * u * (-0.5 + u * (1 / 3.0 + u * (-0.25 + u * (0.2 + u * (u / 7 - 1 / 6.0)))))
    return log1p(u) - u


cdef double weighted_norm(Loss loss, const double* x) noexcept nogil:
    cdef double square
    simd.squares(loss.n, 1, &x, loss.w, &square)
    return sqrt(square)


cdef Loss make_loss(object kind, object y, object weights, object offset, bint fit_intercept):
    """`kind` makes a blank Loss when called. The caller keeps `weights` alive."""
    cdef Loss loss = kind()
    cdef Py_ssize_t i, n = len(y)
    loss.arena, loss.n, loss.w = Arena(), n, <const double*>address(weights)
    loss.width, loss.unit, loss.floored, loss.y = n, 1, True, loss.arena.doubles(n)
    loss.read(y)
    loss.offset = <double*>memcpy(loss.arena.doubles(n), address(offset), n * sizeof(double))
    loss.inverse_w, loss.counted = loss.arena.doubles(n), loss.arena.doubles(n)
    loss.work = loss.arena.doubles(n)
    loss.spare = loss.arena.doubles(n)
    for i in range(n):
        loss.total_weight += loss.w[i]
        if loss.w[i] > 0:
            loss.inverse_w[i], loss.counted[i] = 1 / loss.w[i], 1
        else:
            loss.y[i] = loss.offset[i] = 0
    loss.given_y_norm = weighted_norm(loss, loss.y)
    loss.prepare(fit_intercept)
    loss.check()
    loss.y_norm = weighted_norm(loss, loss.y)
    if not loss.quadratic:
        loss.given_y_norm = loss.y_norm
    return loss


def deviances(kind, y, weights, links):
    cdef Loss loss = make_loss(kind, y, weights, np.zeros(len(y)), False)
    results = []
    for link in links:
        values = np.ascontiguousarray(link, np.float64)
        results.append(loss.deviance(<const double*>address(values)))
        loss.check()
    return results


def row_derivatives(kind, y, weights, link):
    """w loss' and w loss'' by row; of a coupled loss, the diagonal that stands for its Hessian."""
    cdef Loss loss = make_loss(kind, y, weights, np.zeros(len(y)), False)
    values, r, v = np.ascontiguousarray(link, np.float64), np.zeros(loss.n), np.zeros(loss.width)
    v[: loss.n] = weights
    loss.derivatives(<const double*>address(values), <double*>address(r), <double*>address(v))
    loss.check()
    return r, v[: loss.n]


def least_loss(kind, y, weights):
    return make_loss(kind, y, weights, np.zeros(len(y)), False).least()
