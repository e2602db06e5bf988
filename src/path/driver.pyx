"""Follows a path from event to event. Methods that return an int return a Status."""

cimport cython
from cpython.pyport cimport PY_SSIZE_T_MAX
from libc.math cimport INFINITY, NAN, exp, fabs, log

from sparsepath._core.block cimport Request
from sparsepath._core.curved cimport Curved
from sparsepath._core.kernels cimport clip, larger, smaller
from sparsepath._core.line_search cimport DIVERGED, MOVED, SETTLED
from sparsepath._core.margins cimport FLOOR
from sparsepath._core.newton cimport Newton
from sparsepath._core.nodes cimport Node, is_present
from sparsepath._core.recorder cimport NO_TRIGGER, StoredPoint
from sparsepath._core.start cimport activate_free, find_top, fit_null, load_start
from sparsepath._core.state cimport State
from sparsepath._core.straight cimport Straight
from sparsepath._core.working_set cimport WorkingColumn

cdef double AT_FOLD = 4e-9  # time left; events are promised to 1e-8
# Where the path cannot be followed it leaps a little way and descends. The two sides of a jump
# may be 1e-6 apart.
cdef double SHORTEST_LEAP = 2e-9, LEAP_GROWTH = 4, LONGEST_LEAP = 5e-7
cdef int MOST_FAILURES = 30  # leaps in a row
cdef double RECOVERED = 1e-4  # time after which earlier failures are forgotten
cdef double STALLED = 1e-10  # a step this short that finds no event has met an obstacle
cdef long ROUNDS_PER_ROW_OR_COLUMN = 1000
cdef Py_ssize_t REVIEW_POINTS = 4, REVIEW_SHARE = 16  # so many points, and 1 in so many, apart
cdef double DISTURBED = 0.3  # a KKT residual, in tolerances, that an event may not leave behind


@cython.final
cdef class Driver(Component):
    def __cinit__(
        self, State state, Recorder recorder, double end, Py_ssize_t max_active, bint saturate,
        bint jumps, bint screening, Hessian hessian=None, Py_ssize_t block=-1,
    ):
        self.attach(state)
        self.recorder, self.hessian = recorder, hessian or Hessian(state)
        newton = Newton(self.hessian)
        self.margins, self.screening = Margins(state, jumps), Screening(state, screening)
        self.descent = Descent(newton, self.margins, self.screening)
        self.tangent = Tangent(newton, self.margins)
        self.stepper = (Straight if self.tangent.linear else Curved)(
            self.tangent, self.screening, end
        )
        self.pace = Pace(self.tangent, self.screening, block)
        self.max_active = max_active if max_active >= 0 else PY_SSIZE_T_MAX // 4
        self.stopping, self.cause, self.trigger = Stopping(state, end, saturate), "", NO_TRIGGER

    cdef int stop(self, Status status, const char* cause) noexcept nogil:
        self.cause = cause
        return status

    cdef bint is_all_but_exact(self) noexcept nogil:
        return self.recorder.count and self.stopping.is_all_but_exact()

    cdef bint is_exhausted(self) noexcept nogil:
        """Whether the fit interpolates with coefficients too large to be held to the tolerance."""
        return self.tols.cancellation() > self.tols.accept and self.is_all_but_exact()

    cdef int give_up(self, const char* cause) noexcept nogil:
        """Rounding has won: as it must once all cases are fitted exactly, or some."""
        if self.is_all_but_exact():
            return SATURATED
        if self.stopping.has_exact_rows():
            return self.stop(SEPARATION, "some cases are fitted exactly")
        return self.stop(NUMERICAL, cause)

    cdef int record(self) except -1 nogil:
        """Store the state's point, or update the active set with which the path leaves it."""
        cdef StoredPoint* stored
        if self.fresh:
            if self.started or self.leapt or not self.recorder.count:
                self.recorder.open()
            stored = &self.recorder.points[self.recorder.count - 1]
            stored.leap, stored.trigger = self.leapt and self.recorder.count > 1, self.trigger
            stored.may_jump = not self.state.penalty.convex
            stored.deviance = self.state.loss.deviance(self.point.link)
            self.fresh, self.leapt, self.trigger = False, False, NO_TRIGGER
        self.started = self.started or self.working.penalized() > 0
        return self.recorder.write(self.state)

    cdef int descend(self) except -1 nogil:
        """Descend from a state that may be invalid. The last valid point must be stored."""
        cdef int outcome = self.descent.run(True)
        if outcome == DIVERGED or (outcome != SETTLED and self.stopping.may_run_off()):
            self.runaway = self.descent.search.direction if outcome == DIVERGED else NULL
            return self.stop(SEPARATION, "the objective falls for ever as coefficients grow")
        if outcome != SETTLED:
            self.descent.search.moved = True
            return self.leap()
        if self.working.penalized() > self.max_active:
            return MAX_ACTIVE
        if self.descent.search.moved and self.is_exhausted():
            return SATURATED
        if self.descent.search.moved:
            self.fresh = self.leapt = True
        self.descent.search.moved = False
        return RUNNING

    cdef int leap(self) except -1 nogil:
        """Step over an obstacle, further each time."""
        cdef double now = self.point.parameter(), end = self.stepper.end
        if not fabs(log(now / self.last_failure)) < RECOVERED and now > 0:
            self.failures = 0
        self.failures += 1
        if self.failures > MOST_FAILURES:
            return self.give_up("rounding errors exceed the tolerance")
        # Where the tolerance is most of the penalty's gradient, even a long leap changes little.
        cdef double longest = LONGEST_LEAP
        if self.tols.max_penalty_gradient > 0:
            longest = clip(self.tols.margin / self.tols.max_penalty_gradient, LONGEST_LEAP, 0.1)
        cdef double time = smaller(longest, SHORTEST_LEAP * LEAP_GROWTH ** (self.failures - 1))
        if self.point.direction:
            now *= exp(self.point.direction * time)
            now = smaller(now, end) if self.point.direction > 0 else larger(now, end)
        else:
            now = larger(now * exp(-time), end)
        self.point.set_parameter(now)
        self.last_failure, self.pivots = now, 0
        self.descent.search.moved = True
        return self.descend()

    cdef int settle(self, double displacement) except -1 nogil:
        """After an event, which moved a coefficient by `displacement` over its norm."""
        cdef Py_ssize_t i
        cdef bint pinned = False
        cdef bint disturbed = displacement * self.tols.max_loss_curvature > self.tols.newton
        cdef double worst = self.state.refresh() if disturbed else self.state.kkt_residuals()
        cdef bint valid = worst <= DISTURBED * self.tols.margin
        if not valid:
            # A coefficient that enters at this point must be exactly zero at it.
            for i in range(self.working.k):
                if self.working.members[i].sign:
                    pinned = pinned or self.point.line(i).theta == 0
            if not pinned:
                valid = disturbed = self.descent.newton.correct()
                self.descent.search.moved = not valid
        if disturbed:
            self.state.gradients(self.working.k, self.working.size)
        self.state.set_tolerances()
        if disturbed and valid:
            valid = self.stepper.is_within_margins()
        if valid or (pinned and worst <= self.tols.accept + self.tols.margin):
            self.record()
        return RUNNING if valid and self.hessian.verify() else self.descend()

    cdef int fire(self, Py_ssize_t index) except -1 nogil:
        """Carry out the event of a margin."""
        cdef Py_ssize_t slot = index // self.margins.per_slot
        cdef int sign = self.margins.sign_of(index), bound = self.margins.bound_of(index), piece
        cdef WorkingColumn member = self.working.members[slot]
        cdef double theta = self.point.line(slot).theta, reach = self.working.reach(slot), knot
        cdef bint floor = index % self.margins.per_slot == FLOOR
        cdef bint leaving = self.margins.is_leaving(index)
        self.pace.note_event()
        if self.margins.is_jump(index):
            self.record()
            self.trigger = member.feature
            self.descent.jump(index)
            return self.descend()
        if member.rest and self.margins.is_knot(index):
            self.working.set_piece(slot, member.piece + (-1 if floor else 1))
            return self.settle(0)
        if bound:
            self.descent.search.rest(slot, bound)
            return self.settle(fabs(theta - self.point.theta[self.working.k]) * member.norm)
        if slot >= self.working.k:
            if (member.up if sign > 0 else member.down) > 0 and not member.rest:
                if self.working.penalized() + self.working.counted(slot) > self.max_active:
                    self.record()
                    return MAX_ACTIVE
            self.state.activate(slot, sign)
            return self.settle(0)
        self.hessian.drop(slot)
        if leaving:
            return self.settle(fabs(theta) * reach)
        # Past a knot the column joins the factor again, with the next piece's curvature.
        piece = member.piece + (-1 if floor else 1)
        knot = sign * self.state.penalty.knot(
            min(piece, member.piece), member.factor * self.point.rho, self.point.eta
        )
        self.point.set_on_own_line(self.working.k, knot)
        self.state.set_piece(self.state.activate(self.working.k, sign), piece)
        return self.settle(fabs(theta - knot) * reach)

    cdef int pass_fold(self) except -1 nogil:
        """The branch ends here, and the objective falls along its tangent."""
        if self.descent.search.escape(self.tangent.rate, self.working.k, False) == MOVED:
            return self.descend()
        return self.leap()

    cdef bint is_cycling(self) noexcept nogil:
        """Whether an active set has come back at this point (Brent's method)."""
        cdef uint64_t digest = self.margins.digest()
        if self.pivots and digest == self.seen:
            return True
        self.pivots += 1
        if not self.pivots & (self.pivots - 1):
            self.seen = digest
        return self.pivots > 100 * (self.working.size + 1)

    cdef int verdict(self) noexcept nogil:
        """Whether the path ends at the point just stored."""
        cdef bint at_end = self.point.parameter() == self.stopping.end
        if self.stopping.saturate and self.started:
            if not at_end and self.stopping.is_separated():
                return self.stop(SEPARATION, "the fit classifies every case correctly")
            if self.stopping.is_saturated(self.recorder.points[self.recorder.count - 1].deviance):
                return SATURATED
        return COMPLETE if at_end else RUNNING

    cdef int is_long_enough(self) except -1 nogil:
        """The review may export the points, which trims the last one, so that is stored again."""
        if self.review is None or self.recorder.count < self.next_review:
            return False
        self.next_review = self.recorder.count + self.recorder.count // REVIEW_SHARE + REVIEW_POINTS
        with gil:
            if self.review():
                return True
        return self.record()

    cdef void aim(self) noexcept nogil:
        """A step may not pass a stop, unless a straight line gives the points on it."""
        while self.stop_count and self.stops[0] >= self.point.rho:
            self.stops, self.stop_count = self.stops + 1, self.stop_count - 1
        self.stepper.end = self.stopping.end
        if self.stop_count and not self.tangent.linear:
            self.stepper.end = larger(self.stops[0], self.stopping.end)

    cdef int take_block(self, Py_ssize_t count) except -1 nogil:
        """Store the nodes that a block has found, and move to the last."""
        cdef Py_ssize_t i, j
        cdef Node* node
        for i in range(1, count):
            node = &self.pace.block.nodes.at[i]
            for j in range(self.pace.block.schur.count):
                if not is_present(self.pace.block.schur, node, j):
                    node.theta[self.pace.block.schur.volatiles[j].variable] = NAN
            self.recorder.open().deviance = node.deviance
            self.recorder.store(
                self.state, node.rho, self.pace.block.schur.size, self.pace.block.schur.members,
                node.theta,
            )
        self.pace.block.commit()
        self.fresh, self.pivots = True, 0
        return self.settle(INFINITY)

    cdef int proceed(self) except -1 nogil:
        """From a stored point: one event at it, or one step and the event that ends it."""
        cdef double before = self.point.parameter(), elapsed
        if not self.tangent.prepare():
            return self.leap()
        cdef Py_ssize_t index = self.tangent.blocked()
        if index >= 0:
            return self.leap() if self.is_cycling() else self.fire(index)
        if self.tangent.fold < AT_FOLD and self.margins.jumps:
            return self.leap() if self.is_cycling() else self.pass_fold()
        if self.stopping.is_separating(self.tangent):
            self.runaway = self.tangent.rate
            return self.stop(SEPARATION, "some cases are fitted ever more exactly as rho falls")
        cdef Request request = Request(
            NULL, NULL, NULL, NULL, self.stopping.end,
            self.stopping.least_deviance if self.stopping.saturate else -INFINITY,
            min(self.max_active, self.state.design.p) - self.working.penalized(), self.stops,
            self.stop_count,
        )
        cdef Py_ssize_t count = self.pace.attempt(&request) if self.started else -2
        if count > 0:
            return self.take_block(count)
        if count == 0:  # other columns are watched, and the factor may be another
            self.state.gradients(self.working.k, self.working.size)
            if not self.tangent.prepare():
                return self.leap()
        if not self.stepper.advance():
            self.tangent.restore()
            return self.leap()

        elapsed, index = fabs(self.point.parameter() / before - 1), self.stepper.event
        self.fresh = elapsed > 0
        if self.fresh and self.is_exhausted():
            return SATURATED
        if elapsed > STALLED:
            self.pivots = 0
        if self.point.parameter() == self.stepper.end:
            return RUNNING
        # Separation comes first: whether a step had ended here must not matter.
        if index >= 0 and self.started and self.stopping.is_separated():
            if self.margins.is_jump(index) or index >= self.working.k * self.margins.per_slot:
                return RUNNING
        if elapsed <= STALLED and (index < 0 or self.is_cycling()):
            if index < 0:
                self.record()
            self.fresh = False
            return self.leap()
        return self.fire(index) if index >= 0 else RUNNING

    cdef int begin(self, const double* coef, const double* intercept, double rho) except -1 nogil:
        """Reach the first point: the top of the path, or at `rho` by descent from `coef`."""
        cdef double top
        self.point.set_rho(1)
        cdef int outcome = fit_null(self.descent)
        if outcome == DIVERGED or (outcome != SETTLED and self.stopping.has_exact_rows()):
            self.runaway = self.descent.search.direction if outcome == DIVERGED else NULL
            return self.stop(SEPARATION, "the unpenalized columns alone separate the response")
        if outcome != SETTLED:
            return self.stop(NUMERICAL, "the unpenalized columns could not be fitted")
        self.hessian.has_null_model = True
        self.screening.survey()
        self.stopping.begin()
        self.fresh, self.leapt, self.started = True, coef != NULL, coef != NULL
        self.descent.search.moved = False
        if coef != NULL:
            self.point.set_rho(rho)
            load_start(self.descent, coef, intercept)
        else:
            top = find_top(self.descent)
            self.point.set_rho(larger(top, self.stepper.end))
            if top == 0:
                return RUNNING
        self.screening.begin()
        activate_free(self.descent)
        if coef != NULL or self.state.penalty.smooth:
            return self.descend()
        self.state.gradients(self.working.k, self.working.size)
        return RUNNING

    cdef int run(self, const double* coef, const double* intercept, double rho) except -1 nogil:
        cdef int status = self.begin(coef, intercept, rho)
        cdef long long rounds = self.state.n + self.stopping.usable
        rounds *= ROUNDS_PER_ROW_OR_COLUMN
        while status == RUNNING:
            self.state.poll()
            if self.fresh and self.stopping.cancels():
                return self.give_up("the coefficients are so large that they cancel")
            if self.point.rho == 0 and self.started and self.descent.search.has_run_off():
                return self.stop(SEPARATION, "some cases are fitted exactly at rho = 0")
            self.record()
            status = self.verdict()
            rounds -= 1
            if status == RUNNING and rounds < 0:
                return self.stop(NUMERICAL, "the path has too many events")
            if status == RUNNING:
                if self.is_long_enough():
                    return SELECTED
                if not self.pace.in_blocks:
                    self.screening.prune()
                self.aim()
                status = self.proceed()
        return status
