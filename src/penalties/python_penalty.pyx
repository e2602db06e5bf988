"""A user's penalty. Its threshold and its prior's constant are found numerically.

It is convex, or concave with a rising P'', so that thresholding skips at most one gap, from 0.
"""

cimport cython
from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, NAN, exp, expm1, fabs, isfinite, log, sqrt
from libc.string cimport memcpy

from sparsepath._core.kernels cimport clip, larger, simd
from sparsepath._core.memory cimport Arena, address
from sparsepath._core.penalty cimport Gap, Penalty, Terms
from sparsepath._core.prior cimport Prior

cdef int MOST_STEPS = 100  # enough to bisect the whole range of a double's logarithm
cdef double LONGEST_STEP = 30  # in log t
# Newton's last step in log t; its square is the error. The gap's pull is stationary in t.
cdef double ROOT_STEP = 1e-8, GAP_STEP = 1e-6
# A curvature this close to -P''(0) has a gap that only rounding would show. Leaving it out
# changes the barrier by the square of this share.
cdef double NARROWEST_GAP = 1e-5
cdef double RHO_STEP = 1e-5  # relative, of a central difference


cdef struct Bracket:
    double t, low, high


cdef bint advance(Bracket* bracket, double value, double slope, double tolerance) noexcept nogil:
    """Newton's step in log t on a function that rises through 0. Returns whether it is the last."""
    cdef double step = -value / slope, t = bracket.t
    if value < 0:
        bracket.low = t
    else:
        bracket.high = t
    if not 0 < slope < INFINITY:
        step = 1 if value < 0 else -1
    bracket.t = t * exp(clip(step, -LONGEST_STEP, LONGEST_STEP))
    if fabs(step) <= tolerance:
        return True
    if not bracket.low < bracket.t < bracket.high:
        bracket.t = sqrt(bracket.low) * sqrt(bracket.high)
    return not bracket.high > bracket.low * (1 + tolerance * tolerance)


@cython.final
cdef class PythonPenalty(Penalty):
    """`function(order, t, rho)` returns that derivative in t."""

    cdef object function, error
    cdef bint failed, proportional
    cdef double growth
    cdef double origin_rho, origin_first, origin_second  # the derivatives at t = 0
    cdef double last_high

    def __cinit__(self, function, bint convex, bint smooth, bint proportional, double growth):
        self.function, self.proportional, self.growth = function, proportional, growth
        self.convex, self.smooth, self.infinite_curvature_at_zero = convex, smooth, smooth
        self.last_high = 1

    cdef double call(self, int order, double t, double rho) noexcept nogil:
        if not self.failed:
            with gil:
                try:
                    return self.function(order, t, rho)
                except BaseException as error:  # the solver's inner loops cannot pass it on
                    self.error, self.failed = error, True
        return NAN

    cdef int check(self) except -1 nogil:
        if self.failed:
            with gil:
                raise self.error
        return 0

    cdef double value(self, double t, double rho, double eta) noexcept nogil:
        return self.call(0, t, rho) if t != 0 and rho > 0 else 0

    cdef double kink(self, double rho, double eta) noexcept nogil:
        """Also sets `origin_second`."""
        if rho != self.origin_rho:
            self.origin_rho, self.origin_first, self.origin_second = rho, rho, 0
            if 0 < rho < INFINITY:
                self.origin_first, self.origin_second = self.call(1, 0, rho), self.call(2, 0, rho)
            if self.origin_second != self.origin_second:
                self.origin_second = INFINITY if self.convex else -INFINITY
        return self.origin_first

    cdef double first_at(self, double t, double rho) noexcept nogil:
        """Continued below 0 by its tangent."""
        if t > 0:
            return self.call(1, t, rho)
        cdef double kink = self.kink(rho, 0)
        return kink + t * self.origin_second if isfinite(self.origin_second) else kink

    cdef Terms terms(self, double t, int piece, double rho, double eta) noexcept nogil:
        if rho == 0:
            return Terms(0, 0, 0, 0)
        cdef double slope = self.first_at(t, rho), by_rho = slope / rho
        cdef double second = self.call(2, t, rho) if t > 0 else self.origin_second
        if not self.proportional:
            by_rho = self.first_at(t, rho * (1 + RHO_STEP)) - self.first_at(t, rho * (1 - RHO_STEP))
            by_rho /= 2 * RHO_STEP * rho
        return Terms(slope, second, by_rho, 0)

    cdef double shrink(self, double a, double pull, double rho, double eta) noexcept nogil:
        # Solve a t + P'(t) - base = pull - base in logs, where both sides are nearly powers of t.
        cdef Gap gap
        cdef Bracket bracket = Bracket(pull / a, 0, pull / a)
        cdef double t, rise, base = 0
        if rho == 0:
            return larger(0, pull / a)
        if self.gap(a, rho, eta, &gap):
            bracket.low = gap.high * (1 - GAP_STEP)
        else:
            base = gap.pull = self.kink(rho, eta)
        if not pull > gap.pull:
            return 0
        for _ in range(MOST_STEPS):
            t = bracket.t
            if t < DBL_MIN:
                return 0
            rise = larger(0, a * t + (self.call(1, t, rho) - base))
            if advance(
                &bracket, log(rise / (pull - base)), t * (a + self.call(2, t, rho)) / rise,
                ROOT_STEP,
            ):
                break
        return bracket.t

    cdef bint gap(self, double a, double rho, double eta, Gap* gap) noexcept nogil:
        # The far end minimizes a t / 2 + P / t, so there a t^2 / 2 = P - t P'.
        cdef Bracket bracket = Bracket(self.last_high, 0, INFINITY)
        cdef double t = NAN, value = NAN, area
        if self.convex or not a * (1 + NARROWEST_GAP) < self.plateau(rho, eta):
            return False
        for _ in range(MOST_STEPS):
            t = bracket.t
            value = self.call(0, t, rho)
            area = larger(0, value - t * self.call(1, t, rho))
            if area > 0:
                if advance(
                    &bracket, log(a * t / area * t / 2), 2 + t * self.call(2, t, rho) / area * t,
                    GAP_STEP,
                ):
                    break
            elif advance(&bracket, -1, NAN, GAP_STEP):  # so near 0 that it has cancelled
                break
        gap.low, gap.high, gap.pull = 0, bracket.t, a * t / 2 + value / t
        self.last_high = bracket.t if 0 < bracket.t < INFINITY else 1
        return True

    cdef double elasticity(self, double eta) noexcept nogil:
        return self.growth

    cdef double plateau(self, double rho, double eta) noexcept nogil:
        self.kink(rho, eta)
        return larger(0, -self.origin_second)


@cython.final
cdef class TabulatedPrior(Prior):
    """For P = rho p(t), from p at even steps of log t, by the trapezoid rule.

    Beyond the table p goes on as `tail` log t, and the sums are geometric.
    """

    cdef Arena arena
    cdef Py_ssize_t size
    cdef double* table
    cdef double* density
    cdef double first, step, tail
    cdef double ratio, log_total, mean  # the last rho / tau, and its results

    def __cinit__(self, table, double first, double step, double tail):
        self.arena, self.size, self.ratio = Arena(), len(table), NAN
        self.table, self.density = self.arena.doubles(self.size), self.arena.doubles(self.size)
        memcpy(self.table, address(table), self.size * sizeof(double))
        self.first, self.step, self.tail = first, step, tail

    cdef void integrate(self, double ratio) noexcept nogil:
        cdef Py_ssize_t i, last = self.size - 1
        cdef double top = -INFINITY, total = 0
        if ratio == self.ratio:
            return
        self.ratio, self.log_total, self.mean = ratio, INFINITY, INFINITY
        if not ratio * self.tail > 1:
            return
        for i in range(self.size):
            self.density[i] = self.first + i * self.step - ratio * self.table[i]
            top = larger(top, self.density[i])
        for i in range(self.size):
            self.density[i] -= top
        simd.exp(self.size, self.density, self.density)
        for i in range(self.size):
            total += self.density[i]
        cdef double rest = 1 / expm1(self.step * (ratio * self.tail - 1))  # over the last term
        cdef double moment = simd.dot(self.size, self.density, self.table)
        total += self.density[last] * rest
        moment += self.density[last] * rest * (
            self.table[last] + self.step * self.tail * (1 + rest)
        )
        self.log_total, self.mean = top + log(2 * self.step * total), ratio * moment / total

    cdef double log_mass(self, double rho, double tau, int dimension) noexcept nogil:
        self.integrate(rho / tau)
        return self.log_total if dimension == 1 else INFINITY

    cdef double energy(self, double rho, double tau, int dimension) noexcept nogil:
        self.integrate(rho / tau)
        return self.mean

    cdef double least_ratio(self) noexcept nogil:
        return 1 / self.tail
