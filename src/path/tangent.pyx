"""How the path leaves a point: its tangent, each margin's rate of change, and ties."""

cimport cython
from libc.math cimport INFINITY, exp, fabs, sqrt
from libc.string cimport memcpy

from sparsepath._core.kernels cimport larger, simd, smaller
from sparsepath._core.margins cimport MOST_MARGINS
from sparsepath._core.state cimport State

# Relative accuracy of the tangent: for a hop, for the integrator, and for deciding a tie.
cdef double HOP_ACCURACY = 3e-3, STEP_ACCURACY = 1e-4, TIE_ACCURACY = 1e-11
cdef double UNDECIDED = 10 * HOP_ACCURACY  # a margin's rate, over the fastest penalty gradient's
cdef double PROBE = 1e-6  # relative move for a finite difference along a curved segment
cdef double SIMULTANEOUS = 1e-9  # events closer in time than this happen at one point
cdef double TIED = 0.2  # of its tolerance: a margin that can fire without moving the point
# A margin at zero that needs more than 1 / SLOW of time to cross its tolerance may be rounding, as
# for the copy of an active column. It fires only at DORMANT_LEVEL tolerances.
cdef double SLOW = 1e3, DORMANT_LEVEL = -0.75
cdef double NEAR_FOLD = 0.05  # a longer estimate of the time to a fold means nothing


@cython.final
cdef class Tangent(Component):
    def __cinit__(self, Newton newton, Margins margins):
        cdef State state = newton.state
        self.attach(state)
        self.newton, self.margins, self.trail = newton, margins, Trail(state)
        self.linear = state.loss.quadratic and state.penalty.linear
        if self.working.lower != NULL and margins.jumps:  # a jump to a bound has a curved margin
            self.linear = False
        self.r = state.arena.doubles(state.n)
        self.r_rate = state.arena.doubles(state.n)
        self.v = state.arena.doubles(state.n)
        self.link_rate = state.arena.doubles(state.n)
        self.probe_link = state.arena.doubles(state.n)
        self.probe_v = state.arena.doubles(state.loss.width)
        self.working.track(&self.theta, sizeof(double))
        self.working.track(&self.rate, sizeof(double))
        self.working.track(&self.theta_rate, sizeof(double))
        self.working.track(&self.g, sizeof(double))
        self.working.track(&self.g_rate, sizeof(double))
        self.working.track(&self.margin, MOST_MARGINS * sizeof(double))
        self.working.track(&self.margin_rate, MOST_MARGINS * sizeof(double))
        self.working.track(&self.margin_tols, MOST_MARGINS * sizeof(double))

    cdef double parameter_at(self, double s) noexcept nogil:
        """rho0 (1 - s), or eta0 exp(+-s): near 0, s is the time."""
        if self.point.direction:
            return self.eta * exp(self.point.direction * s)
        return self.rho * (1 - s)

    cdef int prepare(self) except -1 nogil:
        """Depart from the state's point, which has all its gradients. False if H is singular."""
        cdef Py_ssize_t i, ties = 0, tied = -1, k = self.working.k, n = self.state.n
        cdef double rate, fastest = 0
        self.rho, self.eta, self.parameter = self.point.rho, self.point.eta, self.point.parameter()
        self.margin_tol = self.tols.margin
        self.max_penalty_gradient = self.tols.max_penalty_gradient
        self.point.set_offsets()
        memcpy(self.theta, self.point.coordinates(), k * sizeof(double))
        memcpy(self.r, self.point.r, n * sizeof(double))
        self.trail.note()
        if not self.state.loss.quadratic:
            memcpy(self.v, self.point.v, n * sizeof(double))
        if self.state.penalty.infinite_curvature_at_zero:
            self.point.update_curvatures(0, k)
        self.margins.compute(0, self.margin, self.margin_tols)
        for i in range(self.working.size * self.margins.per_slot):
            if self.margin[i] <= self.margin_tols[i]:
                ties, tied = ties + 1, i
        if ties <= 1:
            if not self.solve(HOP_ACCURACY):
                return False
            for i in range(k):
                rate = fabs(self.point.penalty_gradient_rate[i]) / self.working.members[i].norm
                fastest = larger(fastest, rate)
            if ties == 0 or fabs(self.margin_rate[tied]) > UNDECIDED * fastest:
                return True
        return self.solve(TIE_ACCURACY)

    cdef int refine(self) except -1 nogil:
        """Make the tangent fit for the integrator. The state must be at the point."""
        return self.accuracy <= STEP_ACCURACY or self.solve(STEP_ACCURACY)

    cdef int solve(self, double accuracy) except -1 nogil:
        """Find the tangent and the margins' rates."""
        cdef Py_ssize_t k = self.working.k, n = self.state.n
        cdef const double* rate = self.rate
        self.solves += 1
        cdef bint warm = self.trail.guess_rate(self.rate)
        if not self.newton.solve(self.point.penalty_gradient_rate, self.rate, accuracy, warm):
            return False
        self.accuracy = 0 if self.newton.hessian.is_current() else accuracy
        if self.point.polar is not None:
            rate = <double*>memcpy(self.theta_rate, self.rate, k * sizeof(double))
            self.point.polar.to_theta(k, self.theta_rate)
        self.state.design.combine(k, self.working.columns, rate, NULL, self.link_rate)
        memcpy(self.r_rate, self.link_rate, n * sizeof(double))
        self.state.loss.weigh(self.point.v, self.r_rate)
        self.set_active_rates()
        self.set_speeds()
        cdef Py_ssize_t known = self.working.size
        self.probe(0)
        self.extend(known)  # the state may watch more columns once it has their rates
        return True

    cdef void set_active_rates(self) noexcept nogil:
        """Those of the gradients."""
        cdef Py_ssize_t i, k = self.working.k
        if self.state.penalty.infinite_curvature_at_zero or self.point.polar is not None:
            self.state.design.products(k, self.working.columns, self.r_rate, self.g_rate)
            return
        memcpy(self.g_rate, self.point.penalty_gradient_rate, k * sizeof(double))
        self.point.add_penalty_product(self.rate, self.g_rate)
        for i in range(k):  # the KKT residual stays 0
            self.g_rate[i] = -self.g_rate[i]

    cdef void set_speeds(self) noexcept nogil:
        cdef Py_ssize_t i
        cdef double norm, rate = 0, unit = self.state.loss.unit
        cdef double curvature = self.tols.max_loss_curvature
        self.size = self.link_speed = 0
        for i in range(self.working.k):
            norm = self.working.members[i].norm
            rate = larger(rate, fabs(self.rate[i]) * norm)
            if self.working.members[i].size:
                curvature = larger(curvature, self.point.penalty_curvature[i] / (norm * norm))
            if self.working.members[i].factor > 0:
                self.size = larger(self.size, fabs(self.theta[i]) * norm)
        # The first coefficient to enter has no size yet.
        self.size = larger(self.size, self.max_penalty_gradient / curvature)
        if not self.state.loss.quadratic:
            self.size = smaller(self.size, sqrt(self.state.loss.total_weight) * unit)
            self.link_speed = simd.peak(self.state.n, self.link_rate, self.state.loss.counted)
            self.link_speed /= unit
        self.speed = rate / self.size if rate > 0 and self.size > 0 else 0
        self.probe_time = 0.5 if self.linear else PROBE / larger(1, self.speed)

    cdef double penalty_energy(self) noexcept nogil:
        """rate' D rate over the plural groups, for the rate of theta and the point's D."""
        cdef Py_ssize_t i, k = self.working.k
        cdef double total = 0
        if self.point.polar is None:
            return 0
        cdef double* x = <double*>memcpy(self.newton.turned, self.theta_rate, k * sizeof(double))
        self.point.polar.reflect(self.point.polar.mirror, k, x)
        for i in range(k):
            if self.working.members[i].size != 1:
                total += self.point.penalty_curvature[i] * x[i] * x[i]
        return total

    cdef void probe(self, Py_ssize_t first) noexcept nogil:
        """Differentiate the margins of the slots from `first`, and estimate the time to a fold.

        The gradient moves by its exact derivative, so its rounding does not enter the difference.
        """
        cdef Py_ssize_t i, k = self.working.k, size = self.working.size, watched = max(first, k)
        cdef Py_ssize_t per_slot = self.margins.per_slot
        cdef double fall, curvature, time = self.probe_time, softening = 0
        cdef double* before = self.margin_rate  # free until the margins are computed
        cdef const double* link = self.point.link
        cdef const double* v = self.point.v
        cdef bint may_fold = not (self.linear or self.state.penalty.convex)
        self.state.gradient_rates(watched, self.r_rate, self.g_rate)
        memcpy(self.g + first, self.point.g + first, (size - first) * sizeof(double))
        self.point.step_gradients(first, size, time, self.g_rate)
        self.point.set_parameter(self.parameter_at(time))
        if may_fold and not self.state.loss.quadratic:
            for i in range(self.state.n):
                self.probe_link[i] = link[i] + time * self.link_rate[i]
            self.state.loss.derivatives(self.probe_link, self.state.work, self.probe_v)
            self.point.view_rows(self.probe_link, self.probe_v)
            softening = self.state.loss.energy(v, self.link_rate)
            softening -= self.state.loss.energy(self.probe_v, self.link_rate)
        if first == 0:
            self.point.step(time, self.rate, k)
        if first == 0 and not self.state.penalty.convex:
            softening += self.penalty_energy()
            memcpy(before, self.point.penalty_curvature, k * sizeof(double))
            self.point.update_penalty(0, k)
            for i in range(k):
                fall = before[i] - self.point.penalty_curvature[i]
                if self.working.members[i].size == 1:
                    softening += fall * self.rate[i] * self.rate[i]
            softening -= self.penalty_energy()

        self.margins.compute(first, self.margin_rate, NULL)
        for i in range(first * per_slot, size * per_slot):
            if self.margin[i] < INFINITY and self.margin_rate[i] < INFINITY:
                self.margin_rate[i] = (self.margin_rate[i] - self.margin[i]) / time
            else:
                self.margin_rate[i] = 0

        self.point.view_rows(link, v)
        self.point.set_parameter(self.parameter)
        self.point.set_gradients(first, size, self.g)
        if first == 0:
            self.point.set_coordinates(self.theta)
            if not self.state.penalty.convex:
                self.point.update_curvatures(0, k if self.point.polar is not None else 0)
                self.point.update_penalty(0, k)
            # Near a fold the curvature along the tangent goes as the root of the time left.
            curvature = -simd.dot(k, self.point.penalty_gradient_rate, self.rate)
            self.fold = curvature * time / (2 * softening)
            if not (may_fold and 0 < self.fold < NEAR_FOLD):
                self.fold = INFINITY

    cdef void extend(self, Py_ssize_t first) noexcept nogil:
        """Take in the watched slots from `first`. The state must be at the point."""
        cdef Py_ssize_t known
        while first < self.working.size:
            self.state.gradients(first, self.working.size)
            self.margins.compute(first, self.margin, self.margin_tols)
            known = self.working.size
            self.probe(first)
            first = known

    cdef double level(self, Py_ssize_t index) noexcept nogil:
        """Where a margin fires, in tolerances."""
        cdef double tol = self.margin_tols[index]
        if self.margin[index] <= tol and fabs(self.margin_rate[index]) <= SLOW * tol:
            return DORMANT_LEVEL
        return 0

    cdef Py_ssize_t blocked(self) noexcept nogil:
        """A margin that fires at once, or -1.

        Always taking the first column's ends, for a definite Hessian, with the set of active
        columns that solves the tie (Murty's rule).
        """
        cdef Py_ssize_t i, best = -1
        cdef double start, slope, tol
        cdef bint fires
        for i in range(self.working.size * self.margins.per_slot):
            start, slope, tol = self.margin[i], self.margin_rate[i], self.margin_tols[i]
            if start > TIED * tol:
                continue
            if self.level(i) == 0:
                fires = slope < 0 and start <= -slope * SIMULTANEOUS
            else:
                fires = slope < 0 and start <= (DORMANT_LEVEL + TIED) * tol
            if fires or start < -tol:
                if best < 0 or self.margins.turn_of(i) < self.margins.turn_of(best):
                    best = i
                elif self.margins.turn_of(i) == self.margins.turn_of(best):
                    best = i if self.margins.is_jump(i) else best
        return best

    cdef bint has_margins(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.working.size * self.margins.per_slot):
            if self.margin[i] < INFINITY:
                return True
        return False

    cdef void restore(self) noexcept nogil:
        """Take the state back to the point."""
        self.point.set_parameter(self.parameter)
        self.point.set_coordinates(self.theta)
        self.state.refresh()
        self.state.gradients(self.working.k, self.working.size)
