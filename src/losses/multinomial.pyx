"""The multinomial loss, log sum exp(link) - y'link, where a row of y holds shares that sum to 1.

A row's Hessian is w (diag(p) - pp'). v holds its diagonal, and then the chances p. Every loop runs
over the rows of one class, so that it can be vectorized.
"""

cimport cython
from libc.math cimport fabs, log, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from sparsepath._core.kernels cimport larger, simd
from sparsepath._core.loss cimport ALL_ROWS, BOUNDED, SOME_ROWS, Loss, Recession
from sparsepath._core.memory cimport address

cdef double STILL = 1e-6  # of a direction's range: classes that differ by less move together
cdef double SHORT_MOVE = 30  # beyond it a chance that has underflowed may matter


@cython.final
cdef class Multinomial(Loss):
    cdef double entropy
    cdef object ranks
    cdef const Py_ssize_t* places  # of the classes, in ties
    cdef double* earlier  # like the link
    # By row.
    cdef double* top  # the largest link
    cdef double* tied  # how many classes have it
    cdef double* rest  # the odds of the others against one of those

    def __cinit__(self, ranks=None):
        if ranks is not None:
            self.ranks, self.places = ranks, <const Py_ssize_t*>address(ranks)

    cdef Py_ssize_t count_outputs(self, object y) except -1:
        return y.shape[1]

    cdef int64_t turn(self, Py_ssize_t feature, Py_ssize_t output) noexcept nogil:
        if feature < 0 or self.places == NULL:
            return feature
        return (<int64_t>self.places[output] << 32) + feature

    cdef int prepare(self, bint fit_intercept) except -1:
        cdef Py_ssize_t i
        self.coupled = self.within_rows = self.natural_scale = True
        self.width, self.earlier = 2 * self.n, self.arena.doubles(self.n)
        self.top, self.tied = self.arena.doubles(self.rows), self.arena.doubles(self.rows)
        self.rest = self.arena.doubles(self.rows)
        for i in range(self.n):
            if 0 < self.y[i] < 1:
                self.entropy -= self.w[i] * self.y[i] * log(self.y[i])
        return 0

    cdef void find_top(self, const double* link) noexcept nogil:
        cdef Py_ssize_t i, k, rows = self.rows
        cdef double* top = <double*>memcpy(self.top, link, rows * sizeof(double))
        for k in range(1, self.outputs):
            for i in range(rows):
                top[i] = larger(top[i], link[k * rows + i])

    cdef void set_odds(self, const double* link, double* odds) noexcept nogil:
        """Against the likeliest class. The others are summed apart, so that 1 - p keeps digits."""
        cdef Py_ssize_t i, k, rows = self.rows
        cdef double* tied = <double*>memset(self.tied, 0, rows * sizeof(double))
        cdef double* rest = <double*>memset(self.rest, 0, rows * sizeof(double))
        cdef const double* top = self.top
        cdef double is_top
        self.find_top(link)
        for k in range(self.outputs):
            for i in range(rows):
                odds[k * rows + i] = link[k * rows + i] - top[i]
        simd.exp(self.n, odds, odds)
        for k in range(self.outputs):
            for i in range(rows):
                is_top = 1.0 if odds[k * rows + i] == 1 else 0.0
                tied[i] += is_top
                rest[i] += odds[k * rows + i] - is_top

    cdef void derivatives(self, const double* link, double* r, double* v) noexcept nogil:
        cdef Py_ssize_t i, k, rows = self.rows
        cdef double* chance = v + self.n
        cdef double* unit = self.top
        cdef double* other = self.earlier  # 1 - p
        cdef const double* tied = self.tied
        cdef const double* rest = self.rest
        cdef const double* w = self.w
        cdef const double* y = self.y
        self.set_odds(link, chance)
        for i in range(rows):
            unit[i] = 1 / (tied[i] + rest[i])
        for k in range(self.outputs):
            for i in range(rows):
                other[k * rows + i] = (rest[i] + (tied[i] - chance[k * rows + i])) * unit[i]
            for i in range(rows):
                chance[k * rows + i] *= unit[i]
        for i in range(self.n):
            r[i] = w[i] * (chance[i] * (1 - y[i]) - y[i] * other[i])
        for i in range(self.n):
            v[i] = w[i] * chance[i] * other[i]

    cdef void weigh(self, const double* v, double* x) noexcept nogil:
        # v x - w p (the sum of p x over the other classes), from sums before and after each.
        cdef Py_ssize_t i, k, rows = self.rows
        cdef double* total = self.rest
        cdef double* before = <double*>memset(self.earlier, 0, rows * sizeof(double))
        cdef const double* p = v + self.n
        cdef const double* w = self.w
        for i in range(self.n - rows):
            before[i + rows] = p[i] * x[i]
        for k in range(2, self.outputs):
            simd.axpy(rows, 1, before + (k - 1) * rows, before + k * rows)
        memset(total, 0, rows * sizeof(double))
        for k in range(self.outputs - 1, 0, -1):
            for i in range(rows):
                total[i] += p[k * rows + i] * x[k * rows + i]
            simd.axpy(rows, 1, total, before + (k - 1) * rows)
        for i in range(self.n):
            x[i] = v[i] * x[i] - w[i] * p[i] * before[i]

    cdef void subtract_means(self, const double* p, const double* x, double* out) noexcept nogil:
        """out = x - p'x, row by row."""
        cdef Py_ssize_t i, k, rows = self.rows
        cdef double* mean = <double*>memset(self.rest, 0, rows * sizeof(double))
        for k in range(self.outputs):
            for i in range(rows):
                mean[i] += p[k * rows + i] * x[k * rows + i]
        for k in range(self.outputs):
            for i in range(rows):
                out[k * rows + i] = x[k * rows + i] - mean[i]

    cdef double energy(self, const double* v, const double* x) noexcept nogil:
        cdef Py_ssize_t i
        cdef double* apart = self.earlier
        self.subtract_means(v + self.n, x, apart)
        for i in range(self.n):
            apart[i] *= apart[i] * v[self.n + i]
        return simd.dot(self.n, self.w, apart)

    cdef void take_root(self, const double* v, double* root) noexcept nogil:
        # B = diag(sqrt(w p)) (I - 1 p')
        cdef Py_ssize_t i
        for i in range(self.n):
            root[i], root[self.n + i] = sqrt(self.w[i] * v[self.n + i]), v[self.n + i]

    cdef void apply_root(self, const double* root, double* x, bint transposed) noexcept nogil:
        cdef Py_ssize_t i, k, rows = self.rows
        if not transposed:
            self.subtract_means(root + self.n, x, x)
        Loss.apply_root(self, root, x, transposed)
        if not transposed:
            return
        cdef double* total = <double*>memset(self.rest, 0, rows * sizeof(double))
        for k in range(self.outputs):
            simd.axpy(rows, 1, x + k * rows, total)
        for k in range(self.outputs):
            for i in range(rows):
                x[k * rows + i] -= root[self.n + k * rows + i] * total[i]

    cdef void centre(self, const double* v, double* x) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            self.earlier[i] = 1.0 / self.outputs
        self.subtract_means(self.earlier, x, x)

    cdef double remainder(
        self, const double* link, const double* v, const double* direction, double step
    ) noexcept nogil:
        # log E e^d, for a move d of mean 0, is log(1 + E(e^d - 1 - d)).
        cdef Py_ssize_t i, k, rows = self.rows
        cdef const double* p = v + self.n
        cdef double* move = self.work
        cdef double total = 0
        self.subtract_means(p, direction, move)
        if not fabs(step) * simd.peak(self.n, move, self.counted) <= SHORT_MOVE:
            for i in range(self.n):
                total += self.w[i] * self.y[i] * step * move[i]
                move[i] = link[i] + step * move[i]
            return total + (self.deviance(move) - self.deviance(link)) / 2
        simd.exp_remainder(self.n, step, move, move)
        cdef double* growth = <double*>memset(self.rest, 0, rows * sizeof(double))
        for k in range(self.outputs):
            for i in range(rows):
                growth[i] += p[k * rows + i] * move[k * rows + i]
        return self.log1p_sum(growth)

    cdef double deviance(self, const double* link) noexcept nogil:
        cdef Py_ssize_t i, k, rows = self.rows
        cdef double* behind = self.earlier
        self.set_odds(link, behind)
        for k in range(self.outputs):
            for i in range(k * rows, (k + 1) * rows):
                behind[i] = self.y[i] * (self.top[i - k * rows] - link[i])
        for i in range(rows):
            self.rest[i] += self.tied[i] - 1
        cdef double total = simd.dot(self.n, self.w, behind) - self.entropy
        return 2 * larger(0, total + self.log1p_sum(self.rest))

    cdef int downhill(self, Py_ssize_t i) noexcept nogil:
        return -(self.y[i] == 0)

    cdef double level(self, const double* link, Py_ssize_t i) noexcept nogil:
        cdef Py_ssize_t k
        cdef double top = link[i]
        for k in range(self.outputs):
            top = larger(top, link[k * self.rows + i % self.rows])
        return link[i] - top

    cdef bint classifies(self, const double* link) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            if 0 < self.y[i] < 1:
                return False
        return self.recession(self.without_offset(link)) == ALL_ROWS

    cdef Recession recession(self, const double* direction) noexcept nogil:
        """The loss falls for ever if in each row the classes that occur move up the fastest."""
        cdef Py_ssize_t i, k
        cdef double behind, still = 0
        cdef Recession found = ALL_ROWS
        self.find_top(direction)
        for k in range(self.outputs):
            for i in range(self.rows):
                behind = self.top[i] - direction[k * self.rows + i]
                still = larger(still, STILL * behind * self.counted[i])
        for k in range(self.outputs):
            for i in range(self.rows):
                behind = self.top[i] - direction[k * self.rows + i]
                if self.w[i] > 0 and self.y[k * self.rows + i] > 0:
                    if not behind <= still:
                        return BOUNDED
                elif self.w[i] > 0 and behind <= still:
                    found = SOME_ROWS
        return found if still > 0 else BOUNDED
