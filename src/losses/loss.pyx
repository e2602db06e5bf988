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
    cdef Py_ssize_t count_outputs(self, object y) except -1:
        return 1

    cdef int read(self, object y) except -1:
        values = by_output(y)
        memcpy(self.y, address(values), self.n * sizeof(double))
        return 0

    cdef int prepare(self, bint fit_intercept) except -1:
        """May change y, but must leave in it the size of the terms that cancel in loss'."""
        return 0

    cdef int64_t turn(self, Py_ssize_t feature, Py_ssize_t output) noexcept nogil:
        """Of features that tie, the one with the least goes first."""
        return feature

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

    cdef bint has_root(self) noexcept nogil:
        """Whether the next two serve, and V's diagonal gives the curvature of a column."""
        return self.within_rows or not self.coupled

    cdef void take_root(self, const double* v, double* root) noexcept nogil:
        """`width` entries that stand for a B with B'B = V."""
        cdef Py_ssize_t i
        for i in range(self.n):
            root[i] = sqrt(v[i])

    cdef void apply_root(self, const double* root, double* x, bint transposed) noexcept nogil:
        """x <- B x, or B'x"""
        Loss.weigh(self, root, x)

    cdef void centre(self, const double* v, double* x) noexcept nogil:
        """Take out of a link what the loss cannot see."""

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

    cdef double level(self, const double* link, Py_ssize_t i) noexcept nogil:
        """An entry of the link, from the origin that `downhill` refers to."""
        return link[i]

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

    cdef double log1p_sum(self, double* x) noexcept nogil:
        """sum w log(1 + x) over the rows, adding back what rounding 1 + x loses. Destroys x."""
        cdef Py_ssize_t i
        cdef double* rounded = self.spare
        for i in range(self.rows):
            rounded[i] = 1 + x[i]
            x[i] = (x[i] - (rounded[i] - 1)) / rounded[i]
        simd.log(self.rows, rounded, rounded)
        return simd.dot(self.rows, self.w, rounded) + simd.dot(self.rows, self.w, x)

    cdef double* without_offset(self, const double* link) noexcept nogil:
        """In `spare`."""
        cdef Py_ssize_t i
        for i in range(self.n):
            self.spare[i] = link[i] - self.offset[i]
        return self.spare

    cdef double spread(self, const double* link, double* means) noexcept nogil:
        """The weighted norm about each output's mean. Those go to `means`, unless it is NULL."""
        cdef Py_ssize_t i, k
        cdef double mean, total = 0
        for k in range(self.outputs):
            mean = simd.dot(self.rows, self.w, link + k * self.rows) / self.total_weight
            for i in range(self.rows):
                total += self.w[i] * (link[k * self.rows + i] - mean) ** 2
            if means != NULL:
                means[k] = mean
        return sqrt(total)

    cdef double* first_curvature(self, Arena arena) except NULL:
        """A new v that is fit for use before the first call of `derivatives`."""
        cdef double* v = <double*>memcpy(arena.doubles(self.width), self.w, self.n * sizeof(double))
        if self.coupled:
            self.derivatives(self.offset, arena.doubles(self.n), v)
            self.check()
        return v


cdef object by_output(object values):
    """An array of shape (rows,) or (rows, outputs), in the order of the link."""
    return np.asfortranarray(values, np.float64)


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
    """`kind` makes a blank Loss when called. `offset` may be None."""
    cdef Loss loss = kind()
    loss.rows, loss.outputs = len(y), loss.count_outputs(y)
    cdef Py_ssize_t i, n = loss.rows * loss.outputs
    loss.weights = weights if loss.outputs == 1 else np.tile(weights, loss.outputs)
    loss.arena, loss.n, loss.w = Arena(), n, <const double*>address(loss.weights)
    loss.width, loss.unit, loss.floored, loss.y = n, 1, True, loss.arena.doubles(n)
    loss.read(y)
    loss.offset, loss.shift = loss.arena.doubles(n), loss.arena.doubles(loss.outputs)
    if offset is not None:
        offset = by_output(offset)
        memcpy(loss.offset, address(offset), n * sizeof(double))
    loss.inverse_w, loss.counted = loss.arena.doubles(n), loss.arena.doubles(n)
    loss.work = loss.arena.doubles(n)
    loss.spare = loss.arena.doubles(n)
    for i in range(n):
        loss.total_weight += loss.w[i] if i < loss.rows else 0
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
    cdef Loss loss = make_loss(kind, y, weights, None, False)
    results = []
    for link in links:
        values = by_output(link)
        results.append(loss.deviance(<const double*>address(values)))
        loss.check()
    return results


def row_derivatives(kind, y, weights, link):
    """w loss' and w loss'' by row; of a coupled loss, the diagonal that stands for its Hessian."""
    cdef Loss loss = make_loss(kind, y, weights, None, False)
    values, v = by_output(link), np.zeros(loss.width)
    r, v[: loss.n] = np.zeros_like(values), loss.weights
    loss.derivatives(<const double*>address(values), <double*>address(r), <double*>address(v))
    loss.check()
    return r, v[: loss.n].reshape(r.shape, order="F")


def least_loss(kind, y, weights):
    return make_loss(kind, y, weights, None, False).least()
