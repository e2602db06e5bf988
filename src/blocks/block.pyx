"""Many events of the lasso or the elastic net in one step, at the speed of matrix products.

The `Forecast` names the volatile columns, `Schur` eliminates the others, and the `Tableau` follows
the small problem that is left. On straight segments that is exact. On curved ones the `Course`
corrects all the events together, and the tableau finds them again, until they stand still. The
`Audit` then keeps those that come before any event of another column.
"""

cimport cython
from libc.math cimport INFINITY, fabs, log, sqrt
from libc.string cimport memcmp, memcpy

from sparsepath._core.forecast cimport adapt
from sparsepath._core.kernels cimport clip, larger, simd, smaller
from sparsepath._core.nodes cimport NO_EVENT, Node

# The drift of the Hessian over half a block, which is about the rate at which its rounds converge.
cdef double FIRST_DRIFT = 0.12, LEAST_DRIFT = 0.01, MOST_DRIFT = 0.25
cdef double LONGER = 1.15, SHORTER = 0.8  # after few rounds, or many
cdef int FEW_ROUNDS = 6, MANY_ROUNDS = 9, MOST_ROUNDS = 14
cdef double REMEMBERED = 0.7  # share of the extra rounds of a lagging factor, once it is renewed
cdef double DIGITS = 16  # in nats, that the rounds must gain
cdef double REFACTOR_SPEED = 1.3  # of its arithmetic, over a round's
# The first rounds have few nodes, since the error is smooth in rho.
cdef int COARSE_ROUNDS = 2
cdef Py_ssize_t COARSE_NODES = 7, FEWEST_STOPS = 3
cdef double EVENT_TIME = 1e-9  # error in an event's time; the promise is 1e-8
cdef double SETTLED = 0.5  # a KKT residual, in tolerances, that one more round makes negligible
cdef double NEWTONS = 10  # at an event, what that round may leave over what Newton's method would
cdef double BEST_RATE = 0.02, WORST_RATE = 0.6
cdef double ENOUGH = 0.9  # share of the nodes; the last few are not worth another round


@cython.final
cdef class Block(Component):
    def __cinit__(self, Hessian hessian, Screening screening, bint linear):
        self.attach(hessian.state)
        self.hessian, self.screening, self.linear = hessian, screening, linear
        self.forecast, self.schur = Forecast(self.state), Schur(hessian, screening)
        self.tableau, self.course = Tableau(self.schur), Course(self.schur)
        self.audit = Audit(self.course, self.forecast)
        self.nodes, self.previous = Nodes(self.state.arena), Nodes(self.state.arena)
        self.most_drift = FIRST_DRIFT
        self.middle_link = self.state.arena.doubles(self.state.n)
        self.middle_v = self.state.loss.first_curvature(self.state.arena)

    cdef double drift(self, const double* before, double rho_share) noexcept nogil:
        """A typical relative change of H: from these weights to `middle_v`, and as rho falls."""
        cdef Py_ssize_t i, k = self.working.k
        cdef double change = 0, total = 0, loss_part = 0, ridge = 0
        cdef double spare = larger(0, 1 - sqrt(k / <double>self.state.n)) ** 2
        for i in range(0 if self.state.loss.quadratic else self.state.n):
            if before[i] + self.middle_v[i] > 0:
                change += (self.middle_v[i] - before[i]) ** 2 / (before[i] + self.middle_v[i])
                total += before[i] + self.middle_v[i]
        for i in range(k):
            ridge += self.point.penalty_curvature[i]
            loss_part += self.hessian.diagonal[i]
        change = 0 if total == 0 else 2 * sqrt(change / total)
        return change + (rho_share * ridge / (ridge + spare * loss_part) if ridge > 0 else 0)

    cdef double limit(self, const Request* request, double span) noexcept nogil:
        """Shorten a span until H drifts little enough. Leaves the weights of its middle."""
        cdef double drift
        while not self.linear:
            if not self.state.loss.quadratic:
                memcpy(self.middle_link, self.point.link, self.state.n * sizeof(double))
                simd.axpy(self.state.n, -log(1 - span) / 2, request.link_rate, self.middle_link)
                self.state.loss.derivatives(self.middle_link, self.state.work, self.middle_v)
            drift = self.drift(self.point.v, -log(1 - span) / 2)
            if drift <= self.most_drift or not span > EVENT_TIME:
                break
            span *= clip(0.9 * self.most_drift / drift, 0.1, 0.9) if drift < INFINITY else 0.1
        return span

    cdef int refresh(self, const Request* request, double span, Py_ssize_t nodes) except -1 nogil:
        """Factor H as it will be half way, if that saves more in rounds than it costs."""
        cdef Py_ssize_t i, k = self.working.k
        cdef double rho = self.point.rho, middle = rho * sqrt(1 - span), lag = 0
        cdef double per_column = self.state.design.entries / self.state.design.p
        cdef const double* v = self.point.v
        self.limit(request, span)
        for i in range(k):
            if self.point.penalty_curvature[i] > 0:
                lag = fabs(log(self.hessian.D[i] / self.point.penalty_curvature[i] * rho / middle))
                break
        cdef double fresh = larger(self.drift(v, log(rho / middle)), 1e-6)
        cdef double stale = fresh + self.drift(self.hessian.v, lag)
        cdef double saved = DIGITS / log(fresh) - DIGITS / log(smaller(stale, WORST_RATE))
        saved = larger(saved, self.extra_rounds)  # `drift` misses a few rows that matter
        saved *= nodes * k * (4 * per_column + 2 * k) * REFACTOR_SPEED
        self.is_fresh = stale >= MOST_DRIFT or saved >= k * <double>k * (per_column + k / 3.0)
        if not self.is_fresh:
            return True
        self.extra_rounds *= REMEMBERED
        self.point.view_rows(self.point.link, self.middle_v)
        self.point.set_rho(middle)
        self.point.update_penalty(0, k)
        cdef bint definite = self.hessian.refactor()
        self.hessian.version -= not self.state.loss.quadratic  # it is of no point of the path
        self.point.view_rows(self.point.link, v)
        self.point.set_rho(rho)
        self.point.update_penalty(0, k)
        return definite and not self.hessian.ill_conditioned

    cdef int thin(self) except -1 nogil:
        """Stop watching the columns that are no candidates."""
        cdef Py_ssize_t i, slot
        cdef int* slot_of = self.forecast.slot_of
        for i in range(self.schur.k, self.schur.size):
            slot_of[self.schur.members[i].feature] = -2
        for slot in range(self.working.size - 1, self.working.k - 1, -1):
            if slot_of[self.working.members[slot].feature] != -2:
                self.screening.forget(slot)
        return 0

    cdef Py_ssize_t list_stops(self, const Request* request, double end) except -1 nogil:
        """Those wanted down to `end`, `end` itself, and if need be some more to fall back on."""
        cdef Py_ssize_t i, count = 0
        self.state.arena.reserve(&self.stops, (request.stop_count + COARSE_NODES) * sizeof(double))
        while count < request.stop_count and request.stops[count] > end:
            count += 1
        cdef Py_ssize_t extra = max(0, FEWEST_STOPS - 1 - count)
        cdef double rho = self.point.rho, first = request.stops[0] if count else end
        for i in range(extra):
            self.stops[i] = rho + (first - rho) * (i + 1) / (extra + 1)
        memcpy(self.stops + extra, request.stops, count * sizeof(double))
        self.stops[extra + count] = end
        return extra + count + 1

    cdef void next_round(self, const double* stops, Py_ssize_t count) noexcept nogil:
        """`nodes` has theta and g. It becomes `previous`, and new nodes are placed."""
        self.nodes.swap(self.previous)
        self.course.reduce(self.previous)
        self.tableau.follow(self.previous, stops, count, not self.linear, self.nodes)
        self.course.place(self.previous, self.nodes)

    cdef Py_ssize_t mark_settled(self, double rate) noexcept nogil:
        """Returns how many of the leading nodes are."""
        cdef Py_ssize_t i, leading = 0
        cdef Node* new
        cdef const Node* old
        cdef double fine = smaller(SETTLED, NEWTONS * self.tols.newton / (self.tols.margin * rate))
        for i in range(min(self.nodes.count, self.previous.count)):
            new, old = &self.nodes.at[i], &self.previous.at[i]
            if new.event != old.event or memcmp(new.flipped, old.flipped, self.schur.count):
                break
            if new.event == NO_EVENT:
                new.settled = i == 0 or (old.error <= SETTLED and new.rho == old.rho)
            else:
                new.settled = (old.settled or old.error <= fine) and fabs(new.rho - old.rho) <= (
                    EVENT_TIME * old.rho / (1 if old.settled else rate)
                )
            leading += new.settled and leading == i
        return leading

    cdef int converge(self, const double* stops, Py_ssize_t count) except -1 nogil:
        """Leave the nodes that have settled, with their gradients and deviances."""
        cdef Py_ssize_t i, settled = 0
        cdef int rounds = 0
        cdef double coarse[8]
        cdef double worst, before = 0, rate, top = self.point.rho, span = top - self.nodes.at[1].rho
        for i in range(COARSE_NODES):
            coarse[i] = larger(self.nodes.at[1].rho, top - span * (i + 1) / COARSE_NODES)
        for _ in range(COARSE_ROUNDS if stops == NULL else 0):
            self.next_round(coarse, COARSE_NODES)
            self.course.evaluate(self.previous, self.nodes)
            if self.nodes.count < 2:
                return 0
        self.next_round(stops, count)
        for rounds in range(1, MOST_ROUNDS + 1):
            self.course.evaluate(self.previous, self.nodes)
            if self.nodes.count < 2:
                return 0
            worst = 0
            for i in range(self.nodes.count):
                worst = larger(worst, 0 if self.nodes.at[i].settled else self.nodes.at[i].error)
            rate, before = larger(BEST_RATE, worst / before) if before > 0 else WORST_RATE, worst
            self.next_round(stops, count)
            settled = self.mark_settled(smaller(rate, 1))
            if settled >= (ENOUGH * (self.nodes.count - 1) if stops == NULL else self.nodes.count):
                break
            if rate > WORST_RATE and rounds > FEW_ROUNDS:
                break
        self.extra_rounds += max(0, rounds - FEW_ROUNDS)
        if rounds < FEW_ROUNDS or self.is_fresh:
            self.most_drift *= LONGER if rounds <= FEW_ROUNDS else 1
            self.most_drift *= SHORTER if rounds > MANY_ROUNDS else 1
        self.most_drift = clip(self.most_drift, LEAST_DRIFT, MOST_DRIFT)
        self.nodes.count = settled
        if self.state.loss.quadratic:
            self.course.infer_gradients(self.previous, self.nodes)
            return 0
        for i in range(settled):
            memcpy(self.nodes.at[i].g, self.previous.at[i].g, self.schur.size * sizeof(double))
            self.course.update_deviance(self.previous, self.nodes, i)
        return 0

    cdef void trim(self, const Request* request) noexcept nogil:
        """End at an event, if events are wanted."""
        if request.stops == NULL and self.nodes.count > 1:
            self.nodes.count -= self.nodes.at[self.nodes.count - 1].event == NO_EVENT

    cdef Py_ssize_t attempt(
        self, const Request* request, double span, Py_ssize_t events
    ) except -1 nogil:
        """Find the nodes of about so many events, after the state's point. Returns their number.

        The state stays at its point, but may watch other columns.
        """
        cdef Py_ssize_t i, cut, count = 0, most = events + events // 2 + 8
        cdef double rho = self.point.rho
        cdef const Node* last
        cdef bint segments = request.stops == NULL and not self.linear
        self.forecast.look(request.r_rate, self.audit.table)
        span = self.forecast.choose(request.rate, request.g_rate, span, events)
        cdef double end = request.end if span >= 1 - request.end / rho else rho * (1 - span)
        if not (self.forecast.count and end < rho * (1 - 1e-6)):
            return 0
        if request.stops != NULL:
            count = self.list_stops(request, end)
        if not (self.linear or self.refresh(request, span, count + 8 if count else events)):
            return 0
        self.schur.eliminate(self.forecast, sqrt(rho * end))
        self.thin()
        self.tableau.prepare(2 * most if count else most, request.most_entries)
        self.nodes.reserve(self.schur, (count + COARSE_NODES if count else most) + 2)
        self.previous.reserve(self.schur, self.nodes.room)
        self.course.start(self.nodes, end)
        if self.linear:
            self.next_round(self.stops if count else NULL, count)
            self.course.infer_gradients(self.previous, self.nodes)
        else:
            self.converge(self.stops if count else NULL, count)
        self.trim(request)

        if self.nodes.count < 2 + segments:
            return 0
        last = &self.nodes.at[self.nodes.count - 1]
        self.forecast.review(last.theta, last.rho)
        cut = self.audit.check_signs(self.nodes, segments)
        adapt(&self.forecast.leaving, cut, self.nodes.count)
        if self.nodes.count < 2 + segments:
            return 0
        cut = self.audit.check_outside(self.nodes, segments)
        adapt(&self.forecast.entering, cut, self.nodes.count)
        for i in range(1, self.nodes.count):
            if self.nodes.at[i].deviance < request.least_deviance:
                self.nodes.count = i + 1
                break
        return max(0, self.nodes.count - 1)

    cdef int commit(self) except -1 nogil:
        """Move the state to the last node. Its derivatives are left for the caller to renew."""
        cdef const Node* last = &self.nodes.at[self.nodes.count - 1]
        self.point.set_rho(last.rho)
        return self.schur.commit(last.flipped, last.theta)
