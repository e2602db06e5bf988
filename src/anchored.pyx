"""The solver's state and Hessian for a trend, whose columns are all but linearly dependent.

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
from libc.string cimport memcpy

from sparsepath._core.kernels cimport larger, simd, smaller
from sparsepath._core.state cimport Member, prepare_state
from sparsepath._core.trend cimport index_of

cdef double LINK_ROUNDING = 4 * DBL_EPSILON  # of the link's norm, per unit of |theta_j| |h_j|
cdef double LARGEST_LINK_ERROR = 1e-4  # over |y|; more is not put down to rounding
cdef double NOISE_SLACKS = 30  # the slack is at least this many times the slopes' rounding,
cdef double LARGEST_WIDENING = 1e3  # but grows by no more than this factor


@cython.final
cdef class AnchoredState(State):
    cdef double isolation(self, Py_ssize_t slot) noexcept nogil:
        return self.system.isolation[index_of(self.trend, self.columns[slot])]

    cdef void gauge(self) noexcept nogil:
        """Set the members' norms for the current active set.

        Where all columns are active it is the penalty that keeps neighbours from cancelling.
        """
        cdef Py_ssize_t slot
        cdef Member* member
        cdef bint smooth = self.penalty.smooth
        if not smooth and self.gauged == self.system.changes and self.anchored == self.size:
            return
        for slot in range(self.system.splines.degree + 1, self.size):
            member = &self.members[slot]
            member.norm = self.isolation(slot)
            if smooth and slot < self.k:
                member.norm = smaller(
                    member.norm + sqrt(self.bend[slot]), self.design.norm[member.feature]
                )
        self.gauged = self.system.changes

    cdef double anchor(self, const double* mismatch, double* gradient) noexcept nogil:
        """The watched entries of `gradient`: `raw`, after the step that cancels `mismatch`.

        Returns the norm of the change in the residual.
        """
        cdef Py_ssize_t i, slot
        cdef double* change = self.trend.values
        self.system.localize(mismatch)
        self.factor.solve(self.system.c)
        self.system.splines.evaluate(self.system.c, self.shift)
        self.trend.scatter(self.shift, NULL, self.work)
        for i in range(self.n):
            self.work[i] *= self.v[i]
        if self.k < self.size:
            self.trend.analyze(self.work, change)
        for slot in range(self.k, self.size):
            i = index_of(self.trend, self.columns[slot])
            gradient[slot] = self.raw[i] - change[i]
        return self.loss.norm(self.work)

    cdef double defects(self) noexcept nogil:
        """Set all gradients, and return the size of Newton's step, less what theta cannot show."""
        cdef Py_ssize_t i, slot
        cdef double rounding = 0, largest = 0
        if self.system.k != self.k and not self.evaluate():
            return INFINITY
        self.trend.analyze(self.r, self.raw)
        for slot in range(self.k):
            i = index_of(self.trend, self.columns[slot])
            self.g[slot] = self.raw[i]
            rounding += LINK_ROUNDING * fabs(self.theta[slot]) * self.trend.reach[i]
        if State.defects(self) == INFINITY or not self.system.factor(self.factor, True):
            return INFINITY
        self.gauge()
        cdef double size = self.anchor(self.defect, self.g)
        self.anchored = self.size
        self.system.export(self.step)
        for slot in range(self.system.splines.degree + 1, self.k):
            largest = larger(largest, fabs(self.step[slot]) * self.isolation(slot))
        self.measure()
        rounding = smaller(rounding * self.stiffness, LARGEST_LINK_ERROR * self.loss.y_norm)
        self.theta_error = largest * self.stiffness
        if not isfinite(size):
            return INFINITY
        cdef double worst = larger(size - rounding, smaller(size, self.theta_error))
        if worst <= self.acceptable and size > self.target:  # the link can hold what theta cannot
            self.trend.scatter(self.shift, NULL, self.work)
            simd.axpy(self.n, -1, self.work, self.link)
            self.loss.derivatives(self.link, self.r, self.v)
            self.measure()
        return worst

    cdef double refresh(self) noexcept nogil:
        self.system.follow()
        return self.defects() if self.evaluate() else INFINITY

    cdef void gradients(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        if last > self.anchored:
            self.defects()

    cdef void gradient_rates(
        self, Py_ssize_t first, const double* r_rate, double* g_rate
    ) noexcept nogil:
        cdef Py_ssize_t slot
        self.trend.analyze(r_rate, self.raw)
        for slot in range(self.k):
            self.mismatch[slot] = self.raw[index_of(self.trend, self.columns[slot])] - g_rate[slot]
        self.system.factor(self.factor, True)
        self.anchor(self.mismatch, g_rate)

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


@cython.final
cdef class BandedHessian(Hessian):
    """Always factored afresh, which costs less than a product with the columns."""

    def __cinit__(self, AnchoredState state):
        self.system, self.band = state.system, Banded()

    cdef int refactor(self) except -1 nogil:
        cdef Py_ssize_t k = self.state.k
        if k <= self.system.splines.degree:  # the polynomials are orthogonal, and still joining
            return True
        self.factorizations += 1
        cdef bint definite = self.system.factor(self.band, False)
        self.version, self.changes = self.state.version, self.system.changes
        self.size = k if definite else k - 1
        memcpy(self.bend, self.state.bend, k * sizeof(double))
        if not definite:
            self.band.weak_direction(self.system.c)
            self.system.export(self.weak)
        return definite

    cdef int complete(self) except -1 nogil:
        return self.is_current() or self.refactor()

    cdef int verify(self) except -1 nogil:
        return self.complete()

    cdef bint is_current(self) noexcept nogil:
        if self.size != self.state.k or self.changes != self.system.changes:
            return False
        return Hessian.is_current(self)

    cdef void drop(self, Py_ssize_t slot) noexcept nogil:
        self.state.deactivate(slot)
        self.size = 0

    cdef void multiply(self, const double* x, double* out) noexcept nogil:
        self.product(self.state.k, self.state.v, x, out)

    cdef void solve(self, double* x) noexcept nogil:
        self.system.localize(x)
        self.band.solve(self.system.c)
        self.system.export(x)

    cdef void precondition(self, double* x) noexcept nogil:
        """Large bends leave differences of c that cancel, and one refinement restores them."""
        cdef Py_ssize_t i, k = self.state.k
        cdef double* residual = self.spare
        memcpy(residual, x, k * sizeof(double))
        self.solve(x)
        if self.band.stiff:
            self.multiply(x, self.weak)
            for i in range(k):
                residual[i] -= self.weak[i] + self.bend[i] * x[i]
            self.solve(residual)
            simd.axpy(k, 1, residual, x)


cdef AnchoredState make_anchored(
    Trend design, Loss loss, Penalty penalty, const double* up, const double* down, double tol
):
    cdef AnchoredState state = AnchoredState()
    prepare_state(state, design, loss, penalty, up, down, tol)
    state.trend, state.system, state.factor = design, LocalSystem(state), Banded()
    state.raw, state.shift = state.arena.doubles(design.m), state.arena.doubles(design.m)
    state.track(&state.step, sizeof(double))
    state.track(&state.mismatch, sizeof(double))
    return state
