"""Follows a path from event to event. Methods that return an int return a Status."""

cimport cython
from libc.math cimport INFINITY, exp, fabs, log

from sparsepath._core.curved cimport Curved
from sparsepath._core.kernels cimport clip, larger, smaller
from sparsepath._core.line_search cimport DIVERGED, MOVED, SETTLED
from sparsepath._core.loss cimport SOME_ROWS, TAIL_SPEED
from sparsepath._core.margins cimport FLOOR
from sparsepath._core.newton cimport Newton
from sparsepath._core.recorder cimport NO_TRIGGER, Point
from sparsepath._core.start cimport activate_free, find_top, fit_null, load_start
from sparsepath._core.state cimport Member
from sparsepath._core.straight cimport Straight

cdef double AT_FOLD = 4e-9  # time left; events are promised to 1e-8
# Where the path cannot be followed it leaps a little way and descends. The two sides of a jump
# may be 1e-6 apart.
cdef double SHORTEST_LEAP = 2e-9, LEAP_GROWTH = 4, LONGEST_LEAP = 5e-7
cdef int MOST_FAILURES = 30  # leaps in a row
cdef double RECOVERED = 1e-4  # time after which earlier failures are forgotten
cdef double STALLED = 1e-10  # a step this short that finds no event has met an obstacle
cdef long ROUNDS_PER_ROW_OR_COLUMN = 1000
cdef double DISTURBED = 0.3  # a defect, in slacks, that an event may not leave behind
# Deviance, over the null's, at which the fit counts as interpolating.
cdef double GAUSSIAN_SATURATION = 1e-6, GLM_SATURATION = 1e-3
cdef double SWAMPED = 300  # rounding of the link, at its worst, over the acceptable defect
cdef double OUT_OF_SIGHT = 1e-50, FAINT = 1e-10  # a row's curvature: its link is beyond 115, or 23
# Pressure, over |r|, below which a diverging fit has nothing to show; is within a few tolerances of
# being stationary without its penalty; and is steered by rounding.
cdef double SPENT = 1e-6, LONG_SPENT = 3e-8, LOST = 1e-12
cdef double RUNAWAY = 3  # a speed of the link that takes it out of sight in 16 decades of rho


@cython.final
cdef class Driver:
    def __cinit__(
        self, State state, Recorder recorder, double end, Py_ssize_t max_active, bint saturate,
        bint jumps, bint screening, Hessian hessian=None,
    ):
        self.state, self.recorder, self.hessian = state, recorder, hessian or Hessian(state)
        newton = Newton(self.hessian)
        self.margins, self.screening = Margins(state, jumps), Screening(state, screening)
        self.descent = Descent(newton, self.margins, self.screening)
        self.departure = Departure(newton, self.margins)
        self.stepper = (Straight if self.departure.linear else Curved)(
            self.departure, self.screening, end
        )
        self.max_active = max_active if max_active >= 0 else state.design.p
        self.saturate, self.cause, self.trigger = saturate, "", NO_TRIGGER

    cdef double parameter(self) noexcept nogil:
        return self.state.eta if self.state.direction else self.state.rho

    cdef int stop(self, Status status, const char* cause) noexcept nogil:
        self.cause = cause
        return status

    cdef bint is_all_but_exact(self) noexcept nogil:
        """Like the saturation in `verdict`, but for any p. It counts only once rounding does."""
        if not (self.saturate and self.recorder.count and self.least_deviance >= 0):
            return False
        cdef double least = larger(self.least_deviance, GAUSSIAN_SATURATION * self.null_deviance)
        return self.state.loss.deviance(self.state.link) < least

    cdef bint is_exhausted(self) noexcept nogil:
        """Whether the fit interpolates with coefficients too large to be held to the tolerance."""
        return self.state.cancellation() > self.state.acceptable and self.is_all_but_exact()

    cdef bint has_exact_rows(self, double curvature) noexcept nogil:
        """Whether some row has gone so far downhill that it has less curvature than this."""
        cdef Py_ssize_t i
        for i in range(self.state.n):
            if self.state.v[i] < curvature * self.state.loss.w[i]:
                if self.state.loss.downhill(i) * self.state.link[i] > 0:
                    return True
        return False

    cdef int give_up(self, const char* cause) noexcept nogil:
        """Rounding has won: as it must once all cases are fitted exactly, or some."""
        if self.is_all_but_exact():
            return SATURATED
        if self.has_exact_rows(OUT_OF_SIGHT):
            return self.stop(SEPARATION, "some cases are fitted exactly")
        return self.stop(NUMERICAL, cause)

    cdef int record(self) except -1 nogil:
        """Store the state's point, or update the active set with which the path leaves it."""
        cdef Point* point
        if self.fresh:
            if self.started or self.leapt or not self.recorder.count:
                self.recorder.open()
            point = &self.recorder.points[self.recorder.count - 1]
            point.leap, point.trigger = self.leapt and self.recorder.count > 1, self.trigger
            point.may_jump = not self.state.penalty.convex
            point.deviance = self.state.loss.deviance(self.state.link)
            self.fresh, self.leapt, self.trigger = False, False, NO_TRIGGER
        self.started = self.started or self.state.penalized() > 0
        return self.recorder.write(self.state)

    cdef int descend(self) except -1 nogil:
        """Descend from a state that may be invalid. The last valid point must be stored."""
        cdef int outcome = self.descent.run(True)
        if outcome == DIVERGED or (
            outcome != SETTLED and not self.state.penalty.convex
            and self.state.loss.classifies(self.state.link)
        ):
            return self.stop(SEPARATION, "the objective falls for ever as coefficients grow")
        if outcome != SETTLED:
            self.descent.search.moved = True
            return self.leap()
        if self.state.penalized() > self.max_active:
            return MAX_ACTIVE
        if self.descent.search.moved and self.is_exhausted():
            return SATURATED
        if self.descent.search.moved:
            self.fresh = self.leapt = True
        self.descent.search.moved = False
        return RUNNING

    cdef int leap(self) except -1 nogil:
        """Step over an obstacle, further each time."""
        cdef double now = self.parameter(), end = self.stepper.end
        if not fabs(log(now / self.last_failure)) < RECOVERED and now > 0:
            self.failures = 0
        self.failures += 1
        if self.failures > MOST_FAILURES:
            return self.give_up("rounding errors exceed the tolerance")
        # Where the slack is most of the pressure, a long leap still changes nothing that counts.
        cdef double longest = LONGEST_LEAP
        if self.state.pressure > 0:
            longest = clip(self.state.slack / self.state.pressure, LONGEST_LEAP, 0.1)
        cdef double time = smaller(longest, SHORTEST_LEAP * LEAP_GROWTH ** (self.failures - 1))
        if self.state.direction:
            now *= exp(self.state.direction * time)
            self.state.eta = smaller(now, end) if self.state.direction > 0 else larger(now, end)
        else:
            self.state.rho = larger(now * exp(-time), end)
        self.last_failure, self.pivots = self.parameter(), 0
        self.descent.search.moved = True
        return self.descend()

    cdef int settle(self, double displacement) except -1 nogil:
        """After an event, which moved a coefficient by `displacement` over its norm."""
        cdef Py_ssize_t i
        cdef bint pinned = False
        cdef bint disturbed = displacement * self.state.stiffness > self.state.target
        cdef double worst = self.state.refresh() if disturbed else self.state.defects()
        cdef bint valid = worst <= DISTURBED * self.state.slack
        if not valid:
            # A coefficient that enters at this point must be exactly zero at it.
            for i in range(self.state.k):
                pinned = pinned or (self.state.theta[i] == 0 and self.state.members[i].sign != 0)
            if not pinned:
                valid = disturbed = self.descent.newton.correct()
                self.descent.search.moved = not valid
        if disturbed:
            self.state.gradients(self.state.k, self.state.size)
        self.state.measure()
        if disturbed and valid:
            valid = self.stepper.is_within_margins()
        if valid or (pinned and worst <= self.state.acceptable + self.state.slack):
            self.record()
        return RUNNING if valid and self.hessian.verify() else self.descend()

    cdef int fire(self, Py_ssize_t index) except -1 nogil:
        """Carry out the event of a margin."""
        cdef Py_ssize_t slot = index // self.margins.stride
        cdef int sign = self.margins.sign_of(index), piece
        cdef Member member = self.state.members[slot]
        cdef double theta = self.state.theta[slot], knot
        cdef bint floor = index % self.margins.stride == FLOOR
        cdef bint leaving = self.margins.is_leaving(index)
        if self.margins.is_jump(index):
            self.record()
            self.trigger = member.feature
            self.descent.jump(index)
            return self.descend()
        if slot >= self.state.k:
            if (member.up if sign > 0 else member.down) > 0:
                if self.state.penalized() == self.max_active:
                    self.record()
                    return MAX_ACTIVE
            self.state.activate(slot, sign)
            return self.settle(0)
        self.hessian.drop(slot)
        if leaving:
            return self.settle(fabs(theta) * member.norm)
        # Past a knot the column joins the factor again, with the next piece's bend.
        piece = member.piece + (-1 if floor else 1)
        knot = sign * self.state.penalty.knot(
            min(piece, member.piece), member.factor * self.state.rho, self.state.eta
        )
        self.state.theta[self.state.k] = knot
        slot = self.state.activate(self.state.k, sign)
        self.state.members[slot].piece = piece
        self.state.penalize(slot, slot + 1)
        return self.settle(fabs(theta - knot) * member.norm)

    cdef int pass_fold(self) except -1 nogil:
        """The branch ends here, and the objective falls along its tangent."""
        if self.descent.search.escape(self.departure.rate, self.state.k, False) == MOVED:
            return self.descend()
        return self.leap()

    cdef bint is_cycling(self) noexcept nogil:
        """Whether an active set has come back at this point (Brent's method)."""
        cdef Py_ssize_t i
        cdef uint64_t code, digest = 1
        cdef const Member* member
        for i in range(self.state.k):
            member = &self.state.members[i]
            code = (16 * <uint64_t>(member.feature + 1) + 4 * member.piece + member.sign + 2)
            code *= 0x9E3779B97F4A7C15ULL
            digest += (code ^ (code >> 29)) * 0xBF58476D1CE4E5B9ULL
        if self.pivots and digest == self.seen:
            return True
        self.pivots += 1
        if not self.pivots & (self.pivots - 1):
            self.seen = digest
        return self.pivots > 100 * (self.state.size + 1)

    cdef bint is_separated(self) noexcept nogil:
        if self.state.penalty.convex or not (self.saturate and self.started):
            return False
        return self.state.loss.classifies(self.state.link)

    cdef int verdict(self) noexcept nogil:
        """Whether the path ends at the point just stored."""
        cdef bint at_end = self.parameter() == self.stepper.end
        if not self.saturate or not self.started:
            return COMPLETE if at_end else RUNNING
        if not at_end and self.is_separated():
            return self.stop(SEPARATION, "the fit classifies every case correctly")
        if self.recorder.points[self.recorder.count - 1].deviance < self.least_deviance:
            return SATURATED
        if self.stepper.end == 0 and not at_end:
            if self.state.loss.interpolates(self.state.link, self.state.r):
                return SATURATED
        return COMPLETE if at_end else RUNNING

    cdef bint is_separating(self) noexcept nogil:
        """Whether all that is left of the path is some rows' fit running off to infinity."""
        cdef double speed = self.departure.link_speed
        cdef double pressure = self.state.pressure / self.state.r_norm
        cdef bint endless = self.stepper.end == 0
        if self.state.direction or not (speed > TAIL_SPEED and pressure < SPENT):
            return False
        if endless and self.state.loss.recession(self.departure.link_rate) == SOME_ROWS:
            return True
        # Errors in the tangent can hide that the other rows stand still.
        if endless and speed > RUNAWAY and pressure < LONG_SPENT:
            if self.has_exact_rows(OUT_OF_SIGHT):
                return True
        return self.saturate and pressure < LOST and self.has_exact_rows(FAINT)

    cdef int proceed(self) except -1 nogil:
        """From a stored point: one event at it, or one step and the event that ends it."""
        cdef double before = self.parameter(), elapsed
        if not self.departure.prepare():
            return self.leap()
        cdef Py_ssize_t index = self.departure.blocked()
        if index >= 0:
            return self.leap() if self.is_cycling() else self.fire(index)
        if self.departure.fold < AT_FOLD and self.margins.jumps:
            return self.leap() if self.is_cycling() else self.pass_fold()
        if self.is_separating():
            return self.stop(SEPARATION, "some cases are fitted ever more exactly as rho falls")
        if not self.stepper.advance():
            self.departure.restore()
            return self.leap()

        elapsed, index = fabs(self.parameter() / before - 1), self.stepper.event
        self.fresh = elapsed > 0
        if self.fresh and self.is_exhausted():
            return SATURATED
        if elapsed > STALLED:
            self.pivots = 0
        if self.parameter() == self.stepper.end:
            return RUNNING
        if index >= 0 and self.is_separated():  # whether a step had ended there must not matter
            if self.margins.is_jump(index) or index >= self.state.k * self.margins.stride:
                return RUNNING
        if elapsed <= STALLED and (index < 0 or self.is_cycling()):
            if index < 0:
                self.record()
            self.fresh = False
            return self.leap()
        return self.fire(index) if index >= 0 else RUNNING

    cdef void count_columns(self) noexcept nogil:
        cdef Py_ssize_t i, rows = 0
        cdef double up, down
        for i in range(self.state.design.p):
            up, down = self.state.up[i], self.state.down[i]
            if self.state.design.norm[i] > 0 and smaller(up, down) < INFINITY:
                self.usable += 1
                self.penalized += 0 < up < INFINITY or 0 < down < INFINITY
        for i in range(self.state.n):
            rows += self.state.loss.w[i] > 0
        self.null_deviance = self.state.loss.deviance(self.state.link)
        if self.stepper.end > 0 or not self.state.loss.floored:
            self.least_deviance = -INFINITY
        elif self.state.loss.dispersed:
            self.least_deviance = GAUSSIAN_SATURATION * self.null_deviance * (self.usable >= rows)
        else:
            self.least_deviance = GLM_SATURATION * smaller(
                self.null_deviance, self.state.loss.total_weight
            )

    cdef int begin(self, const double* coef, double intercept, double rho) except -1 nogil:
        """Reach the first point: the top of the path, or at `rho` by descent from `coef`."""
        cdef double top
        self.state.rho = 1
        cdef int outcome = fit_null(self.descent)
        if outcome == DIVERGED or (outcome != SETTLED and self.has_exact_rows(OUT_OF_SIGHT)):
            return self.stop(SEPARATION, "the unpenalized columns alone separate the response")
        if outcome != SETTLED:
            return self.stop(NUMERICAL, "the unpenalized columns could not be fitted")
        self.hessian.has_null_model = True
        self.screening.survey()
        self.count_columns()
        self.fresh, self.leapt, self.started = True, coef != NULL, coef != NULL
        self.descent.search.moved = False
        if coef != NULL:
            self.state.rho = rho
            load_start(self.descent, coef, intercept)
        else:
            top = find_top(self.descent)
            self.state.rho = larger(top, self.stepper.end)
            if top == 0:
                return RUNNING
        self.screening.begin()
        activate_free(self.descent)
        if coef != NULL or self.state.penalty.smooth:
            return self.descend()
        self.state.gradients(self.state.k, self.state.size)
        return RUNNING

    cdef int run(self, const double* coef, double intercept, double rho) except -1 nogil:
        cdef int status = self.begin(coef, intercept, rho)
        cdef long long rounds = ROUNDS_PER_ROW_OR_COLUMN * <long long>(self.state.n + self.usable)
        while status == RUNNING:
            self.state.poll()
            if self.fresh and self.state.cancellation() > SWAMPED * self.state.acceptable:
                return self.give_up("the coefficients are so large that they cancel")
            if self.state.rho == 0 and self.started and self.descent.search.has_run_off():
                return self.stop(SEPARATION, "some cases are fitted exactly at rho = 0")
            self.record()
            status = self.verdict()
            rounds -= 1
            if status == RUNNING and rounds < 0:
                return self.stop(NUMERICAL, "the path has too many events")
            if status == RUNNING:
                self.screening.prune()
                status = self.proceed()
        return status
