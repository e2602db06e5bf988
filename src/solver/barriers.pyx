"""Lower bounds, for every column, on the gradient that its coefficient needs to leave zero."""

cimport cython
from libc.float cimport FLT_MAX, FLT_MIN
from libc.math cimport INFINITY, pow, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

from sparsepath._core.kernels cimport clip, larger, simd, smaller
from sparsepath._core.state cimport State

cdef double LARGEST_LEVEL = 1e30  # within the range of a float
cdef double STALE = 0.125  # fall of rho after which the levels are computed afresh
cdef int CURVATURE_TRIES = 4
cdef Py_ssize_t TYPICAL_COLUMNS = 1000  # they only tune a bound
cdef int CHORD_SHIFT = 49  # leaves three bits of a double's fraction: eight chords per octave


@cython.final
cdef class Barriers(Component):
    def __cinit__(self, State state):
        self.attach(state)
        self.p, self.known_a = state.design.p, -1
        cdef bint is_even = state.design.standardize or state.design.groups == NULL
        self.curved = not (state.penalty.convex or (state.loss.quadratic and is_even))

    cdef int allocate(self, Py_ssize_t stride) except -1:
        cdef size_t row = stride * sizeof(float)
        self.levels = <float*>memset(self.state.arena.take(row), 0, row)
        if self.curved:
            self.v = self.state.arena.doubles(self.state.loss.width)
            self.fall = self.state.arena.doubles(self.state.n)
            self.curvature = <float*>self.state.arena.take(row)
            self.peakedness = <float*>self.state.arena.take(row)
            self.surplus = <float*>self.state.arena.take(row)
            self.fragility = <float*>self.state.arena.take(row)
            self.lowered = <float*>memset(self.state.arena.take(row), 0, row)
        return 0

    cdef bint usable(self, Py_ssize_t j) noexcept nogil:
        """Whether a group begins at column j, and could join the working set."""
        if self.working.held[j] or self.state.design.norm[j] == 0:
            return False
        if not self.state.design.group_size(j):
            return False
        return self.working.up[j] < INFINITY or self.working.down[j] < INFINITY

    cdef double exact(self, double a, double rho, double eta) noexcept nogil:
        if a != self.known_a or rho != self.known_rho or eta != self.known_eta:
            self.known_a, self.known_rho, self.known_eta = a, rho, eta
            self.known_barrier = self.state.penalty.barrier(a, rho, eta) if a > 0 else 0
        return self.known_barrier

    cdef double under(self, double a, double rho, double eta) noexcept nogil:
        """The barrier is concave in a, so a chord stays below it: by less than 0.1%."""
        cdef uint64_t bits
        cdef double low, high
        memcpy(&bits, &a, sizeof(a))
        cdef Chord* chord = &self.chords[(bits >> CHORD_SHIFT) % CHORDS]
        bits = bits >> CHORD_SHIFT << CHORD_SHIFT
        memcpy(&low, &bits, sizeof(low))
        if low != chord.low or rho != chord.rho or eta != chord.eta:
            bits += <uint64_t>1 << CHORD_SHIFT
            memcpy(&high, &bits, sizeof(high))
            chord.low, chord.rho, chord.eta = low, rho, eta
            chord.value = self.exact(low, rho, eta)
            chord.slope = 0
            if low > 0:
                chord.slope = (self.exact(high, rho, eta) - chord.value) / (high - low)
        return chord.value + chord.slope * (a - low)

    cdef double of_column(self, Py_ssize_t j, double a, double rho, double eta) noexcept nogil:
        """The lower of the two signs' barriers. `a` counts only if the curvature changes."""
        cdef double norm = self.state.design.reach[j]
        rho *= smaller(self.working.up[j], self.working.down[j])
        return self.under(a, rho, eta) if self.curved else self.exact(norm * norm, rho, eta)

    cdef double least_curvature(self, Py_ssize_t j) noexcept nogil:
        """A lower bound on that of a group's line, after the design and `current` have seen it."""
        if self.state.design.is_plain(j):
            return self.state.design.curvature[j]
        return self.least_weight * self.state.design.norm[j] ** 2

    cdef double line_curvature(self, Py_ssize_t j) except? -1 nogil:
        """The curvature itself, along the gradient that the design has found."""
        cdef Py_ssize_t i, size = self.state.design.group_size(j)
        if not self.curved or self.state.design.is_plain(j):
            return self.state.design.curvature[j]
        self.state.arena.reserve(&self.held, size * sizeof(Column))
        self.state.arena.reserve(&self.line_link, self.state.n * sizeof(double))
        for i in range(size):
            self.held[i] = self.state.design.hold(j + i)
        self.state.design.combine(
            size, self.held, self.state.design.gradient + j, NULL, self.line_link
        )
        for i in range(size):
            self.state.design.release(self.held[i])
        cdef double square = self.state.design.slope(j) ** 2
        return self.state.loss.energy(self.point.v, self.line_link) / square if square > 0 else 0

    cdef void set_range(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        cdef Py_ssize_t j
        cdef const double* norms = self.state.design.reach
        cdef const double* up = self.working.up
        cdef const double* down = self.working.down
        cdef double norm = 0, factor = 0, per_level = 0, a_unit = 0
        cdef double level = 0, plateau = 0, kink = 0
        cdef float inverse
        for j in range(first, last):
            if not self.usable(j):
                self.levels[j] = INFINITY
                if self.curved:
                    self.surplus[j], self.fragility[j] = 1, 0
                continue
            if norms[j] != norm or smaller(up[j], down[j]) != factor:
                norm, factor = norms[j], smaller(up[j], down[j])
                per_level, a_unit = 1 / (norm * self.unit), self.v_unit * norm * norm
                if self.curved:
                    plateau = self.state.penalty.plateau(factor * self.rho, self.eta) / a_unit
                    kink = self.state.penalty.kink(factor * self.rho, self.eta)
                else:
                    level = self.exact(norm * norm, factor * self.rho, self.eta)
            if self.curved:
                level = kink
                if self.curvature[j] < plateau:
                    level = self.under(self.curvature[j] * a_unit, factor * self.rho, self.eta)
                inverse = <float>1 / <float>larger(FLT_MIN, smaller(plateau, self.curvature[j]))
                self.surplus[j] = self.curvature[j] * inverse
                self.fragility[j] = self.peakedness[j] * inverse
            self.levels[j] = <float>smaller(level * per_level, LARGEST_LEVEL)

    cdef void set_all(self, double rho, double eta) noexcept nogil:
        self.rho, self.eta, self.version = rho, eta, self.version + 1
        self.unit = self.tols.r_norm + self.tols.margin if self.tols.margin > 0 else 1
        self.set_range(0, self.p)

    cdef double share_at(self, double rho, double eta) noexcept nogil:
        """A share of the levels that the barriers at (rho, eta) do not fall below."""
        if eta != self.eta or rho > self.rho or 0 < rho < STALE * self.rho:
            self.set_all(rho, eta)
        return pow(rho / self.rho, self.state.penalty.elasticity(eta)) if rho != self.rho else 1

    cdef void remember_curvature(self) noexcept nogil:
        """Take in the design's last pass. `set_all` must follow."""
        cdef Py_ssize_t j
        cdef double share, total = 0, peaked = 0
        cdef const double* norm = self.state.design.norm
        cdef const double* a = self.state.design.curvature
        cdef const double* quartic = self.state.design.quartic
        cdef float* curvature = self.curvature
        cdef double v_unit = self.tols.max_loss_curvature
        memcpy(self.v, self.point.v, self.state.loss.width * sizeof(double))
        for j in range(0 if self.has_peakedness else self.p):
            share = sqrt(quartic[j]) / (norm[j] * norm[j]) if norm[j] > 0 else 0
            self.peakedness[j] = <float>(share if share < FLT_MAX else INFINITY)
        self.v_unit, self.has_peakedness = v_unit, True
        for j in range(self.p):
            share = a[j] / (v_unit * norm[j] * norm[j])
            curvature[j] = <float>(share if share > FLT_MIN else 0)
        for j in range(min(self.p, TYPICAL_COLUMNS)):
            total += smaller(curvature[j], 1)
            peaked += self.peakedness[j]
        self.typical_fragility = peaked / total if total > 0 else 0

    cdef void lower_groups(self) noexcept nogil:
        """No pass gives the curvature of a group's line, so the flattest row must stand for it."""
        cdef Py_ssize_t i, j
        cdef bint is_known = self.state.design.standardize and not self.state.loss.coupled
        self.least_weight = self.tols.max_loss_curvature * is_known
        for i in range(self.state.n):
            if self.point.v[i] < self.least_weight * self.state.loss.w[i]:
                self.least_weight = self.point.v[i] / self.state.loss.w[i]
        for j in range(self.p):
            if self.levels[j] < INFINITY and not self.state.design.is_plain(j):
                self.lowered[j] = <float>smaller(
                    self.of_column(j, self.least_curvature(j), self.rho, self.eta)
                    / (self.state.design.reach[j] * self.unit),
                    LARGEST_LEVEL,
                )

    cdef const float* current(self) noexcept nogil:
        """Levels that allow for the fall in curvature since the last pass, at weights v0.

        For any share s, a_j >= s a0_j - |z_j^2| |(s v0 - v)+| by Cauchy-Schwarz.
        """
        cdef Py_ssize_t i, attempt, n = self.state.n
        cdef const double* v = self.point.v
        cdef double share, fall, lowest = INFINITY, overall = 0, before = 0
        cdef double best_share = 0, best_fall = 0
        if not self.curved:
            return self.levels
        for i in range(n):
            if self.v[i] > 0:
                lowest = smaller(lowest, v[i] / self.v[i])
            overall += v[i]
            before += self.v[i]
        share = self.state.loss.retained(self.v, v)
        if share >= 0:
            best_share = share
        for attempt in range(0 if share >= 0 else CURVATURE_TRIES):
            share = lowest + (1.2 * overall / before - lowest) * attempt / (CURVATURE_TRIES - 1)
            for i in range(n):
                self.fall[i] = larger(0, share * self.v[i] - v[i])
            fall = self.state.loss.norm(self.fall) / self.v_unit
            if share - best_share > self.typical_fragility * (fall - best_fall):
                best_share, best_fall = share, fall
        simd.lower_levels(
            self.p, self.levels, self.surplus, self.fragility,
            <float>clip(best_share, 0, LARGEST_LEVEL), <float>best_fall, self.lowered,
        )
        if self.state.design.groups != NULL:
            self.lower_groups()
        return self.lowered
