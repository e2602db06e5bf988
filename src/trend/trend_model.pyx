"""One trend at a time: its values, its evidence, and its refit. piecewise.pyi describes them."""

from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY, M_PI, fabs, isfinite, log
from libc.stdint cimport int32_t
from libc.string cimport memcpy

from sparsepath._core.banded_hessian cimport BandedHessian
from sparsepath._core.descent cimport Descent
from sparsepath._core.design cimport INTERCEPT
from sparsepath._core.kernels cimport larger
from sparsepath._core.knot_fit cimport KnotFit
from sparsepath._core.line_search cimport SETTLED
from sparsepath._core.loss cimport Loss, make_loss
from sparsepath._core.margins cimport Margins
from sparsepath._core.memory cimport address
from sparsepath._core.newton cimport Newton
from sparsepath._core.prior cimport Coefficients, Prior, make_prior
from sparsepath._core.screening cimport Screening
from sparsepath._core.spline_system cimport SplineSystem
from sparsepath._core.trend_design cimport TrendDesign, make_trend_design
from sparsepath._core.trend_state cimport TrendState

import numpy as np

cdef double TOL = 1e-8
cdef double STATIONARY = 1e3  # tolerances; only a point that is this near its solution is polished
cdef double DRIFT = 1e-14  # of the largest value
cdef int MOST_LEVELS = 100  # updates of rho in one refit; about four are usual
# As for other designs: residuals below these shares of the centred and of the given response are
# an exact fit, and a branch ends where H falls below this share of the penalty's concavity.
cdef double EXACT_FIT = 1e-10, GIVEN_ROUNDING = 4 * DBL_EPSILON, FOLD = 1e-2


cdef class Piecewise:
    cdef TrendDesign design
    cdef Loss loss
    cdef TrendState state
    cdef SplineSystem system
    cdef BandedHessian hessian
    cdef Descent descent
    cdef Prior prior
    cdef object factors
    cdef double* ones
    cdef double strength
    cdef bint dispersed
    cdef int order  # slots before this hold the polynomials
    cdef readonly KnotFit knot_fit
    cdef readonly double resolution

    def __cinit__(
        self, columns, y, weights, offset, factors, *, loss, bint dispersed, double strength
    ):
        weights, self.dispersed = weights / strength, dispersed
        self.design = make_trend_design(columns, weights)
        self.loss = make_loss(loss, y, weights, offset, True)
        self.factors, self.strength, self.order = factors, strength, columns.degree + 1
        self.prior = make_prior("lasso", 1)
        self.state = TrendState(self.design, self.loss, factors, factors, TOL)
        self.state.use(self.prior.penalty, 0, 0)
        self.system, self.hessian = self.state.system, BandedHessian(self.state)
        self.descent = Descent(
            Newton(self.hessian), Margins(self.state, False), Screening(self.state, False)
        )
        self.state.working.track(&self.ones, sizeof(double))
        for feature in [INTERCEPT, *np.flatnonzero(factors == 0)]:
            self.state.activate(self.state.watch(feature), 1)
        least = EXACT_FIT * self.loss.y_norm + GIVEN_ROUNDING * self.loss.given_y_norm
        if self.dispersed:
            self.resolution = max(strength * least * least, DBL_MIN / DBL_EPSILON)

    def use(self, penalty, double eta):
        self.prior = make_prior(penalty, eta)
        self.state.use(self.prior.penalty, self.prior.eta, 0)

    cdef void clear(self) noexcept nogil:
        self.state.truncate(self.order)
        self.hessian.size = 0

    cdef int add(self, Py_ssize_t feature, double theta) except -1 nogil:
        cdef Py_ssize_t slot = self.design.indices[feature]
        if slot < self.order:
            self.state.point.set_coefficient(slot, theta)
        elif theta != 0:
            slot = self.state.watch(feature)
            self.state.point.set_coefficient(slot, theta)
            self.state.activate(slot, 1 if theta > 0 else -1)
        return 0

    def load(self, features, values, double intercept, double rho):
        cdef Py_ssize_t i
        cdef const int32_t* feature = <const int32_t*>address(features)
        cdef const double* value = <const double*>address(values)
        self.clear()
        self.state.point.set_rho(rho)
        self.state.point.set_coefficient(0, intercept - self.loss.shift)
        for i in range(len(features)):
            self.add(feature[i], value[i])
        with nogil:
            self.state.theta_error = INFINITY
            self.state.refresh()
        self.state.poll()  # which raises what a callback has

    def export(self):
        cdef Py_ssize_t slot
        coef = np.zeros(self.design.p)
        for slot in range(1, self.state.working.k):
            coef[self.state.working.members[slot].feature] = self.state.point.theta[slot]
        return coef, self.state.point.theta[0] + self.loss.shift, self.state.point.rho

    cdef double* trend(self) noexcept nogil:
        """Z theta, by position."""
        self.design.synthesize(
            self.state.working.k, self.state.working.columns, self.state.point.theta, self.design.values
        )
        return self.design.values

    def values(self):
        cdef Py_ssize_t i
        cdef bint polish = self.state.theta_error <= STATIONARY * self.state.tols.margin
        cdef const double* trend = self.trend()
        result = np.empty(self.design.m)
        cdef double* out = <double*>address(result)
        for i in range(self.design.m):
            out[i] = trend[i] - (self.state.shift[i] if polish else 0)
        self.reround(out)
        return result + self.loss.shift

    cdef int reround(self, double* trend) except -1:
        """Trade the B-splines' rounding, which is rough, for that of the nested sums.

        Differences of the trend then show several times less of it. The sums drift, mostly within
        the span of the B-splines; where more is left than that, the trend stays as it is.
        """
        cdef Py_ssize_t i, m = self.design.m
        cdef double* sums = self.design.values
        cdef double* work = self.design.spare
        if not self.system.factor(self.state, self.state.factor, True):
            return 0
        self.design.integrate(self.state.working.k, self.state.working.columns, self.state.point.theta, sums)
        for i in range(m):
            work[i] = self.system.v[i] * (trend[i] - sums[i])
        self.system.splines.products(work, self.system.c)
        self.state.factor.solve(self.system.c)
        self.system.splines.evaluate(self.system.c, work)
        cdef double size = 0, change = 0
        for i in range(m):
            work[i] += sums[i]
            size, change = larger(size, fabs(trend[i])), larger(change, fabs(work[i] - trend[i]))
        if change <= DRIFT * size:
            memcpy(trend, work, m * sizeof(double))
        return 0

    cdef Coefficients knots(self) noexcept nogil:
        cdef Py_ssize_t slot
        for slot in range(self.state.working.k):
            self.ones[slot] = 1
        return Coefficients(self.state.working.k - self.order, self.state.point.theta + self.order, self.ones)

    cdef double deviance(self) noexcept nogil:
        """On the sum scale, like the rest of empirical Bayes."""
        return self.strength * self.loss.deviance(self.state.point.link) + self.resolution

    def evidence(self):
        cdef Py_ssize_t p, d = self.state.working.k
        cdef Coefficients c = self.knots()
        cdef double rho = self.state.point.rho, strength = self.strength, phi = 1
        cdef double n = strength * self.loss.total_weight
        if (c.count and not rho > 0) or not self.hessian.refactor():
            return INFINITY, phi
        cdef double log_det = d * log(strength) + self.hessian.band.log_det()
        log_det += 2 * self.system.splines.log_jacobian()
        if not self.prior.penalty.convex:
            for p in range(c.count):
                self.system.d[p] *= 1 + FOLD
            if not self.system.refactor(self.state.factor):
                return INFINITY, phi
        cdef double objective = self.deviance() / 2 + strength * self.prior.total_penalty(c, rho)
        if self.dispersed:
            phi = strength * self.prior.temperature(c, rho, objective / strength, n - d)
        cdef double value = objective / phi + self.prior.total_log_mass(c, rho, phi / strength)
        value += (log_det + (n * self.dispersed - d) * log(2 * M_PI * phi)) / 2
        self.state.poll()
        return (value if isfinite(value) else INFINITY), phi

    def freedom(self):
        cdef Py_ssize_t p
        cdef double total = self.state.working.k
        if not self.system.factor(self.state, self.state.factor, True):
            return INFINITY
        self.state.factor.variances(self.system.splines.rows, self.state.step)
        for p in range(self.system.splines.count):
            total -= self.system.d[p] * self.state.step[p]
        return total

    def aim(self):
        if self.knot_fit is None:
            self.knot_fit = KnotFit(self.design)
        self.knot_fit.aim(self.trend(), self.state.point.r, self.state.point.v, self.loss.quadratic)

    cdef int adopt(self) except -1 nogil:
        """Start from the projection's last fit. A row of D is its own feature."""
        cdef Py_ssize_t i, power
        cdef const Py_ssize_t* index = self.knot_fit.splines.knots - self.order
        cdef const double* c = self.knot_fit.c
        self.clear()
        for i in range(self.order, self.knot_fit.splines.size):
            self.add(index[i] - self.order, c[i])
        for i in range(self.knot_fit.splines.size):
            for power in range(self.order):
                self.state.point.set_coefficient(power, self.state.point.theta[power] + self.design.basis.share[power][index[i]] * c[i])
        self.state.evaluate()
        return 0

    cdef int tune(self, double tolerance) except -1 nogil:
        """Alternate between the prior's own rho and the fit at it. Returns whether they settled."""
        cdef Coefficients c
        cdef double rho, phi = 1
        cdef int attempt
        for attempt in range(MOST_LEVELS):
            c, rho = self.knots(), self.state.point.rho
            if self.dispersed:
                phi = self.deviance() / (self.loss.total_weight - self.state.working.k)
            if c.count:
                rho = self.prior.estimate_rho(c, rho if attempt else phi / fabs(c.theta[0]), phi)
            if attempt and fabs(log(rho / self.state.point.rho)) <= tolerance:
                return True
            self.state.point.set_rho(rho)
            if not (0 < rho < INFINITY and self.descent.optimize() == SETTLED):
                return False
        return False

    def refit(self, knots, double tolerance):
        cdef bint settled
        if self.knot_fit.fit(knots) == INFINITY:
            return INFINITY
        with nogil:
            self.state.point.set_rho(1)
            self.adopt()
            settled = self.tune(tolerance)
        self.state.poll()
        return self.evidence()[0] if settled else INFINITY
