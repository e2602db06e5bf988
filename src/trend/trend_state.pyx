"""The solver's state for a trend, whose columns are all but linearly dependent.

Two things that serve other designs fail here, and both are repaired with the local basis.

Rounding theta distorts the link a little, and the nested sums of Z'r magnify that beyond rho
itself. But the error lies in the active span, where the gradients are known: they cancel the
penalty's. So the watched gradients are corrected there. They are those after one more Newton step,
which is taken in the B-splines and so is not lost to rounding.

Tolerances in units of a column's norm would be far too loose, since nearly all of that norm lies
in the active span. So a member's norm is that of the part outside the span.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.string cimport memcpy, memset

from sparsepath._core.kernels cimport clip, larger, simd, smaller
from sparsepath._core.tolerances cimport ROUNDING_MULTIPLE
from sparsepath._core.trend_design cimport index_of

cdef double LINK_ROUNDING = 4 * DBL_EPSILON  # of the link's norm, per unit of |theta_j| |h_j|
cdef double LARGEST_LINK_ERROR = 1e-4  # over |y|; more is not put down to rounding
cdef double CONSTANT_CURVATURE = 0.1  # share of a coefficient over which P'' is roughly constant
cdef double BARRIER_SHARE = 1e-6  # the most that a gradient may miss the penalty's by
cdef double NEGLIGIBLE = 0.01  # a step, over the KKT residual that Newton aims for
cdef double STRETCH = 0.03  # a relative change of rho or eta,
cdef long MOST_EVALUATIONS = 5000  # and what it may take without an event; a few dozen is usual


@cython.final
cdef class TrendState(State):
    def __cinit__(self, TrendDesign design, *rest):
        self.trend, self.system, self.factor = design, SplineSystem(self), Banded()
        self.sums, self.shift = self.arena.doubles(design.m), self.arena.doubles(design.m)
        self.leeway = -INFINITY
        self.working.track(&self.step, sizeof(double))
        self.working.track(&self.mismatch, sizeof(double))
        self.working.track(&self.g, sizeof(double))

    cdef int prepare_path(self) except -1:
        """What single points do not need. It depends on the penalty."""
        self.rates = self.arena.doubles(self.trend.m)
        if self.loss.quadratic and self.penalty.linear:
            self.screening = TrendScreening(self)
        return 0

    cdef double isolation(self, Py_ssize_t slot) noexcept nogil:
        return self.system.isolation(index_of(self.trend, self.working.columns[slot]))

    cdef void set_active_norms(self) noexcept nogil:
        """Set the active members' norms.

        Where all columns are active it is the penalty that keeps neighbours from cancelling.
        """
        cdef Py_ssize_t slot
        cdef double norm
        for slot in range(self.system.splines.degree + 1, self.working.k):
            norm = self.isolation(slot)
            if self.penalty.smooth:
                norm += sqrt(self.point.penalty_curvature[slot])
                norm = smaller(norm, self.design.norm[self.working.members[slot].feature])
            self.working.set_norm(slot, norm)

    cdef void displace(self, Py_ssize_t slot) noexcept nogil:
        """Account for a coefficient that appears in theta, or vanishes from it."""
        cdef double norm = self.trend.basis_norm[index_of(self.trend, self.working.columns[slot])]
        self.leeway -= fabs(self.point.theta[slot]) * norm * self.tols.max_loss_curvature

    cdef Py_ssize_t activate(self, Py_ssize_t slot, int sign) noexcept nogil:
        self.displace(slot)
        return State.activate(self, slot, sign)

    cdef void deactivate(self, Py_ssize_t slot) noexcept nogil:
        self.displace(slot)
        State.deactivate(self, slot)

    cdef void truncate(self, Py_ssize_t count) noexcept nogil:
        self.evaluations = 0
        State.truncate(self, count)

    cdef void solve(self, const double* mismatch) noexcept nogil:
        """Put in the system's c the step that cancels `mismatch`, with its sign reversed."""
        self.system.localize(mismatch)
        self.factor.solve(self.system.c)

    cdef bint find_step(self) noexcept nogil:
        """From `sums`: the active gradients, the tolerances, and Newton's step as in `solve`."""
        self.trend.project(self.working.k, self.working.columns, self.sums, self.g)
        self.point.set_gradients(0, self.working.k, self.g)
        if self.point.update_kkt_residuals() == INFINITY:
            return False
        if not self.system.factor(self, self.factor, True):
            return False
        self.set_active_norms()
        self.set_tolerances()
        self.solve(self.point.kkt_residual)
        return True

    cdef double step_size(self) noexcept nogil:
        """At least the norm of the change in the residual under c; exact for a quadratic loss."""
        return sqrt(self.tols.max_loss_curvature * fabs(self.system.energy()))

    cdef bint matters(self, double size) noexcept nogil:
        """Whether a step is worth two passes. Below degree 2 it seldom is."""
        if self.screening is None or self.system.splines.degree > 1:
            return True
        return not size <= NEGLIGIBLE * self.tols.newton

    cdef double shift_size(self) noexcept nogil:
        """The norm of the change in the residual under `shift`."""
        cdef Py_ssize_t i
        memset(self.work, 0, self.n * sizeof(double))
        self.trend.spread(1, self.shift, self.work)
        for i in range(self.n):
            self.work[i] *= self.point.v[i]
        return self.loss.norm(self.work)

    cdef double kkt_residuals(self) noexcept nogil:
        """Set the active gradients, and return the size of Newton's step; see `step_residual`."""
        cdef bint evaluated = self.leeway == -INFINITY and self.system.is_current(self)
        self.rated = False
        cdef double worst = self.reuse_evaluation() if self.leeway >= 0 else INFINITY
        if worst == INFINITY:
            if not (evaluated or self.evaluate()):
                return INFINITY
            worst = INFINITY if self.is_crawling() else self.step_residual()
        if worst < INFINITY and self.followed != self.system.changes:
            self.followed = self.system.changes
            self.limit_norms()
            if self.screening is not None:
                self.correct_sums()
                self.screening.prune(self, self.sums)
            self.gradients(self.working.k, self.working.size)
        return worst

    cdef bint is_crawling(self) noexcept nogil:
        """Whether rounding lets only minute steps succeed. It is better to end the path then."""
        cdef double position = self.point.parameter()
        if self.followed != self.system.changes or (
            fabs(position - self.milestone) > STRETCH * self.milestone
        ):
            self.milestone, self.evaluations = position, 0
        self.evaluations += 1
        return self.evaluations > MOST_EVALUATIONS

    cdef double step_residual(self) noexcept nogil:
        """The size of Newton's step at a point just evaluated, less what theta cannot show."""
        cdef Py_ssize_t slot
        cdef double rounding = 0, largest = 0
        self.trend.accumulate(self.point.r, self.sums)
        self.pending = self.screened = False
        if not self.find_step():
            return INFINITY
        cdef double size = self.step_size()
        self.pending = self.matters(size)
        if self.pending:
            self.system.splines.evaluate(self.system.c, self.shift)
            size = size if self.loss.quadratic else self.shift_size()
        self.system.export(self.step)
        for slot in range(self.working.k):
            rounding += fabs(self.point.theta[slot]) * self.trend.basis_norm[
                index_of(self.trend, self.working.columns[slot])
            ]
        for slot in range(self.system.splines.degree + 1, self.working.k):
            largest = larger(largest, fabs(self.step[slot]) * self.isolation(slot))
        rounding = LINK_ROUNDING * rounding * self.tols.max_loss_curvature
        rounding = smaller(rounding, LARGEST_LINK_ERROR * self.loss.y_norm)
        self.theta_error = largest * self.tols.max_loss_curvature
        if not isfinite(size):
            return INFINITY
        self.worst = larger(size - rounding, smaller(size, self.theta_error))
        if self.penalty.infinite_curvature_at_zero:
            self.worst = larger(self.worst, self.residual_near_zero())
        if self.worst > self.tols.newton:  # a step will follow, and needs digits that the sums lose
            self.trend.gather(self.point.r, self.trend.values)
            self.system.gradient(self.trend.values, self.g)
            self.point.set_gradients(0, self.working.k, self.g)
            self.point.update_kkt_residuals()
        if self.worst <= self.tols.accept:
            self.leeway = larger(self.tols.newton, rounding - size)
            if size > self.tols.newton:  # the link can hold what theta cannot
                memcpy(self.work, self.point.link, self.n * sizeof(double))
                self.trend.spread(-1, self.shift, self.work)
                self.point.correct_link(self.work)
                self.set_tolerances()
        return self.worst

    cdef double residual_near_zero(self) noexcept nogil:
        """Near 0, P'' falls so fast that a short step says nothing: the KKT residual decides."""
        cdef Py_ssize_t slot
        cdef double size, residual, norm, ceiling = 0, worst = 0
        for slot in range(self.working.k):
            size = fabs(self.point.penalty_gradient[slot])
            ceiling = larger(ceiling, BARRIER_SHARE * size / self.tols.margin)
        self.correct_sums()
        self.trend.project(self.working.k, self.working.columns, self.sums, self.mismatch)
        for slot in range(self.system.splines.degree + 1, self.working.k):
            if fabs(self.step[slot]) > CONSTANT_CURVATURE * fabs(self.point.theta[slot]):
                residual = self.mismatch[slot] + self.point.penalty_gradient[slot]
                norm = larger(ceiling, self.isolation(slot))
                norm = smaller(self.working.members[slot].norm, norm)
                worst = larger(worst, fabs(residual) / norm)
        return worst

    cdef double reuse_evaluation(self) noexcept nogil:
        """Keep the last evaluation over an event that has not moved the point, or return inf."""
        self.correct_sums()
        return self.worst if self.find_step() and self.step_size() <= self.tols.newton else INFINITY

    cdef void correct_sums(self) noexcept nogil:
        if self.pending:
            self.trend.basis.deduct(self.system.v, self.shift, self.sums)
            self.pending = False

    cdef bint evaluate(self) noexcept nogil:
        self.system.follow(self)
        self.leeway = -INFINITY
        return State.evaluate(self)

    cdef double refresh(self) noexcept nogil:
        return self.kkt_residuals() if self.evaluate() else INFINITY

    cdef void set_watched(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        """Set the gradients and norms of some watched slots."""
        cdef Py_ssize_t slot
        cdef double norm
        for slot in range(first, last):
            self.g[slot] = self.sums[index_of(self.trend, self.working.columns[slot])]
            norm = self.isolation(slot)
            self.working.set_norm(slot, clip(self.ceiling, self.least_share * norm, norm))
        self.point.set_gradients(first, last, self.g)

    cdef void limit_norms(self) noexcept nogil:
        """Beside a gap in the positions, `isolation` can be too large by many orders.

        So a watched column's tolerance is also kept to a small share of its barrier, as far as
        rounding allows.
        """
        self.ceiling, self.least_share = INFINITY, 1
        if self.tols.margin > 0 and self.system.splines.count:  # or rho may not be known yet
            self.ceiling = BARRIER_SHARE * self.penalty.kink(self.point.rho, self.point.eta)
            self.ceiling /= self.tols.margin
            self.least_share = ROUNDING_MULTIPLE * self.tols.rounding / self.tols.margin

    cdef void gradients(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        """Also watches the columns that are past their barriers, if asked for all watched ones."""
        cdef bint wants_all = first <= self.working.k and last == self.working.size
        if self.screening is not None and wants_all and not self.screened:
            self.correct_sums()
            self.screening.watch_violators(self, self.sums)
            last, self.screened = self.working.size, True
        if max(first, self.working.k) < last:
            self.correct_sums()
            self.set_watched(max(first, self.working.k), last)

    cdef void gradient_rates(
        self, Py_ssize_t first, const double* r_rate, double* g_rate
    ) noexcept nogil:
        """Also watches the columns that will be the first to reach their barriers."""
        cdef Py_ssize_t slot, known = self.working.size
        cdef bint new = self.screening is None or not self.rated
        if new:
            self.trend.accumulate(r_rate, self.rates)
            self.trend.project(self.working.k, self.working.columns, self.rates, self.mismatch)
            simd.axpy(self.working.k, -1, g_rate, self.mismatch)
            self.system.factor(self, self.factor, True)
            self.solve(self.mismatch)
            self.correct_sums()
            if self.matters(self.step_size()):
                self.system.splines.evaluate(self.system.c, self.trend.values)
                self.trend.basis.deduct(self.system.v, self.trend.values, self.rates)
        for slot in range(first, known):
            g_rate[slot] = self.rates[index_of(self.trend, self.working.columns[slot])]
        if new and self.screening is not None:
            self.screening.watch_next(self, self.sums, self.rates)
            self.set_watched(known, self.working.size)
        self.rated = True

    cdef void set_tolerances(self) noexcept nogil:
        """With what rounding the penalty's gradient does to the loss's, through the sums."""
        cdef Py_ssize_t slot
        cdef double norm, size, largest = 0
        for slot in range(self.system.splines.degree + 1, self.working.k):
            norm = self.isolation(slot)
            norm += larger(0, self.point.penalty_curvature[slot]) / norm
            size = larger(fabs(self.point.penalty_gradient[slot]), fabs(self.point.g[slot]))
            largest = larger(largest, size / norm)
        self.tols.update(DBL_EPSILON * sqrt(self.trend.m) * largest)
