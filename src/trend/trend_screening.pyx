"""Keeps the working set of a trend small, on a path of straight segments.

The gradients of all columns cost no more than one, but their margins cost many times as much. So
only the columns at their barriers are watched, and those that will get there first. Gradients and
their rates are by basis index, and the barriers are proportional to rho.

The solver begins by watching every column, so no array moves when one is watched again.
"""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from sparsepath._core.kernels cimport smaller
from sparsepath._core.trend_design cimport index_of

cdef double NEAR = 1 - 1e-7  # share of its barrier from which a column may be tied
cdef Py_ssize_t BLOCK = 32


cdef inline Py_ssize_t next_beyond(
    Py_ssize_t i, Py_ssize_t end, const double* g, const double* rate, double s,
    const double* levels, double rho,
) noexcept nogil:
    """The first index from i with |g + s rate| > rho levels, or `end`."""
    cdef Py_ssize_t j, stop
    cdef double room
    cdef int64_t bits, signs
    while i < end:
        stop, signs = min(i + BLOCK, end), 0
        for j in range(i, stop):  # unlike a search, this becomes vector instructions
            room = rho * levels[j] - fabs(g[j] + s * rate[j])
            memcpy(&bits, &room, sizeof(bits))
            signs |= bits
        for j in range(i, stop if signs < 0 else i):
            if fabs(g[j] + s * rate[j]) > rho * levels[j]:
                return j
        i = stop
    return end


@cython.final
cdef class TrendScreening:
    def __cinit__(self, State state):
        self.trend = state.design
        self.levels = <double*>state.arena.take(self.trend.m * sizeof(double))
        self.features = <int32_t*>state.arena.take(self.trend.m * sizeof(int32_t))
        self.found = <int32_t*>state.arena.take(self.trend.m * sizeof(int32_t))

    cdef void begin(self, State state) noexcept nogil:
        cdef Py_ssize_t i, j
        cdef double norm, factor
        for i in range(self.trend.m):
            self.levels[i] = INFINITY
        for j in range(self.trend.p):
            i, norm = self.trend.indices[j], self.trend.norm[j]
            self.features[i] = <int32_t>j
            factor = smaller(state.working.up[j], state.working.down[j])
            if norm > 0 and 0 < factor < INFINITY:
                self.levels[i] = state.penalty.barrier(norm * norm, factor, state.point.eta)
        self.started = True

    cdef void prune(self, State state, const double* g) noexcept nogil:
        """Stop watching the columns that are not at their barriers."""
        cdef Py_ssize_t i, slot
        if not self.started:
            return
        for slot in range(state.working.size - 1, state.working.k - 1, -1):
            i = index_of(self.trend, state.working.columns[slot])
            if fabs(g[i]) < NEAR * state.point.rho * self.levels[i]:
                state.forget(slot)

    cdef void watch_violators(self, State state, const double* g) noexcept nogil:
        """Watch the columns that are past their barriers."""
        cdef Py_ssize_t i = -1, m = self.trend.m
        while self.started:
            i = next_beyond(i + 1, m, g, g, 0, self.levels, state.point.rho)
            if i == m:
                break
            if not state.working.held[self.features[i]]:
                state.watch(self.features[i])

    cdef double arrival(
        self, State state, Py_ssize_t i, const double* g, const double* rate
    ) noexcept nogil:
        """The share of rho that goes before an unwatched column is at its barrier; at most 1."""
        cdef double end = g[i] + rate[i], barrier = state.point.rho * self.levels[i]
        if barrier == INFINITY or state.working.held[self.features[i]]:
            return 1
        if fabs(g[i]) >= barrier:
            return 0
        cdef double room = barrier - (g[i] if end > 0 else -g[i])
        return room / (room + fabs(end))

    cdef void watch_next(self, State state, const double* g, const double* rate) noexcept nogil:
        """Watch the first of the other columns to reach its barrier, and any that tie with it."""
        cdef Py_ssize_t i, slot, count = 0, m = self.trend.m
        cdef double s = 1, rho = NEAR * state.point.rho
        if not self.started:
            self.begin(state)
        for slot in range(self.trend.basis.degree + 1, state.working.size):  # knots mostly slide
            i = index_of(self.trend, state.working.columns[slot])
            s = smaller(s, self.arrival(state, i - 1, g, rate))
            s = smaller(s, self.arrival(state, min(i + 1, m - 1), g, rate))
        i = next_beyond(0, m, g, rate, s, self.levels, rho * (1 - s))
        while i < m:
            if not state.working.held[self.features[i]]:
                s = smaller(s, self.arrival(state, i, g, rate))
                self.found[count] = <int32_t>i
                count += 1
            i = next_beyond(i + 1, m, g, rate, s, self.levels, rho * (1 - s))
        for slot in range(count):
            i = self.found[slot]
            if fabs(g[i] + s * rate[i]) > rho * (1 - s) * self.levels[i]:
                state.watch(self.features[i])
