"""How the path leaves a point: its tangent, each margin's rate of change, and ties."""

cimport cython
from libc.math cimport INFINITY, exp, fabs, sqrt
from libc.string cimport memcpy

from sparsepath._core.kernels cimport larger, simd, smaller
from sparsepath._core.margins cimport MOST_MARGINS

# Relative accuracy of the tangent: for a hop, for the integrator, and for deciding a tie.
cdef double HOP_ACCURACY = 3e-3, STEP_ACCURACY = 1e-4, TIE_ACCURACY = 1e-11
cdef double UNDECIDED = 10 * HOP_ACCURACY  # a margin's slope, over the largest drift
cdef double PROBE = 1e-6  # relative move for a finite difference along a curved segment
cdef double SIMULTANEOUS = 1e-9  # events closer in time than this happen at one point
cdef double TIED = 0.2  # of its slack: a margin that can fire without moving the point
# A margin at zero that needs more than 1 / SLOW of time to cross its slack may be rounding, as
# for the copy of an active column. It fires only at DORMANT_LEVEL slacks.
cdef double SLOW = 1e3, DORMANT_LEVEL = -0.75
cdef double NEAR_FOLD = 0.05  # a longer estimate of the time to a fold means nothing


@cython.final
cdef class Departure:
    def __cinit__(self, Newton newton, Margins margins):
        cdef State state = newton.state
        self.state, self.newton, self.margins = state, newton, margins
        self.linear = state.loss.quadratic and state.penalty.linear
        self.r = state.arena.doubles(state.n)
        self.r_rate = state.arena.doubles(state.n)
        self.v = state.arena.doubles(state.n)
        self.link_rate = state.arena.doubles(state.n)
        self.probe_link = state.arena.doubles(state.n)
        self.probe_v = state.arena.doubles(state.loss.width)
        state.track(&self.theta, sizeof(double))
        state.track(&self.rate, sizeof(double))
        state.track(&self.g, sizeof(double))
        state.track(&self.g_rate, sizeof(double))
        state.track(&self.start, MOST_MARGINS * sizeof(double))
        state.track(&self.slope, MOST_MARGINS * sizeof(double))
        state.track(&self.slacks, MOST_MARGINS * sizeof(double))

    cdef int prepare(self) except -1 nogil:
        """Depart from the state's point, which has all its gradients. False if H is singular."""
        cdef Py_ssize_t i, ties = 0, tied = -1, k = self.state.k, n = self.state.n
        cdef double push = 0
        self.rho, self.eta = self.state.rho, self.state.eta
        self.slack, self.pressure = self.state.slack, self.state.pressure
        memcpy(self.theta, self.state.theta, k * sizeof(double))
        memcpy(self.r, self.state.r, n * sizeof(double))
        if not self.state.loss.quadratic:
            memcpy(self.v, self.state.v, n * sizeof(double))
        if self.state.penalty.cusped:
            self.state.curvatures(0, k)
        self.margins.compute(0, self.start, self.slacks)
        for i in range(self.state.size * self.margins.stride):
            if self.start[i] <= self.slacks[i]:
                ties, tied = ties + 1, i
        if ties <= 1:
            if not self.aim(HOP_ACCURACY):
                return False
            for i in range(k):
                push = larger(push, fabs(self.state.drift[i]) / self.state.members[i].norm)
            if ties == 0 or fabs(self.slope[tied]) > UNDECIDED * push:
                return True
        return self.aim(TIE_ACCURACY)

    cdef int sharpen(self) except -1 nogil:
        """Make the tangent fit for the integrator. The state must be at the point."""
        return self.accuracy <= STEP_ACCURACY or self.aim(STEP_ACCURACY)

    cdef int aim(self, double accuracy) except -1 nogil:
        """Find the tangent and the margins' slopes."""
        cdef Py_ssize_t i, k = self.state.k, n = self.state.n
        self.state.derivatives = self.state.derivatives + 1
        if not self.newton.solve(self.state.drift, self.rate, accuracy, False):
            return False
        self.accuracy = 0 if self.newton.hessian.is_current() else accuracy
        self.state.design.combine(k, self.state.columns, self.rate, NULL, self.link_rate)
        memcpy(self.r_rate, self.link_rate, n * sizeof(double))
        self.state.loss.weigh(self.state.v, self.r_rate)
        if self.state.penalty.cusped:
            self.state.design.products(k, self.state.columns, self.r_rate, self.g_rate)
        else:
            for i in range(k):
                self.g_rate[i] = -self.state.drift[i] - self.state.bend[i] * self.rate[i]
        self.measure_motion()
        cdef Py_ssize_t known = self.state.size
        self.probe(0)
        self.extend(known)  # the state may watch more columns once it has their rates
        return True

    cdef void measure_motion(self) noexcept nogil:
        cdef Py_ssize_t i
        cdef double norm, rate = 0, stiffness = self.state.stiffness, unit = self.state.loss.unit
        self.size = self.link_speed = 0
        for i in range(self.state.k):
            norm = self.state.members[i].norm
            rate = larger(rate, fabs(self.rate[i]) * norm)
            stiffness = larger(stiffness, self.state.bend[i] / (norm * norm))
            if self.state.members[i].factor > 0:
                self.size = larger(self.size, fabs(self.theta[i]) * norm)
        self.size = larger(self.size, self.pressure / stiffness)  # for the first to enter
        if not self.state.loss.quadratic:
            self.size = smaller(self.size, sqrt(self.state.loss.total_weight) * unit)
            self.link_speed = simd.peak(self.state.n, self.link_rate, self.state.loss.counted)
            self.link_speed /= unit
        self.speed = rate / self.size if rate > 0 and self.size > 0 else 0
        self.probe_time = 0.5 if self.linear else PROBE / larger(1, self.speed)

    cdef void probe(self, Py_ssize_t first) noexcept nogil:
        """Differentiate the margins of the slots from `first`, and estimate the time to a fold.

        The gradient moves by its exact derivative, so its rounding does not enter the difference.
        """
        cdef Py_ssize_t i, k = self.state.k, size = self.state.size, watched = max(first, k)
        cdef Py_ssize_t stride = self.margins.stride
        cdef double time = self.probe_time, softening = 0
        cdef double* link = self.state.link
        cdef double* v = self.state.v
        cdef bint may_fold = not (self.linear or self.state.penalty.convex)
        self.state.gradient_rates(watched, self.r_rate, self.g_rate)
        for i in range(first, size):
            self.g[i] = self.state.g[i]
            self.state.g[i] = self.g[i] + time * self.g_rate[i]
        if self.state.direction:
            self.state.eta = self.eta * exp(self.state.direction * time)
        else:
            self.state.rho = self.rho * (1 - time)
        if may_fold and not self.state.loss.quadratic:
            for i in range(self.state.n):
                self.probe_link[i] = link[i] + time * self.link_rate[i]
            self.state.loss.derivatives(self.probe_link, self.state.work, self.probe_v)
            self.state.link, self.state.v = self.probe_link, self.probe_v
            softening = self.state.loss.energy(v, self.link_rate)
            softening -= self.state.loss.energy(self.probe_v, self.link_rate)
        if first == 0:
            simd.axpy(k, time, self.rate, self.state.theta)
        if first == 0 and not self.state.penalty.convex:
            for i in range(k):
                self.slope[i] = self.state.bend[i]
            self.state.penalize(0, k)
            for i in range(k):
                softening += (self.slope[i] - self.state.bend[i]) * self.rate[i] * self.rate[i]

        self.margins.compute(first, self.slope, NULL)
        for i in range(first * stride, size * stride):
            if self.start[i] < INFINITY and self.slope[i] < INFINITY:
                self.slope[i] = (self.slope[i] - self.start[i]) / time
            else:
                self.slope[i] = 0

        self.state.link, self.state.v = link, v
        self.state.rho, self.state.eta = self.rho, self.eta
        memcpy(self.state.g + first, self.g + first, (size - first) * sizeof(double))
        if first == 0:
            memcpy(self.state.theta, self.theta, k * sizeof(double))
            if not self.state.penalty.convex:
                self.state.penalize(0, k)
            # Near a fold the curvature along the tangent goes as the root of the time left.
            self.fold = -simd.dot(k, self.state.drift, self.rate) * time / (2 * softening)
            if not (may_fold and 0 < self.fold < NEAR_FOLD):
                self.fold = INFINITY

    cdef void extend(self, Py_ssize_t first) noexcept nogil:
        """Take in the watched slots from `first`. The state must be at the point."""
        cdef Py_ssize_t known
        while first < self.state.size:
            self.state.gradients(first, self.state.size)
            self.margins.compute(first, self.start, self.slacks)
            known = self.state.size
            self.probe(first)
            first = known

    cdef double level(self, Py_ssize_t index) noexcept nogil:
        """Where a margin fires, in slacks."""
        cdef double slack = self.slacks[index]
        if self.start[index] <= slack and fabs(self.slope[index]) <= SLOW * slack:
            return DORMANT_LEVEL
        return 0

    cdef Py_ssize_t blocked(self) noexcept nogil:
        """A margin that fires at once, or -1.

        Always taking the first column's ends, for a definite Hessian, with the set of active
        columns that solves the tie (Murty's rule).
        """
        cdef Py_ssize_t i, best = -1
        cdef double start, slope, slack
        cdef bint fires
        for i in range(self.state.size * self.margins.stride):
            start, slope, slack = self.start[i], self.slope[i], self.slacks[i]
            if start > TIED * slack:
                continue
            if self.level(i) == 0:
                fires = slope < 0 and start <= -slope * SIMULTANEOUS
            else:
                fires = slope < 0 and start <= (DORMANT_LEVEL + TIED) * slack
            if fires or start < -slack:
                if best < 0 or self.margins.feature_of(i) < self.margins.feature_of(best):
                    best = i
                elif self.margins.feature_of(i) == self.margins.feature_of(best):
                    best = i if self.margins.is_jump(i) else best
        return best

    cdef bint has_margins(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.state.size * self.margins.stride):
            if self.start[i] < INFINITY:
                return True
        return False

    cdef void restore(self) noexcept nogil:
        """Take the state back to the point."""
        self.state.rho, self.state.eta = self.rho, self.eta
        memcpy(self.state.theta, self.theta, self.state.k * sizeof(double))
        self.state.refresh()
        self.state.gradients(self.state.k, self.state.size)
