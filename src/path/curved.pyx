"""Curved segments: Dormand-Prince steps of d theta / d time = -H^-1 penalty_gradient_rate.

Near a fold, at a time D ahead, theta goes as the root of D - time. So the variable of integration
is s, with time = s - s^2 / (4 D), in which theta is nearly linear.
"""

cimport cython
from libc.math cimport INFINITY, exp, expm1, fabs, log, sqrt
from libc.string cimport memcpy

from sparsepath._core.kernels cimport larger, smaller
from sparsepath._core.margins cimport MOST_MARGINS
from sparsepath._core.ode cimport (
    SP_EVENTS_WORK, SP_ODE_OK, SP_ODE_OUTSIDE, SP_ODE_WORK, sp_event, sp_events, sp_events_first,
    sp_ode_advance, sp_ode_dense, sp_ode_start,
)

# The integrator only predicts, and Newton corrects. It must show where the margins dip.
cdef double STEP_TOLERANCE = 1e-5  # of the coefficients' size
cdef double STAGE_ACCURACY = 1e-4
cdef double ROUGH_SAMPLE = 1e-3  # a KKT residual, over the penalty gradient, that may hide an event
cdef double FIRST_STEP = 0.1, SHORTEST_STEP = 1e-13, LONGEST_STEP = 4
cdef double PAST_EVENT = 1.3  # a step is this much longer than the tangent's time to an event
cdef double TOWARDS_FOLD = 0.9  # share of the way, in s
cdef double FIRST_MAX_STEP = 0.15
cdef double LEAD = 0.02  # columns this near their barriers are watched before they force a redo
cdef double CHORD_SAFETY = 1.5  # the residual's curve is not exactly a parabola
cdef double NEARLY_STILL = 1e-4  # a speed at which the rest of the path is a straight line


cdef int derivative_of(void* stepper, const double* y, double* dy) except -1 nogil:
    return (<Curved>stepper).derivative(y, dy)


cdef int sample_of(void* stepper, double fraction, Py_ssize_t only, double* values) except -1 nogil:
    return (<Curved>stepper).sample(fraction, only, values)


@cython.final
cdef class Curved(Stepper):
    def __cinit__(self, *args):
        self.ode.derivative, self.ode.context = derivative_of, <void*>self
        self.proposal, self.max_step = FIRST_STEP, FIRST_MAX_STEP
        self.hop = Hop(self.tangent)
        self.working.track(&self.ode.work, SP_ODE_WORK * sizeof(double))
        self.working.track(&self.y, sizeof(double))
        self.working.track(&self.dy, sizeof(double))
        self.working.track(&self.rate, sizeof(double))
        self.working.track(&self.tolerance, sizeof(double))
        self.working.track(&self.band, MOST_MARGINS * sizeof(double))
        self.working.track(&self.event_work, SP_EVENTS_WORK * MOST_MARGINS * sizeof(double))

    cdef double time_at(self, double s) noexcept nogil:
        return s * (1 - s / (4 * self.fold))

    cdef void load(self, const double* y, double s) noexcept nogil:
        cdef int way = self.point.direction or -1
        cdef double moved = self.tangent.parameter * exp(way * self.time_at(s))
        cdef bint inside = s < self.span and not way * (self.end - moved) <= 0
        self.point.set_parameter(moved if inside else self.end)
        if self.state.penalty.infinite_curvature_at_zero:
            self.point.set_by_prox(y)
        else:
            self.point.set_coordinates(y)

    cdef void place(self, double s) noexcept nogil:
        sp_ode_dense(&self.ode, s / self.ode.h, self.y)
        self.load(self.y, s)

    cdef int derivative(self, const double* y, double* dy) except -1 nogil:
        cdef Py_ssize_t i, k = self.working.k
        self.state.poll()
        self.load(y, y[k])
        self.derivatives += 1
        if self.state.loss.quadratic:  # H does not depend on the link
            if not self.point.update_penalty(0, k):
                return SP_ODE_OUTSIDE
        elif not self.state.evaluate():
            return SP_ODE_OUTSIDE
        if not self.newton.solve(self.point.penalty_gradient_rate, self.rate, STAGE_ACCURACY, True):
            memcpy(self.rate, self.tangent.rate, k * sizeof(double))
            return SP_ODE_OUTSIDE
        if self.state.penalty.infinite_curvature_at_zero:
            self.newton.prox_rate(self.rate, dy)
        else:
            memcpy(dy, self.rate, k * sizeof(double))
        for i in range(k):
            dy[i] *= 1 - y[k] / (2 * self.fold)
        dy[k] = 1
        return SP_ODE_OK

    cdef int sample(self, double fraction, Py_ssize_t only, double* values) except -1 nogil:
        """The margins on the dense output. Its KKT residual shows how far they can be trusted."""
        cdef Py_ssize_t i, first = 0, last = self.working.size
        self.place(fraction * self.ode.h)
        cdef double worst = self.state.refresh()
        cdef double rough = larger(self.tols.margin, ROUGH_SAMPLE * self.tols.max_penalty_gradient)
        if self.correcting and worst > rough:
            worst = self.state.kkt_residuals() if self.newton.correct() else INFINITY
        if worst == INFINITY:
            return SP_ODE_OUTSIDE
        if only >= 0:
            first = only // self.margins.per_slot
            last = self.working.end_of(first)
        if last > self.working.k:
            self.state.gradients(max(first, self.working.k), last)
        self.margins.compute_range(first, last, values, NULL)
        if worst > self.sample_error:
            for i in range(self.working.size * self.margins.per_slot):
                self.band[i] += 3 * (worst - self.sample_error)
            self.sample_error = worst
        return SP_ODE_OK

    cdef double trusted(self) noexcept nogil:
        """The longest step. Screening one that is too long would watch thousands of columns."""
        return INFINITY if self.screening.is_idle() else self.max_step

    cdef double plan(self) noexcept nogil:
        """Set `fold` and `span`, and return the length that is worth stepping."""
        cdef Py_ssize_t i
        cdef double start, time = INFINITY
        cdef double remaining = fabs(log(self.tangent.parameter / self.end))
        self.fold = self.tangent.fold
        self.span = INFINITY
        if remaining < self.fold:
            self.span = 2 * remaining / (1 + sqrt(1 - remaining / self.fold))
        for i in range(self.working.size * self.margins.per_slot):
            start = self.tangent.margin[i]
            if self.tangent.margin_rate[i] < 0 and start < -time * self.tangent.margin_rate[i]:
                start -= self.tangent.level(i) * self.tangent.margin_tols[i]
                time = smaller(time, larger(SHORTEST_STEP, start / -self.tangent.margin_rate[i]))
        time = smaller(PAST_EVENT * time, smaller(self.trusted(), LONGEST_STEP))
        return smaller(smaller(time, 2 * TOWARDS_FOLD * self.fold), self.span)

    cdef int integrate(self, double h) except -1 nogil:
        """One controlled step of at most h, a search of it for events, and the landing."""
        cdef Py_ssize_t i, k = self.working.k, count = self.working.size * self.margins.per_slot
        cdef double size = self.tangent.size if self.tangent.size > 0 else 1, end = 1
        cdef long rejections = self.ode.rejections
        cdef sp_event first
        cdef sp_events events = sp_events(
            count, sample_of, <void*>self, self.tangent.margin, self.band, self.event_work
        )
        for i in range(k):
            self.y[i], self.rate[i] = self.tangent.theta[i], self.tangent.rate[i]
            self.dy[i] = self.rate[i]
            self.tolerance[i] = STEP_TOLERANCE * size / self.working.members[i].norm
            if self.state.penalty.infinite_curvature_at_zero:
                self.y[i] -= self.tangent.g[i] / self.point.a[i]
                self.dy[i] -= self.tangent.g_rate[i] / self.point.a[i]
                self.tolerance[i] += STEP_TOLERANCE * fabs(self.y[i])
        self.y[k], self.dy[k], self.tolerance[k] = 0, 1, 1
        self.ode.n, self.ode.tolerance = k + 1, self.tolerance
        sp_ode_start(&self.ode, self.y, self.dy)
        h = smaller(h, self.proposal)
        cdef int status = sp_ode_advance(&self.ode, h, SHORTEST_STEP)
        self.rejections += self.ode.rejections - rejections
        if status != SP_ODE_OK:
            self.proposal = FIRST_STEP
            return False
        self.steps += 1
        if self.ode.h < h or h == self.proposal or self.ode.h_next > self.proposal:
            self.proposal = self.ode.h_next

        self.sample_error = 0
        for i in range(count):
            self.band[i] = self.tangent.margin_tols[i]
            self.band[i] += STEP_TOLERANCE / 10 * self.ode.h * fabs(self.tangent.margin_rate[i])
        if not self.tangent.has_margins():
            return self.land(self.ode.h, self.ode.h, -1, 0)
        while sp_events_first(&events, end, &first) != SP_ODE_OK:
            end /= 2
            if end * self.ode.h < SHORTEST_STEP:
                return False
        end = first.s if first.index < 0 else end
        return self.land(
            first.s * self.ode.h, end * self.ode.h, first.index, first.slope / self.ode.h
        )

    cdef int screen(self) except -1 nogil:
        """Screen the step just taken. Returns whether it overlooked a column.

        The residual strays from its chord by at most a share of `doubt`, its distance from the
        tangent, that grows linearly along the step. So the end, with that doubt, decides.
        """
        cdef Py_ssize_t i, known = self.working.size
        cdef double time = self.time, share = 1, change
        if not self.screening.enabled:
            return False
        cdef double along = time if self.point.direction else -expm1(-time)
        for i in range(self.state.n):
            self.rows[i] = self.point.r[i] - self.tangent.r[i] - along * self.tangent.r_rate[i]
        cdef double doubt = CHORD_SAFETY * self.state.loss.norm(self.rows) - self.tols.margin / 2
        # Barriers are concave in rho. In eta, in the curvature, and with a ridge part, which adds
        # to that, allow for their second order.
        if self.point.direction or self.state.penalty.ridged:
            share = exp(-2 * time * time)
        if self.screening.curved and not self.state.loss.quadratic:
            for i in range(self.state.n):
                self.rows[i] = self.point.v[i] - self.tangent.v[i]
            change = self.state.loss.norm(self.rows) / self.state.loss.norm(self.point.v)
            share *= exp(-change * change / 2)
        cdef bint urgent = self.screening.screen(
            self.point.r, self.point.rho, self.point.eta, doubt, share, LEAD
        )
        self.state.gradients(known, self.working.size)
        if self.event < 0 and self.working.size == known:
            self.max_step = smaller(LONGEST_STEP, 1.5 * self.max_step)
        else:
            self.max_step = FIRST_MAX_STEP
        return urgent

    cdef int finish(self) except -1 nogil:
        """Go straight to rho = 0, if little motion and no event is left."""
        cdef Py_ssize_t i, count = self.working.size * self.margins.per_slot
        cdef double start, tol
        if self.tangent.speed > NEARLY_STILL or self.tangent.link_speed > NEARLY_STILL:
            return False
        for i in range(count):
            start, tol = self.tangent.margin[i], self.tangent.margin_tols[i]
            if start + self.tangent.margin_rate[i] < -tol - 1e-3 * fabs(start):
                return False
        self.point.set_rho(0)
        self.point.step(1, self.tangent.rate, self.working.k)
        # Where the unpenalized fit is not unique H is singular, but the last factor is not.
        cdef bint valid = self.newton.relax() or (
            self.newton.hessian.refactor() and self.newton.correct()
        )
        if valid:
            self.state.gradients(self.working.k, self.working.size)
        if valid and self.is_within_margins() and self.screening.is_clear(-self.tols.margin / 2):
            self.event = -1
            return True
        self.tangent.restore()
        self.tangent.extend(count // self.margins.per_slot)
        return False

    cdef int advance(self) except -1 nogil:
        cdef Py_ssize_t known
        cdef bint hopping = self.hopping and self.correcting
        if self.end == 0 and self.finish():
            return True
        cdef double longest = INFINITY
        while True:  # each round watches at least one more column
            known = self.working.size
            if not (hopping and self.hop.attempt(self, self.trusted())):
                if not (self.tangent.refine() and self.integrate(smaller(self.plan(), longest))):
                    return False
                self.time = self.time_at(self.position)
            if not self.screen():
                return True
            self.tangent.restore()
            self.tangent.extend(known)
            longest = PAST_EVENT * larger(self.time, SHORTEST_STEP)
