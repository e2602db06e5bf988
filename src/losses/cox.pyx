"""Cox's partial likelihood, with Efron's treatment of ties.

Rows are sorted by falling time and cut into blocks. A block holds the deaths at one time, after
the censored rows that join the risk set with them. Of d tied deaths, number l = 0, ..., d - 1 has
the term m log D, where m is their mean weight, and D sums w exp(link) over the risk set with the
tied deaths counted at 1 - l / d. So gradient and Hessian products are running sums, in O(n).

v holds four arrays: the expected deaths by row, the risks by place in the order, 1 / D by place,
and the carry by block. Each block's risks are scaled by the largest in its risk set, so that
nothing overflows; the carry converts from the scale of the block before.
"""

cimport cython
from libc.math cimport INFINITY, exp, fabs, log
from libc.string cimport memset

from sparsepath._core.kernels cimport larger, simd, smaller
from sparsepath._core.loss cimport ALL_ROWS, BOUNDED, SOME_ROWS, Loss, Recession, log_remainder
from sparsepath._core.memory cimport address

import numpy as np

cdef double STILL = 1e-6  # of a direction's range: rows that differ by less move together
cdef double SHORT_MOVE = 1  # beyond it a difference of deviances is accurate enough


cdef struct Block:
    Py_ssize_t first, deaths, end  # places
    double weight  # of its deaths


@cython.final
cdef class Cox(Loss):
    cdef Py_ssize_t blocks, places  # rows censored before the first death have no place
    cdef Block* block
    cdef Py_ssize_t* row  # by place
    cdef double* share  # 1 - l / d
    cdef double* mass  # m at a death, otherwise 0
    cdef double* values  # by place
    cdef double* means
    cdef double* second
    cdef double* trial  # like v

    cdef int read(self, object y) except -1:
        """y has the columns time and event."""
        cdef Py_ssize_t i, q, first = 0, n = self.n
        cdef const double* table = <const double*>address(y)
        cdef Block* block
        order = np.lexsort((y[:, 1], -y[:, 0]))
        cdef const Py_ssize_t* ranked = <const Py_ssize_t*>address(order)
        self.coupled, self.natural_scale, self.width = True, True, 4 * n
        self.row = <Py_ssize_t*>self.arena.take(n * sizeof(Py_ssize_t))
        self.block = <Block*>self.arena.take(n * sizeof(Block))
        self.share, self.mass = self.arena.doubles(n), self.arena.doubles(n)
        self.values, self.means = self.arena.doubles(n), self.arena.doubles(n)
        self.second, self.trial = self.arena.doubles(n), self.arena.doubles(self.width)
        q = 0
        for i in range(n):
            self.y[i] = table[2 * i + 1]
            if self.w[ranked[i]] > 0:
                self.row[q], q = ranked[i], q + 1
        for i in range(q):
            if not self.y[self.row[i]]:
                continue
            if i > first or i == 0 or table[2 * self.row[i]] != table[2 * self.row[i - 1]]:
                self.block[self.blocks] = Block(first, i, i, 0)
                self.blocks += 1
            block = &self.block[self.blocks - 1]
            block.weight += self.w[self.row[i]]
            block.end = first = self.places = i + 1
        for i in range(self.blocks):
            block = &self.block[i]
            for q in range(block.deaths, block.end):
                self.share[q] = (block.end - q) / <double>(block.end - block.deaths)
                self.mass[q] = block.weight / (block.end - block.deaths)
        return 0

    cdef void gather(self, const double* v, const double* x, double* out) noexcept nogil:
        """At each death, the sum of risk times x over its risk set. All are by place."""
        cdef Py_ssize_t b, q
        cdef const double* risk = v + self.n
        cdef double tied, total = 0
        cdef Block block
        for b in range(self.blocks):
            block, tied = self.block[b], 0
            total *= v[3 * self.n + b]
            for q in range(block.first, block.deaths):
                total += risk[q] * x[q]
                out[q] = 0
            for q in range(block.deaths, block.end):
                tied += risk[q] * x[q]
            for q in range(block.deaths, block.end):
                out[q] = total + self.share[q] * tied
            total += tied

    cdef void scatter(self, const double* v, const double* x, double* out) noexcept nogil:
        """The transpose of `gather`."""
        cdef Py_ssize_t b, q
        cdef const double* risk = v + self.n
        cdef double own, total = 0
        cdef Block block
        for b in range(self.blocks - 1, -1, -1):
            block, own = self.block[b], total
            for q in range(block.deaths, block.end):
                own += self.share[q] * x[q]
                total += x[q]
            for q in range(block.deaths, block.end):
                out[q] = risk[q] * own
            for q in range(block.first, block.deaths):
                out[q] = risk[q] * total
            total *= v[3 * self.n + b]

    cdef void average(self, const double* v, const double* x, double* out) noexcept nogil:
        """At each death, the mean of x over its risk set; elsewhere 0."""
        cdef Py_ssize_t q
        self.gather(v, x, out)
        for q in range(self.places):
            out[q] *= v[2 * self.n + q]

    cdef void arrange(self, const double* x, double step) noexcept nogil:
        """`values` <- step x by place, less its first entry: a constant must vanish exactly."""
        cdef Py_ssize_t q
        for q in range(self.places):
            self.values[q] = step * (x[self.row[q]] - x[self.row[0]])

    cdef void set_risks(self, const double* link, double* v) noexcept nogil:
        """All of v but the expected deaths. Leaves the scaled links in `values`."""
        cdef Py_ssize_t b, q, n = self.n
        cdef double before, top = -INFINITY
        for b in range(self.blocks):
            before = top
            for q in range(self.block[b].first, self.block[b].end):
                top = larger(top, link[self.row[q]])
            for q in range(self.block[b].first, self.block[b].end):
                self.values[q], self.second[q] = link[self.row[q]] - top, 1
            v[3 * n + b] = 1 if top == before else exp(before - top)
        simd.exp(self.places, self.values, v + n)
        for q in range(self.places):
            v[n + q] *= self.w[self.row[q]]
        self.gather(v, self.second, self.means)
        for q in range(self.places):
            v[2 * n + q] = 1 / self.means[q] if self.mass[q] > 0 else 0

    cdef void derivatives(self, const double* link, double* r, double* v) noexcept nogil:
        cdef Py_ssize_t i, q
        self.set_risks(link, v)
        for q in range(self.places):
            self.means[q] = self.mass[q] * v[2 * self.n + q]
        self.scatter(v, self.means, self.second)
        memset(v, 0, self.n * sizeof(double))
        for q in range(self.places):
            v[self.row[q]] = self.second[q]
        for i in range(self.n):
            r[i] = v[i] - self.w[i] * self.y[i]

    cdef void weigh(self, const double* v, double* x) noexcept nogil:
        cdef Py_ssize_t q
        self.arrange(x, 1)
        self.average(v, self.values, self.means)
        for q in range(self.places):
            self.means[q] *= self.mass[q] * v[2 * self.n + q]
        self.scatter(v, self.means, self.second)
        memset(x, 0, self.n * sizeof(double))
        for q in range(self.places):
            x[self.row[q]] = v[self.row[q]] * self.values[q] - self.second[q]

    cdef double energy(self, const double* v, const double* x) noexcept nogil:
        cdef Py_ssize_t q
        cdef double total = 0
        self.arrange(x, 1)
        self.average(v, self.values, self.means)
        for q in range(self.places):
            total += v[self.row[q]] * self.values[q] ** 2 - self.mass[q] * self.means[q] ** 2
        return larger(0, total)

    cdef double retained(self, const double* before, const double* v) noexcept nogil:
        # V is a sum of variances, and none falls by more than the probability of some row does.
        cdef Py_ssize_t b, q, n = self.n
        cdef double lowest = INFINITY, share = INFINITY
        for b in range(self.blocks):
            if b:
                lowest *= v[3 * n + b] / before[3 * n + b]
            if not lowest > 0:
                return 0
            for q in range(self.block[b].first, self.block[b].end):
                lowest = smaller(lowest, v[n + q] / before[n + q])
            for q in range(self.block[b].deaths, self.block[b].end):
                share = smaller(share, lowest * v[2 * n + q] / before[2 * n + q])
        return share if share < INFINITY else 0

    cdef double remainder(
        self, const double* link, const double* v, const double* direction, double step
    ) noexcept nogil:
        # A term's is log E e^d - E d = c + log(1 + u) - u, for c = E(e^d - 1 - d), u = c + E d.
        cdef Py_ssize_t i, q
        cdef double u, size = 0, total = 0
        self.arrange(direction, step)
        for q in range(self.places):
            size = larger(size, fabs(self.values[q]))
        if not size <= SHORT_MOVE:
            for i in range(self.n):
                self.work[i] = link[i] + step * direction[i]
                total -= (v[i] - self.w[i] * self.y[i]) * step * direction[i]
            return total + (self.deviance(self.work) - self.deviance(link)) / 2
        self.average(v, self.values, self.means)
        simd.exp_remainder(self.places, 1, self.values, self.values)
        self.average(v, self.values, self.second)
        for q in range(self.places):
            u = self.means[q] + self.second[q]
            total += self.mass[q] * (self.second[q] + log_remainder(u))
        return total

    cdef double deviance(self, const double* link) noexcept nogil:
        # The least loss has each block's deaths at equal risks, far above the rest.
        cdef Py_ssize_t b, q
        cdef double total = 0
        self.set_risks(link, self.trial)
        for b in range(self.blocks):
            for q in range(self.block[b].deaths, self.block[b].end):
                total += self.mass[q] * log(self.means[q] / (self.share[q] * self.block[b].weight))
                total -= self.w[self.row[q]] * self.values[q]
        return 2 * larger(0, total)

    cdef bint classifies(self, const double* link) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            self.spare[i] = link[i] - self.offset[i]
        return self.recession(self.spare) == ALL_ROWS

    cdef Recession recession(self, const double* direction) noexcept nogil:
        """The loss falls for ever if each death moves up at least as fast as all its risk set."""
        cdef Py_ssize_t b, q
        cdef double low, rest = -INFINITY, top = -INFINITY, still = 0
        cdef Recession found = ALL_ROWS
        self.arrange(direction, 1)
        for q in range(self.places):
            still = larger(still, STILL * fabs(self.values[q]))
        for b in range(self.blocks):
            low, rest = INFINITY, top
            for q in range(self.block[b].first, self.block[b].end):
                top = larger(top, self.values[q])
                if q < self.block[b].deaths:
                    rest = top
                else:
                    low = smaller(low, self.values[q])
            if not low >= top - still:
                return BOUNDED
            if low <= rest + still:
                found = SOME_ROWS
        return found if still > 0 else BOUNDED

    cdef double least(self) noexcept nogil:
        cdef Py_ssize_t b, q
        cdef double total = 0
        for b in range(self.blocks):
            for q in range(self.block[b].deaths, self.block[b].end):
                total += self.mass[q] * log(self.share[q] * self.block[b].weight)
        return total
