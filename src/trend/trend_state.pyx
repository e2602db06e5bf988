"""The solver's state for a trend, whose columns are all but linearly dependent.

Two things that serve other designs fail here, and both are repaired with the local basis.

Rounding theta bends the link a little, and the nested sums of Z'r magnify that beyond rho itself.
But the error lies in the active span, where the gradients are known: they cancel the penalty's
slopes. So the watched gradients are anchored there. They are those after one more Newton step,
which is taken in the B-splines and so is not lost to rounding.

Tolerances in units of a column's norm would be far too loose, since nearly all of that norm lies
in the active span. So a member's norm is that of the part outside the span.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.string cimport memset

from sparsepath._core.kernels cimport clip, larger, simd, smaller
from sparsepath._core.state cimport Member, prepare_state
from sparsepath._core.trend_design cimport index_of

cdef double LINK_ROUNDING = 4 * DBL_EPSILON  # of the link's norm, per unit of |theta_j| |h_j|
cdef double LARGEST_LINK_ERROR = 1e-4  # over |y|; more is not put down to rounding
cdef double CONSTANT_BEND = 0.1  # share of a coefficient over which its bend is roughly that
cdef double BARRIER_SHARE = 1e-6  # the most that a gradient may miss the penalty's slope by
cdef double NEGLIGIBLE = 0.01  # a step, over the defect that Newton aims for
cdef double STRETCH = 0.03  # a relative change of rho or eta,
cdef long MOST_EVALUATIONS = 5000  # and what it may take without an event; a few dozen is usual
cdef double NOISE_SLACKS = 30  # the slack is at least this many times the slopes' rounding,
cdef double LARGEST_WIDENING = 1e3  # but grows by no more than this factor


@cython.final
cdef class AnchoredState(State):
    cdef double isolation(self, Py_ssize_t slot) noexcept nogil:
        return self.system.isolation(index_of(self.trend, self.columns[slot]))

    cdef void gauge(self) noexcept nogil:
        """Set the active members' norms.

        Where all columns are active it is the penalty that keeps neighbours from cancelling.
        """
        cdef Py_ssize_t slot
        cdef Member* member
        for slot in range(self.system.splines.degree + 1, self.k):
            member = &self.members[slot]
            member.norm = self.isolation(slot)
            if self.penalty.smooth:
                member.norm = smaller(
                    member.norm + sqrt(self.bend[slot]), self.design.norm[member.feature]
                )

    cdef void displace(self, Py_ssize_t slot) noexcept nogil:
        """Account for a coefficient that appears in theta, or vanishes from it."""
        cdef double norm = self.trend.reach[index_of(self.trend, self.columns[slot])]
        self.leeway -= fabs(self.theta[slot]) * norm * self.stiffness

    cdef Py_ssize_t activate(self, Py_ssize_t slot, int sign) noexcept nogil:
        self.displace(slot)
        return State.activate(self, slot, sign)

    cdef void deactivate(self, Py_ssize_t slot) noexcept nogil:
        self.displace(slot)
        State.deactivate(self, slot)

    cdef void differentiate(self) noexcept nogil:
        self.leeway = -INFINITY
        State.differentiate(self)

    cdef void solve(self, const double* mismatch) noexcept nogil:
        """Put in the system's c the step that cancels `mismatch`, with its sign reversed."""
        self.system.localize(mismatch)
        self.factor.solve(self.system.c)

    cdef bint find_step(self) noexcept nogil:
        """From `sums`: the active gradients, the tolerances, and Newton's step as in `solve`."""
        self.trend.project(self.k, self.columns, self.sums, self.g)
        if State.defects(self) == INFINITY or not self.system.factor(self, self.factor, True):
            return False
        self.gauge()
        self.measure()
        self.solve(self.defect)
        return True

    cdef double step_size(self) noexcept nogil:
        """At least the norm of the change in the residual under c; exact for a quadratic loss."""
        return sqrt(self.stiffness * fabs(self.system.energy()))

    cdef bint matters(self, double size) noexcept nogil:
        """Whether a step is worth two passes. Below degree 2 it seldom is."""
        if self.lookout is None or self.system.splines.degree > 1:
            return True
        return not size <= NEGLIGIBLE * self.target

    cdef double shift_size(self) noexcept nogil:
        """The norm of the change in the residual under `shift`."""
        cdef Py_ssize_t i
        memset(self.work, 0, self.n * sizeof(double))
        self.trend.spread(1, self.shift, self.work)
        for i in range(self.n):
            self.work[i] *= self.v[i]
        return self.loss.norm(self.work)

    cdef double defects(self) noexcept nogil:
        """Set the active gradients, and return the size of Newton's step; see `judge`."""
        cdef bint evaluated = self.leeway == -INFINITY and self.system.is_current(self)
        self.rated = False
        cdef double worst = self.carry() if self.leeway >= 0 else INFINITY
        if worst == INFINITY:
            if not (evaluated or self.evaluate()):
                return INFINITY
            worst = INFINITY if self.is_crawling() else self.judge()
        if worst < INFINITY and self.followed != self.system.changes:
            self.followed = self.system.changes
            self.limit_norms()
            if self.lookout is not None:
                self.anchor()
                self.lookout.prune(self, self.sums)
            self.gradients(self.k, self.size)
        return worst

    cdef bint is_crawling(self) noexcept nogil:
        """Whether rounding lets only minute steps succeed. It is better to end the path then."""
        cdef double position = self.eta if self.direction else self.rho
        if self.followed != self.system.changes or (
            fabs(position - self.milestone) > STRETCH * self.milestone
        ):
            self.milestone, self.evaluations = position, 0
        self.evaluations += 1
        return self.evaluations > MOST_EVALUATIONS

    cdef double judge(self) noexcept nogil:
        """The size of Newton's step at a point just evaluated, less what theta cannot show."""
        cdef Py_ssize_t slot
        cdef double rounding = 0, largest = 0
        self.trend.accumulate(self.r, self.sums)
        self.pending = self.caught = False
        if not self.find_step():
            return INFINITY
        cdef double size = self.step_size()
        self.pending = self.matters(size)
        if self.pending:
            self.system.splines.evaluate(self.system.c, self.shift)
            size = size if self.loss.quadratic else self.shift_size()
        self.system.export(self.step)
        for slot in range(self.k):
            rounding += fabs(self.theta[slot]) * self.trend.reach[
                index_of(self.trend, self.columns[slot])
            ]
        for slot in range(self.system.splines.degree + 1, self.k):
            largest = larger(largest, fabs(self.step[slot]) * self.isolation(slot))
        rounding = smaller(
            LINK_ROUNDING * rounding * self.stiffness, LARGEST_LINK_ERROR * self.loss.y_norm
        )
        self.theta_error = largest * self.stiffness
        if not isfinite(size):
            return INFINITY
        self.worst = larger(size - rounding, smaller(size, self.theta_error))
        if self.penalty.cusped:
            self.worst = larger(self.worst, self.cusp_defect())
        if self.worst > self.target:  # a step will follow, and needs digits that the sums lose
            self.trend.gather(self.r, self.trend.values)
            self.system.gradient(self.trend.values, self.g)
            State.defects(self)
        if self.worst <= self.acceptable:
            self.leeway = larger(self.target, rounding - size)
            if size > self.target:  # the link can hold what theta cannot
                self.trend.spread(-1, self.shift, self.link)
                self.loss.derivatives(self.link, self.r, self.v)
                self.measure()
        return self.worst

    cdef double cusp_defect(self) noexcept nogil:
        """Near a cusp the bend falls so fast that a short step says nothing: the defect decides."""
        cdef Py_ssize_t slot
        cdef double defect, norm, ceiling = 0, worst = 0
        for slot in range(self.k):
            ceiling = larger(ceiling, BARRIER_SHARE * fabs(self.slope[slot]) / self.slack)
        self.anchor()
        self.trend.project(self.k, self.columns, self.sums, self.mismatch)
        for slot in range(self.system.splines.degree + 1, self.k):
            if fabs(self.step[slot]) > CONSTANT_BEND * fabs(self.theta[slot]):
                defect = self.mismatch[slot] + self.slope[slot]
                norm = smaller(self.members[slot].norm, larger(ceiling, self.isolation(slot)))
                worst = larger(worst, fabs(defect) / norm)
        return worst

    cdef double carry(self) noexcept nogil:
        """Keep the last evaluation over an event that has not moved the point, or return inf."""
        self.anchor()
        return self.worst if self.find_step() and self.step_size() <= self.target else INFINITY

    cdef void anchor(self) noexcept nogil:
        if self.pending:
            self.trend.basis.deduct(self.system.v, self.shift, self.sums)
            self.pending = False

    cdef bint evaluate(self) noexcept nogil:
        self.system.follow(self)
        return State.evaluate(self)

    cdef double refresh(self) noexcept nogil:
        return self.defects() if self.evaluate() else INFINITY

    cdef void expose(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        """Set the gradients and norms of some watched slots."""
        cdef Py_ssize_t slot
        cdef double norm
        for slot in range(first, last):
            self.g[slot] = self.sums[index_of(self.trend, self.columns[slot])]
            norm = self.isolation(slot)
            self.members[slot].norm = clip(self.ceiling, self.least_share * norm, norm)

    cdef void limit_norms(self) noexcept nogil:
        """Beside a gap in the positions, `isolation` can be too large by many orders.

        So a watched column's slack is also kept to a small share of its barrier, as far as rounding
        allows.
        """
        self.ceiling, self.least_share = INFINITY, 1
        if self.slack > 0 and self.system.splines.count:  # or rho may not be known yet
            self.ceiling = BARRIER_SHARE * self.penalty.kink(self.rho, self.eta) / self.slack
            self.least_share = NOISE_SLACKS * self.noise / self.slack

    cdef void gradients(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        """Also watches the columns that are past their barriers, if asked for all watched ones."""
        if self.lookout is not None and first <= self.k and last == self.size and not self.caught:
            self.anchor()
            self.lookout.catch(self, self.sums)
            last, self.caught = self.size, True
        if max(first, self.k) < last:
            self.anchor()
            self.expose(max(first, self.k), last)

    cdef void gradient_rates(
        self, Py_ssize_t first, const double* r_rate, double* g_rate
    ) noexcept nogil:
        """Also watches the columns that will be the first to reach their barriers."""
        cdef Py_ssize_t slot, known = self.size
        cdef bint new = self.lookout is None or not self.rated
        if new:
            self.trend.accumulate(r_rate, self.rates)
            self.trend.project(self.k, self.columns, self.rates, self.mismatch)
            simd.axpy(self.k, -1, g_rate, self.mismatch)
            self.system.factor(self, self.factor, True)
            self.solve(self.mismatch)
            self.anchor()
            if self.matters(self.step_size()):
                self.system.splines.evaluate(self.system.c, self.trend.values)
                self.trend.basis.deduct(self.system.v, self.trend.values, self.rates)
        for slot in range(first, known):
            g_rate[slot] = self.rates[index_of(self.trend, self.columns[slot])]
        if new and self.lookout is not None:
            self.lookout.anticipate(self, self.sums, self.rates)
            self.expose(known, self.size)
        self.rated = True

    cdef double slack_at(self, double r_norm) noexcept nogil:
        cdef double slack = State.slack_at(self, r_norm)
        return larger(slack, smaller(NOISE_SLACKS * self.dual_noise, LARGEST_WIDENING * slack))

    cdef void measure(self) noexcept nogil:
        cdef Py_ssize_t slot
        cdef double norm, largest = 0
        for slot in range(self.system.splines.degree + 1, self.k):
            norm = self.isolation(slot)
            norm += larger(0, self.bend[slot]) / norm
            largest = larger(largest, larger(fabs(self.slope[slot]), fabs(self.g[slot])) / norm)
        self.dual_noise = DBL_EPSILON * sqrt(self.trend.m) * largest
        State.measure(self)
        self.noise += self.dual_noise
        self.target = smaller(larger(self.target, self.noise), self.slack / 2)


cdef AnchoredState make_still(
    Trend design, Loss loss, Penalty penalty, const double* up, const double* down, double tol
):
    """A state for single points."""
    cdef AnchoredState state = AnchoredState()
    prepare_state(state, design, loss, penalty, up, down, tol)
    state.trend, state.system, state.factor = design, LocalSystem(state), Banded()
    state.sums, state.shift = state.arena.doubles(design.m), state.arena.doubles(design.m)
    state.leeway = -INFINITY
    state.track(&state.step, sizeof(double))
    state.track(&state.mismatch, sizeof(double))
    return state


cdef AnchoredState make_anchored(
    Trend design, Loss loss, Penalty penalty, const double* up, const double* down, double tol
):
    """A state for a path."""
    cdef AnchoredState state = make_still(design, loss, penalty, up, down, tol)
    state.rates = state.arena.doubles(design.m)
    if loss.quadratic and penalty.linear:
        state.lookout = Lookout(state)
    return state
