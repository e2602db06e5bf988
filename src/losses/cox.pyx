"""Cox's partial likelihood, with Efron's or Breslow's treatment of ties.

It is a sum of terms m log D, less the deaths' weighted links, where D sums w exp(link) over a risk
set. Breslow has one term for each event time, and m is the weight of its deaths. Efron has one for
each of its d deaths, l = 0, ..., d - 1: m is their mean weight, and D counts them at 1 - l / d.
Gradients and products with the Hessian are running sums over the `RiskSets`.

v holds the expected deaths by row, the risks and the carries by entry, and the factors by link.
A running sum is scaled by its largest risk, so that nothing overflows. The carry converts from the
scale of the entry before, and the factor to a share of D.
"""

cimport cython
from libc.math cimport INFINITY, log
from libc.string cimport memset

from sparsepath._core.kernels cimport larger, simd, smaller
from sparsepath._core.loss cimport (
    ALL_ROWS, BOUNDED, SOME_ROWS, Loss, Recession, log_remainder, make_loss,
)
from sparsepath._core.memory cimport address
from sparsepath._core.risk_sets cimport Entry, Link, RiskSets

import numpy as np

from sparsepath._core.risk_sets import count_covering, intervals

cdef double STILL = 1e-6  # of a direction's range: rows that differ by less move together
cdef double SHORT_MOVE = 1  # beyond it a difference of deviances is accurate enough


cdef struct Parts:
    double* risk
    double* carry
    double* factor


@cython.final
cdef class Cox(Loss):
    cdef bint efron
    cdef RiskSets sets
    cdef double* values  # by row
    cdef double* running  # by entry
    # By term.
    cdef double* peak  # the largest link in its risk set
    cdef double* means
    cdef double* second
    cdef double* trial  # like v

    def __cinit__(self, bint efron):
        self.efron = efron

    cdef int read(self, object y) except -1:
        """y has the columns stop and event, and perhaps start and stratum."""
        self.sets = RiskSets(y, self.weights, self.efron)
        self.coupled = self.natural_scale = True
        self.width = self.n + 2 * self.sets.entries + self.sets.links
        self.values, self.trial = self.arena.doubles(self.n), self.arena.doubles(self.width)
        self.running = self.arena.doubles(self.sets.entries)
        self.peak, self.means = self.arena.doubles(self.n), self.arena.doubles(self.n)
        self.second = self.arena.doubles(self.n)
        return Loss.read(self, y[:, 1])

    cdef inline Parts parts(self, const double* v) noexcept nogil:
        cdef double* risk = <double*>v + self.n
        return Parts(risk, risk + self.sets.entries, risk + 2 * self.sets.entries)

    cdef void average(self, const double* v, const double* x, double* out) noexcept nogil:
        """For each term, the mean of x over its risk set."""
        cdef Py_ssize_t i
        cdef Parts parts = self.parts(v)
        cdef const Entry* entry = self.sets.entry
        cdef const Link* link = self.sets.link
        cdef double* running = self.running
        cdef double total = 0
        for i in range(self.sets.entries):
            total = total * parts.carry[i] + parts.risk[i] * x[entry[i].row]
            running[i] = total
        memset(out, 0, self.sets.terms * sizeof(double))
        for i in range(self.sets.links):
            out[link[i].term] += parts.factor[i] * running[link[i].entry]

    cdef void distribute(self, const double* v, const double* x, double* out) noexcept nogil:
        """out += the transpose of `average`, times x."""
        cdef Py_ssize_t i
        cdef Parts parts = self.parts(v)
        cdef const Entry* entry = self.sets.entry
        cdef const Link* link = self.sets.link
        cdef double* running = <double*>memset(self.running, 0, self.sets.entries * sizeof(double))
        cdef double total = 0
        for i in range(self.sets.links):
            running[link[i].entry] += parts.factor[i] * x[link[i].term]
        for i in range(self.sets.entries - 1, -1, -1):
            total += running[i]
            out[entry[i].row] += parts.risk[i] * total
            total *= parts.carry[i]

    cdef void anchor(self, const double* x, double step) noexcept nogil:
        """`values` <- step x, less that of each row's anchor: a constant must vanish exactly."""
        cdef Py_ssize_t i
        cdef const Py_ssize_t* anchor = self.sets.anchor
        for i in range(self.n):
            self.values[i] = step * (x[i] - x[anchor[i]])

    cdef void find_peaks(self, const double* x, Py_ssize_t links, double* out) noexcept nogil:
        """For each term, the largest x by the first links. Leaves those by entry in `running`."""
        cdef Py_ssize_t i
        cdef const Entry* entry = self.sets.entry
        cdef const Link* link = self.sets.link
        cdef double top = 0
        for i in range(self.sets.entries):
            top = larger(-INFINITY if entry[i].opens else top, x[entry[i].row])
            self.running[i] = top
        for i in range(self.sets.terms):
            out[i] = -INFINITY
        for i in range(links):
            out[link[i].term] = larger(out[link[i].term], self.running[link[i].entry])

    cdef void set_risks(self, const double* x, double* v) noexcept nogil:
        """All of v but the expected deaths. Leaves D / exp(`peak`) in `means`."""
        cdef Py_ssize_t i
        cdef Parts parts = self.parts(v)
        cdef const Entry* entry = self.sets.entry
        cdef const Link* link = self.sets.link
        cdef const double* top = self.running
        self.find_peaks(x, self.sets.links, self.peak)
        for i in range(self.sets.entries):
            parts.risk[i] = x[entry[i].row] - top[i]
            parts.carry[i] = 0 if entry[i].opens else top[i - 1] - top[i]
        for i in range(self.sets.links):
            parts.factor[i] = top[link[i].entry] - self.peak[link[i].term]
        simd.exp(self.width - self.n, parts.risk, parts.risk)
        for i in range(self.sets.entries):
            parts.risk[i] *= self.w[entry[i].row]
            parts.carry[i] *= not entry[i].opens
        for i in range(self.sets.links):
            parts.factor[i] *= link[i].share
        self.average(v, self.counted, self.means)
        for i in range(self.sets.terms):
            self.second[i] = 1 / self.means[i]
        for i in range(self.sets.links):
            parts.factor[i] *= self.second[link[i].term]

    cdef void derivatives(self, const double* link, double* r, double* v) noexcept nogil:
        cdef Py_ssize_t i
        self.set_risks(link, v)
        memset(v, 0, self.n * sizeof(double))
        self.distribute(v, self.sets.mass, v)
        for i in range(self.n):
            r[i] = v[i] - self.w[i] * self.y[i]

    cdef void weigh(self, const double* v, double* x) noexcept nogil:
        cdef Py_ssize_t i
        self.anchor(x, 1)
        self.average(v, self.values, self.means)
        for i in range(self.sets.terms):
            self.means[i] *= -self.sets.mass[i]
        for i in range(self.n):
            x[i] = v[i] * self.values[i]
        self.distribute(v, self.means, x)

    cdef double energy(self, const double* v, const double* x) noexcept nogil:
        cdef double between
        self.anchor(x, 1)
        self.average(v, self.values, self.means)
        simd.squares(self.sets.terms, 1, <const double**>&self.means, self.sets.mass, &between)
        return larger(0, Loss.energy(self, v, self.values) - between)

    cdef void centre(self, const double* v, double* x) noexcept nogil:
        cdef Py_ssize_t i
        cdef const Py_ssize_t* anchor = self.sets.anchor
        cdef double* sums = <double*>memset(self.means, 0, self.n * sizeof(double))
        cdef double* totals = <double*>memset(self.second, 0, self.n * sizeof(double))
        for i in range(self.n):
            sums[anchor[i]] += v[i] * x[i]
            totals[anchor[i]] += v[i]
        for i in range(self.n):
            x[i] = x[i] - sums[anchor[i]] / totals[anchor[i]] if totals[anchor[i]] > 0 else 0

    cdef double retained(self, const double* before, const double* v) noexcept nogil:
        # V is a sum of variances, and none falls by more than the probability of some row does.
        cdef Py_ssize_t i
        cdef Parts old = self.parts(before), new = self.parts(v)
        cdef double lowest = 0, share = INFINITY
        for i in range(self.sets.entries):
            lowest = INFINITY if self.sets.entry[i].opens else lowest * new.carry[i] / old.carry[i]
            lowest = self.running[i] = smaller(lowest, new.risk[i] / old.risk[i])
            if not 0 < lowest < INFINITY:
                return 0
        for i in range(self.sets.links):
            lowest = self.running[self.sets.link[i].entry] * new.factor[i] / old.factor[i]
            if not lowest > 0:
                return 0
            share = smaller(share, lowest)
        return share if share < INFINITY else 0

    cdef double remainder(
        self, const double* link, const double* v, const double* direction, double step
    ) noexcept nogil:
        # A term's is log E e^d - E d = c + log(1 + u) - u, for c = E(e^d - 1 - d), u = c + E d.
        cdef Py_ssize_t i
        cdef double total = 0
        self.anchor(direction, step)
        if not simd.peak(self.n, self.values, self.counted) <= SHORT_MOVE:
            for i in range(self.n):
                self.work[i] = link[i] + step * direction[i]
                total -= (v[i] - self.w[i] * self.y[i]) * step * direction[i]
            return total + (self.deviance(self.work) - self.deviance(link)) / 2
        self.average(v, self.values, self.means)
        simd.exp_remainder(self.n, 1, self.values, self.values)
        self.average(v, self.values, self.second)
        for i in range(self.sets.terms):
            total += self.sets.mass[i] * (
                self.second[i] + log_remainder(self.means[i] + self.second[i])
            )
        return total

    cdef double deviance(self, const double* link) noexcept nogil:
        # The least loss has each time's deaths at equal risks, far above the rest.
        cdef Py_ssize_t i, row
        cdef double total = 0
        self.set_risks(link, self.trial)
        for i in range(self.sets.terms):
            total += self.sets.mass[i] * log(self.means[i] / self.sets.least[i])
        for i in range(self.sets.deaths):
            row = self.sets.dead[i]
            total += self.w[row] * (self.peak[self.sets.term_of[i]] - link[row])
        return 2 * larger(0, total)

    cdef bint classifies(self, const double* link) noexcept nogil:
        return self.recession(self.without_offset(link)) == ALL_ROWS

    cdef Recession recession(self, const double* direction) noexcept nogil:
        """The loss falls for ever if each death moves up at least as fast as all its risk set."""
        cdef Py_ssize_t i, term
        cdef double own
        cdef Recession found = ALL_ROWS
        self.anchor(direction, 1)
        cdef double still = STILL * simd.peak(self.n, self.values, self.counted)
        self.find_peaks(self.values, self.sets.links, self.peak)
        self.find_peaks(self.values, self.sets.links - self.sets.terms, self.second)
        for i in range(self.sets.deaths):
            own, term = self.values[self.sets.dead[i]], self.sets.term_of[i]
            if not own >= self.peak[term] - still:
                return BOUNDED
            if own <= self.second[term] + still:
                found = SOME_ROWS
        return found if still > 0 else BOUNDED

    cdef double least(self) noexcept nogil:
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(self.sets.terms):
            total += self.sets.mass[i] * log(self.sets.least[i])
        return total


def locate(y):
    """Each row's `intervals`, and the size of the largest risk set."""
    first, last = intervals(y)
    return first, last, count_covering(first, last, last.max()).max(initial=0)


def log_hazards(kind, y, weights, link):
    """For each term, by stratum and then by time: the row of a death there, and log(m / D)."""
    cdef Cox loss = make_loss(kind, y, weights, None, False)
    cdef Py_ssize_t i
    values, logs = np.ascontiguousarray(link, np.float64), np.empty(loss.sets.terms)
    cdef double* out = <double*>address(logs)
    loss.set_risks(<const double*>address(values), loss.trial)
    for i in range(loss.sets.terms):
        out[i] = log(loss.sets.mass[i] / loss.means[i]) - loss.peak[i]
    return loss.sets.ends, logs
