"""The working set and the current point on it: all that the parts of the solver share."""

from cpython.exc cimport PyErr_CheckSignals
from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY, copysign, fabs, isfinite, sqrt
from libc.string cimport memmove, memset
from libc.time cimport timespec

from sparsepath._core.design cimport INTERCEPT
from sparsepath._core.kernels cimport clip, larger, simd, smaller, sp_trip
from sparsepath._core.penalty cimport Terms


cdef extern from "<time.h>" nogil:
    enum:
        TIME_UTC
    int timespec_get(timespec*, int)

cdef double POLL_SECONDS = 0.1

# The promise is tol (|r| + RESPONSE_SHARE |y|). These shares of it leave the rest for rounding.
cdef double RESPONSE_SHARE = 1e-5
cdef double ACCEPTABLE = 0.3  # an active column's defect, when Newton can do no better
cdef double SLACK = 0.4  # a zero coefficient's excess gradient
# Events are located to 1e-8 whatever tol is, and that needs these.
cdef double LOOSEST_TOL = 1e-8
cdef double TARGET_OF_SLACK = 1e-2, TARGET_OF_PRESSURE = 1e-10
cdef double LARGEST_BEND = 1e30  # over the loss's curvature; stands for infinity


cdef void differentiate_rows(void* state, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    (<State>state).loss.derivatives_of(
        first, last, (<State>state).link, (<State>state).r, (<State>state).v
    )


cdef class State:
    cdef int track(self, void* pointer, size_t per_slot) except -1:
        """Keep the array at `pointer[0]` large enough for every slot, and one more."""
        if self.tracked_count == MOST_TRACKED:
            raise SystemError("too many arrays follow the working set")
        self.tracked[self.tracked_count] = Tracked(pointer, per_slot)
        self.tracked_count += 1
        return self.arena.resize(pointer, (self.capacity + 1) * per_slot)

    cdef int poll(self) except -1 nogil:
        """Now and then, let Python handle signals and report progress."""
        cdef timespec clock
        self.loss.check()
        self.penalty.check()
        timespec_get(&clock, TIME_UTC)
        cdef double now = clock.tv_sec + 1e-9 * clock.tv_nsec
        if self.next_poll - POLL_SECONDS <= now < self.next_poll:
            return 0
        if self.next_poll > 0:
            with gil:
                PyErr_CheckSignals()
                if self.progress is not None:
                    self.progress(self.rho, self.eta, self.penalized())
        self.next_poll = now + POLL_SECONDS
        return 0

    cdef Py_ssize_t watch(self, Py_ssize_t feature) except -1 nogil:
        """Add a column to the working set, at zero, and return its slot. Arrays may move."""
        cdef Py_ssize_t i, slot = self.size
        cdef Member member = Member(feature, 0, 0, 0, 0, 0, sqrt(self.loss.total_weight))
        if slot == self.capacity:
            for i in range(self.tracked_count):
                self.arena.resize(
                    self.tracked[i].pointer, (2 * slot + 1) * self.tracked[i].per_slot
                )
            self.capacity *= 2
        self.columns[slot] = self.design.hold(feature)
        if feature != INTERCEPT:
            member.up, member.down = self.up[feature], self.down[feature]
            member.norm = self.design.norm[feature]
            self.held[feature] = True
        self.members[slot] = member
        self.theta[slot] = self.g[slot] = 0
        self.a[slot] = member.norm * member.norm
        self.size += 1
        return slot

    cdef void forget(self, Py_ssize_t slot) noexcept nogil:
        """Drop a watched column. The last one takes its slot."""
        self.held[self.members[slot].feature] = False
        self.design.release(self.columns[slot])
        self.size -= 1
        self.move(self.size, slot)

    cdef void move(self, Py_ssize_t slot, Py_ssize_t to) noexcept nogil:
        self.members[to], self.columns[to] = self.members[slot], self.columns[slot]
        self.theta[to], self.g[to], self.a[to] = self.theta[slot], self.g[slot], self.a[slot]

    cdef Py_ssize_t activate(self, Py_ssize_t slot, int sign) noexcept nogil:
        """Make a watched column the last active one, and return its slot."""
        cdef Py_ssize_t last = self.k
        self.move(slot, self.size)
        self.move(last, slot)
        self.move(self.size, last)
        cdef Member* member = &self.members[last]
        member.sign = 0 if self.is_free(member.feature) else sign
        member.factor = member.down if sign < 0 else member.up
        member.piece = self.penalty.piece(
            fabs(self.theta[last]), member.factor * self.rho, self.eta
        )
        self.k += 1
        self.penalize(last, self.k)
        return last

    cdef void deactivate(self, Py_ssize_t slot) noexcept nogil:
        """Make an active column the first watched one. Later active ones move down."""
        cdef Py_ssize_t i
        cdef size_t rest = (self.k - 1 - slot) * sizeof(double)
        self.k -= 1
        self.move(slot, self.size)
        for i in range(slot, self.k):
            self.move(i + 1, i)
        self.move(self.size, self.k)
        memmove(self.slope + slot, self.slope + slot + 1, rest)
        memmove(self.bend + slot, self.bend + slot + 1, rest)
        memmove(self.drift + slot, self.drift + slot + 1, rest)
        self.theta[self.k] = 0
        self.members[self.k].sign = 0

    cdef bint is_free(self, Py_ssize_t feature) noexcept nogil:
        """Whether nothing happens when this coefficient crosses zero."""
        if feature == INTERCEPT:
            return True
        cdef double up = self.up[feature]
        return up == self.down[feature] and (up == 0 or (self.penalty.smooth and up < INFINITY))

    cdef Py_ssize_t penalized(self) noexcept nogil:
        cdef Py_ssize_t i, count = 0
        for i in range(self.k):
            count += self.members[i].factor > 0
        return count

    cdef bint evaluate(self) noexcept nogil:
        """Bring the link and all derivatives up to date with theta. False outside the domain."""
        self.design.combine(self.k, self.columns, self.theta, self.loss.offset, self.link)
        self.differentiate()
        return self.penalize(0, self.k) and isfinite(self.r[0])

    cdef double assess(self) noexcept nogil:
        """Evaluate, with the active gradients. Returns the largest defect: infinite outside."""
        cdef sp_trip trip = sp_trip(
            self.theta, self.loss.offset, self.link, self.r, differentiate_rows, <void*>self
        )
        if self.loss.blockwise:  # tall columns are then read once, not twice
            self.design.round_trip(self.k, self.columns, &trip, self.g)
            self.version += not self.loss.quadratic
            if not (self.penalize(0, self.k) and isfinite(self.r[0])):
                return INFINITY
        elif self.evaluate():
            self.gradients(0, self.k)
        else:
            return INFINITY
        return self.defects()

    cdef void differentiate(self) noexcept nogil:
        self.loss.derivatives(self.link, self.r, self.v)
        self.version += not self.loss.quadratic

    cdef bint penalize(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        cdef Py_ssize_t i
        cdef const Member* member
        cdef Terms terms
        cdef double sign, rho, check = 0
        for i in range(first, last):
            member = &self.members[i]
            if member.factor == 0:
                self.slope[i] = self.bend[i] = self.drift[i] = 0
                continue
            sign = copysign(1, self.theta[i]) if self.penalty.smooth else member.sign
            rho = member.factor * self.rho
            terms = self.penalty.terms(sign * self.theta[i], member.piece, rho, self.eta)
            self.slope[i] = sign * terms.slope
            self.bend[i] = terms.bend
            if (self.penalty.cusped and self.eta != 2) or terms.bend == INFINITY:
                self.bend[i] = smaller(LARGEST_BEND * self.a[i], terms.bend)
            if self.direction:
                self.drift[i] = sign * self.direction * self.eta * terms.by_eta
            else:
                self.drift[i] = -sign * rho * terms.by_rho if rho > 0 else 0
            check += terms.slope
        return isfinite(check)

    cdef void gradients(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        self.design.products(last - first, self.columns + first, self.r, self.g + first)

    cdef void gradient_rates(
        self, Py_ssize_t first, const double* r_rate, double* g_rate
    ) noexcept nogil:
        """Z'r_rate for the watched slots from `first`, given that of the active ones."""
        self.design.products(self.size - first, self.columns + first, r_rate, g_rate + first)

    cdef void curvatures(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        cdef Py_ssize_t i
        if not self.loss.quadratic:
            self.design.squares(last - first, self.columns + first, self.v, self.a + first)
            for i in range(first, last):
                self.a[i] = larger(self.a[i], DBL_MIN)

    cdef double defects(self) noexcept nogil:
        """Fill `defect` from g, and return the largest per unit of norm."""
        cdef Py_ssize_t i
        cdef double limit, worst = 0, check = 0
        for i in range(self.k):
            if self.penalty.cusped and self.theta[i] == 0:
                # Zero stands for any coefficient that underflows, and so for a range of slopes.
                limit = self.members[i].factor * self.rho
                limit = self.penalty.terms(DBL_MIN, 0, limit, self.eta).slope
                self.slope[i] = clip(-self.g[i], -limit, limit)
            self.defect[i] = self.g[i] + self.slope[i]
            worst = larger(worst, fabs(self.defect[i]) / self.members[i].norm)
            check += self.defect[i]
        return worst if isfinite(check) else INFINITY

    cdef double slack_at(self, double r_norm) noexcept nogil:
        cdef double y_norm = smaller(self.loss.y_norm, self.loss.given_y_norm)
        return SLACK * smaller(self.tol, LOOSEST_TOL) * (r_norm + RESPONSE_SHARE * y_norm)

    cdef void measure(self) noexcept nogil:
        """Set the tolerances for this point.

        `pressure` is the largest penalty slope, `noise` what rounding the link does to a
        gradient, and `target` the defect that Newton aims for.
        """
        cdef Py_ssize_t i
        self.r_norm = self.loss.norm(self.r)
        self.stiffness, self.noise = 1, DBL_EPSILON * self.loss.y_norm
        if not self.loss.quadratic:
            for i in range(self.n):
                self.work[i] = self.v[i] * self.link[i]
            self.stiffness = simd.peak(self.n, self.v, self.loss.inverse_w)
            self.noise = DBL_EPSILON * (self.loss.y_norm + self.loss.norm(self.work))
        self.pressure = 0
        for i in range(self.k):
            self.pressure = larger(self.pressure, fabs(self.slope[i]) / self.members[i].norm)
        self.slack = self.slack_at(self.r_norm)
        self.acceptable = self.slack * ACCEPTABLE / SLACK * larger(1, self.tol / LOOSEST_TOL)
        self.target = TARGET_OF_SLACK * self.slack
        if self.pressure > 0:
            self.target = smaller(self.target, TARGET_OF_PRESSURE * self.pressure)
        self.target = smaller(larger(self.target, self.noise), self.slack / 2)

    cdef double leverage(self, Py_ssize_t slot) noexcept nogil:
        """About the most that an active coefficient moves a defect, per unit of each."""
        cdef double norm = self.members[slot].norm
        return larger(self.stiffness * norm, 0 if self.penalty.cusped else self.bend[slot] / norm)

    cdef double cancellation(self) noexcept nogil:
        """What rounding the coefficients can do to a gradient."""
        cdef Py_ssize_t i
        cdef double size = 0
        for i in range(self.k):
            size += (self.theta[i] * self.members[i].norm) ** 2
        size = DBL_EPSILON * sqrt(size)
        if self.loss.quadratic:
            return size
        return size * self.loss.norm(self.v) / sqrt(self.loss.total_weight)

    cdef double refresh(self) noexcept nogil:
        """Assess and measure."""
        cdef double worst = self.assess()
        if worst == INFINITY:
            return INFINITY
        self.measure()
        return worst if isfinite(self.r_norm) else INFINITY

    cdef double unchart(self, Py_ssize_t slot, double y) noexcept nogil:
        """The theta with theta + slope / a = y.

        For a cusped penalty theta is flat at its zeros, but y crosses them smoothly.
        """
        cdef double a = self.a[slot], rho = self.members[slot].factor * self.rho
        return copysign(self.penalty.shrink(a, a * fabs(y), rho, self.eta), y)


cdef State make_state(
    Design design, Loss loss, Penalty penalty, const double* up, const double* down, double tol
):
    return prepare_state(State(), design, loss, penalty, up, down, tol)


cdef State prepare_state(
    State state, Design design, Loss loss, Penalty penalty, const double* up, const double* down,
    double tol,
):
    state.arena, state.design, state.loss, state.penalty = Arena(), design, loss, penalty
    state.up, state.down, state.tol, state.n, state.capacity = up, down, tol, design.n, 64
    state.held = <char*>memset(state.arena.take(design.p), 0, design.p)
    state.link = state.arena.doubles(state.n)
    state.r = state.arena.doubles(state.n)
    state.work = state.arena.doubles(state.n)
    state.v = loss.first_curvature(state.arena)
    state.track(&state.members, sizeof(Member))
    state.track(&state.columns, sizeof(Column))
    state.track(&state.theta, sizeof(double))
    state.track(&state.g, sizeof(double))
    state.track(&state.a, sizeof(double))
    state.track(&state.slope, sizeof(double))
    state.track(&state.bend, sizeof(double))
    state.track(&state.drift, sizeof(double))
    state.track(&state.defect, sizeof(double))
    return state
