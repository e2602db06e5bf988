"""Penalties P(t, rho, eta) on t = |beta|. They hold no parameters, since rho or eta may move."""

from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY, NAN, exp, fabs, log, log1p, pow, sqrt

from sparsepath._core.kernels cimport larger, smaller

cdef int MOST_NEWTON_STEPS = 100  # each search below is monotone, and takes about five


cdef class Penalty:
    """The interface, with the defaults of a convex penalty of one piece."""

    cdef int check(self) except -1 nogil:
        """Raise what a callback has raised. Since then every result has been NaN."""
        return 0

    cdef double value(self, double t, double rho, double eta) noexcept nogil:
        return NAN

    cdef Terms terms(self, double t, int piece, double rho, double eta) noexcept nogil:
        """Derivatives of one piece, continued past its ends; NaN where that is impossible."""
        return Terms(NAN, NAN, NAN, NAN)

    cdef double shrink(self, double a, double pull, double rho, double eta) noexcept nogil:
        """The t >= 0 that minimizes a t^2 / 2 - pull t + P(t); the smaller wins a tie."""
        return NAN

    cdef bint gap(self, double a, double rho, double eta, Gap* gap) noexcept nogil:
        """Whether `shrink` is discontinuous in the pull, and where."""
        return False

    cdef bint narrow(self, double a, double rho, double eta, double limit, Gap* gap) noexcept nogil:
        """The same if t may not exceed a `limit`, which is below the far end of the gap."""
        gap[0] = Gap(0, limit, a * limit / 2 + self.value(limit, rho, eta) / limit)
        return True

    cdef double knot(self, int index, double rho, double eta) noexcept nogil:
        """Where piece `index` ends."""
        return INFINITY

    cdef double elasticity(self, double eta) noexcept nogil:
        """An upper bound on d log(barrier) / d log(rho)."""
        return 1

    cdef double plateau(self, double rho, double eta) noexcept nogil:
        """A curvature above which the barrier no longer grows."""
        return INFINITY

    cdef double kink(self, double rho, double eta) noexcept nogil:
        """P'(0)."""
        return rho

    cdef int piece(self, double t, double rho, double eta) noexcept nogil:
        cdef int index = 0
        while index < self.knots and t > self.knot(index, rho, eta):
            index += 1
        return index

    cdef double barrier(self, double a, double rho, double eta) noexcept nogil:
        """The gradient size below which a coefficient stays zero: inf_t a t / 2 + P(t) / t.

        If a falls, this falls by no more than the square root of the same factor.
        """
        cdef Gap gap
        if self.gap(a, rho, eta, &gap):
            return smaller(gap.pull, self.kink(rho, eta))
        return self.kink(rho, eta)


cdef class ElasticNet(Penalty):
    """rho ((eta - 1) t^2 / 2 + (2 - eta) t); the lasso at eta = 1."""

    cdef double value(self, double t, double rho, double eta) noexcept nogil:
        return rho * t * ((eta - 1) * t / 2 + (2 - eta))

    cdef Terms terms(self, double t, int piece, double rho, double eta) noexcept nogil:
        cdef double unit = (eta - 1) * t + (2 - eta)
        return Terms(rho * unit, rho * (eta - 1), unit, rho * (t - 1))

    cdef double shrink(self, double a, double pull, double rho, double eta) noexcept nogil:
        return larger(0, pull - rho * (2 - eta)) / (a + rho * (eta - 1))

    cdef double kink(self, double rho, double eta) noexcept nogil:
        return rho * (2 - eta)


cdef class FirstPower(ElasticNet):
    """The lasso as a member of the power family."""

    cdef Terms terms(self, double t, int piece, double rho, double eta) noexcept nogil:
        return Terms(rho, 0, 1, rho * (1 + log(t)) if rho > 0 else 0)


cdef inline double power_of(double t, double exponent) noexcept nogil:
    """pow, which the usual exponents do not need."""
    cdef double size = fabs(exponent), root
    if not (size == 0.5 or size == 0.25 or size == 0.75):
        return pow(t, exponent)
    root = sqrt(t)
    if size != 0.5:
        root = sqrt(root) * (root if size == 0.75 else 1)
    return root if exponent > 0 else 1 / root


cdef class Power(Penalty):
    """rho t^eta, for eta on one side of 1."""

    cdef double value(self, double t, double rho, double eta) noexcept nogil:
        return rho * power_of(t, eta)

    cdef Terms terms(self, double t, int piece, double rho, double eta) noexcept nogil:
        cdef double power = power_of(t, eta - 1), first
        if rho == 0:
            return Terms(0, 0, eta * power, 0)
        if t == 0 and eta > 1:
            return Terms(0, 2 * rho if eta == 2 else INFINITY, 0, 0)
        first = rho * eta * power
        cdef double by_eta = rho * power * (1 + eta * log(t)) if self.eta_moves else 0
        return Terms(first, first * (eta - 1) / t, eta * power, by_eta)

    cdef double shrink(self, double a, double pull, double rho, double eta) noexcept nogil:
        cdef Gap gap
        cdef double t = pull / a, first, step
        if rho == 0 or pull <= 0:
            return larger(0, t)
        if eta == 2:
            return pull / (a + 2 * rho)
        if eta > 1:
            t = smaller(t, pow(pull / (rho * eta), 1 / (eta - 1)))
        elif not self.value(t, rho, eta) < pull * t / 2:  # else t itself beats 0
            if self.gap(a, rho, eta, &gap) and pull <= gap.pull:
                return 0
        # a t + P'(t) is convex in log t, so Newton in log t descends to the root from above.
        for _ in range(MOST_NEWTON_STEPS):
            if t < DBL_MIN:
                return 0
            first = rho * eta * power_of(t, eta - 1)
            step = (a * t + first - pull) / (a * t + (eta - 1) * first)
            t *= exp(-step) if step > 1e-3 else 1 - step * (1 - step / 2)
            if not fabs(step) > 1e-9:  # convergence is quadratic
                break
        return t

    cdef bint gap(self, double a, double rho, double eta, Gap* gap) noexcept nogil:
        if eta >= 1 or rho == 0:
            return False
        gap.low = 0
        gap.high = pow(2 * rho * (1 - eta) / a, 1 / (2 - eta))
        gap.pull = a * gap.high * (2 - eta) / (2 * (1 - eta))
        return True

    cdef double elasticity(self, double eta) noexcept nogil:
        return 1 / (2 - eta) if eta < 1 else 1

    cdef double kink(self, double rho, double eta) noexcept nogil:
        return INFINITY if eta < 1 and rho > 0 else 0


cdef class Log(Penalty):
    """rho log(1 + t / c), with c = eta."""

    cdef double shift(self, double rho, double eta) noexcept nogil:
        return eta

    cdef double value(self, double t, double rho, double eta) noexcept nogil:
        return rho * log1p(t / self.shift(rho, eta)) if rho > 0 else 0

    cdef Terms terms(self, double t, int piece, double rho, double eta) noexcept nogil:
        cdef double inverse = 1 / (eta + t) if eta + t > 0 else NAN
        cdef double second = -rho * inverse * inverse
        return Terms(rho * inverse, second, inverse, second)

    cdef double shrink(self, double a, double pull, double rho, double eta) noexcept nogil:
        if pull <= self.barrier(a, rho, eta):
            return 0
        # The larger root of (t - b)(t + c) + rho / a, in the form that does not cancel.
        cdef double b = pull / a, c = self.shift(rho, eta)
        cdef double root = sqrt(larger(0, (b + c) * (b + c) - 4 * rho / a))
        return (b - c + root) / 2 if b >= c else larger(0, 2 * (b * c - rho / a) / (c - b + root))

    cdef bint gap(self, double a, double rho, double eta, Gap* gap) noexcept nogil:
        cdef double c = self.shift(rho, eta), area, value, step
        cdef double goal = sqrt(rho / a) / c
        if not goal > 1 + 4 * DBL_EPSILON:
            return False
        # With x = high / c, solve x / sqrt(2 (log(1 + x) - x / (1 + x))) = goal. The left side
        # is concave and starts as 1 + 2 x / 3. The pull is stationary in x, so it is exact even
        # where that tangent has to do.
        cdef double x = 1.5 * (goal - 1)
        for _ in range(MOST_NEWTON_STEPS if x > 1e-4 else 0):
            area = 2 * (log1p(x) - x / (1 + x))
            value = x / sqrt(area)
            step = (goal - value) / (value * (1 / x - x / ((1 + x) * (1 + x) * area)))
            x += step
            if not step > 1e-7 * x:
                break
        gap.low, gap.high = 0, c * x
        gap.pull = a * gap.high / 2 + rho * log1p(x) / gap.high
        return True

    cdef double plateau(self, double rho, double eta) noexcept nogil:
        return rho / self.shift(rho, eta) ** 2 if rho > 0 else 0

    cdef double kink(self, double rho, double eta) noexcept nogil:
        return rho / eta


cdef class ContinuousLog(Log):
    """The log penalty with c = sqrt(rho)."""

    cdef double shift(self, double rho, double eta) noexcept nogil:
        return sqrt(rho)

    cdef Terms terms(self, double t, int piece, double rho, double eta) noexcept nogil:
        if rho == 0:
            return Terms(0, 0, 1 / t, 0)
        cdef Terms terms = Log.terms(self, t, piece, rho, sqrt(rho))
        return Terms(terms.first, terms.second, terms.by_rho + terms.by_eta / (2 * sqrt(rho)), 0)

    cdef double elasticity(self, double eta) noexcept nogil:
        return 0.5

    cdef double kink(self, double rho, double eta) noexcept nogil:
        return sqrt(rho)


cdef class MCP(Penalty):
    """rho t - t^2 / (2 eta) up to eta rho, then constant."""

    cdef double value(self, double t, double rho, double eta) noexcept nogil:
        t = smaller(t, eta * rho)
        return t * (rho - t / (2 * eta))

    cdef Terms terms(self, double t, int piece, double rho, double eta) noexcept nogil:
        if piece == 1:
            return Terms(0, 0, 0, 0)
        return Terms(rho - t / eta, -1 / eta, 1, t / (eta * eta))

    cdef double shrink(self, double a, double pull, double rho, double eta) noexcept nogil:
        if pull <= self.barrier(a, rho, eta):
            return 0
        return pull / a if pull >= a * eta * rho else (pull - rho) / (a - 1 / eta)

    cdef bint gap(self, double a, double rho, double eta, Gap* gap) noexcept nogil:
        if a * eta > 1 or rho == 0:
            return False
        gap.low, gap.high = 0, rho * sqrt(eta / a)
        gap.pull = a * gap.high
        return True

    cdef double knot(self, int index, double rho, double eta) noexcept nogil:
        return eta * rho

    cdef double plateau(self, double rho, double eta) noexcept nogil:
        return 1 / eta


cdef class SCAD(Penalty):
    """The lasso up to rho, then a slope that falls linearly to 0 at eta rho."""

    cdef double value(self, double t, double rho, double eta) noexcept nogil:
        t = smaller(t, eta * rho)
        cdef double excess = larger(0, t - rho)
        return rho * t - excess * excess / (2 * (eta - 1))

    cdef Terms terms(self, double t, int piece, double rho, double eta) noexcept nogil:
        cdef double inverse = 1 / (eta - 1)
        if piece == 1:
            return Terms(
                (eta * rho - t) * inverse, -inverse, eta * inverse, (t - rho) * inverse * inverse
            )
        return Terms(rho, 0, 1, 0) if piece == 0 else Terms(0, 0, 0, 0)

    cdef double shrink(self, double a, double pull, double rho, double eta) noexcept nogil:
        cdef Gap gap
        if self.gap(a, rho, eta, &gap):
            return pull / a if pull > gap.pull else larger(0, pull - rho) / a
        if pull <= (1 + a) * rho:
            return larger(0, pull - rho) / a
        if pull >= a * eta * rho:
            return pull / a
        return (pull * (eta - 1) - eta * rho) / (a * (eta - 1) - 1)

    cdef bint gap(self, double a, double rho, double eta, Gap* gap) noexcept nogil:
        if a * (eta - 1) > 1 or rho == 0:
            return False
        # The flat piece's minimum ties with the lasso piece's, or with 0.
        cdef double ratio = a * (eta + 1)
        gap.pull = rho * ((1 + ratio) / 2 if ratio > 1 else sqrt(ratio))
        gap.low, gap.high = larger(0, gap.pull - rho) / a, gap.pull / a
        return True

    cdef bint narrow(self, double a, double rho, double eta, double limit, Gap* gap) noexcept nogil:
        # The limit ties with the lasso piece's minimum, or else with 0.
        cdef double saved = larger(0, rho * limit - self.value(limit, rho, eta))
        cdef double low = limit - sqrt(2 * saved / a)
        if low <= 0:
            return Penalty.narrow(self, a, rho, eta, limit, gap)
        gap[0] = Gap(low, limit, rho + a * low)
        return low < limit and rho < limit

    cdef double knot(self, int index, double rho, double eta) noexcept nogil:
        return rho if index == 0 else eta * rho

    cdef double plateau(self, double rho, double eta) noexcept nogil:
        return 1 / (eta + 1)


cdef class Ridged(Penalty):
    """Another penalty at share * rho, plus (1 - share) rho t^2 / 2, which adds to the curvature."""

    cdef Penalty inner
    cdef double share

    def __cinit__(self, Penalty inner, double share):
        self.inner, self.share, self.knots, self.ridged = inner, share, inner.knots, True

    cdef double value(self, double t, double rho, double eta) noexcept nogil:
        return self.inner.value(t, self.share * rho, eta) + (1 - self.share) * rho * t * t / 2

    cdef Terms terms(self, double t, int piece, double rho, double eta) noexcept nogil:
        cdef Terms terms = self.inner.terms(t, piece, self.share * rho, eta)
        cdef double rest = 1 - self.share
        return Terms(
            terms.first + rest * rho * t, terms.second + rest * rho,
            self.share * terms.by_rho + rest * t, terms.by_eta,
        )

    cdef double shrink(self, double a, double pull, double rho, double eta) noexcept nogil:
        return self.inner.shrink(a + (1 - self.share) * rho, pull, self.share * rho, eta)

    cdef bint gap(self, double a, double rho, double eta, Gap* gap) noexcept nogil:
        return self.inner.gap(a + (1 - self.share) * rho, self.share * rho, eta, gap)

    cdef bint narrow(self, double a, double rho, double eta, double limit, Gap* gap) noexcept nogil:
        return self.inner.narrow(a + (1 - self.share) * rho, self.share * rho, eta, limit, gap)

    cdef double knot(self, int index, double rho, double eta) noexcept nogil:
        return self.inner.knot(index, self.share * rho, eta)

    cdef double elasticity(self, double eta) noexcept nogil:
        return self.inner.elasticity(eta) + 0.5  # a barrier grows as the root of a, at most

    cdef double plateau(self, double rho, double eta) noexcept nogil:
        return self.inner.plateau(self.share * rho, eta)

    cdef double kink(self, double rho, double eta) noexcept nogil:
        return self.inner.kink(self.share * rho, eta)


cdef Penalty make_penalty(object name, double eta, bint eta_moves):
    """The lasso's eta must be 1. The power penalty's eta must stay on its side of 1.

    A user's penalty has no name, but an object that compiles it. One with a ridge part has a pair:
    the name, and the share of rho that goes to it.
    """
    cdef Penalty penalty
    if type(name) is tuple:
        penalty = Ridged(make_penalty(name[0], eta, eta_moves), name[1])
    elif not isinstance(name, str):
        penalty = name.compile()
    elif name in ("lasso", "elastic_net"):
        penalty = ElasticNet()
        penalty.convex = True
        penalty.linear = eta == 1 and not eta_moves
        penalty.smooth = eta == 2 and not eta_moves
        penalty.elastic = eta < 2 and not eta_moves
    elif name == "power":
        penalty = Power() if eta != 1 else FirstPower()
        penalty.convex, penalty.linear, penalty.elastic = eta >= 1, eta == 1, eta == 1
        penalty.smooth = penalty.infinite_curvature_at_zero = eta > 1
    elif name in ("log", "continuous_log"):
        penalty = Log() if name == "log" else ContinuousLog()
    elif name in ("mcp", "scad"):
        penalty = MCP() if name == "mcp" else SCAD()
        penalty.knots = 1 if name == "mcp" else 2
        penalty.linear = not eta_moves
    else:
        raise ValueError(f"unknown penalty {name!r}")
    penalty.eta_moves = eta_moves
    return penalty
