"""Refit a support, with its signs held, at the rho that the prior itself estimates.

Newton steps in theta alternate with updates of rho. A penalized coefficient that reaches 0 leaves.
One that reaches a bound is pinned there, until its gradient points away.

A group of many dimensions would set rho by itself, and leave the others a prior that does not suit
them. So it has a level of its own, as a random effect has its own variance.
"""

cimport cython
from libc.math cimport INFINITY, NAN, fabs, log, sqrt
from libc.stdlib cimport qsort
from libc.string cimport memcpy, memset

from sparsepath._core.hyperprior cimport LARGE_EFFECT, typical
from sparsepath._core.kernels cimport larger, simd, smaller
from sparsepath._core.polar cimport length as norm_of
from sparsepath._core.prior cimport dimension_of, total_dimension
from sparsepath._core.subhessian cimport PIN

cdef int MOST_STEPS = 200  # beside those that drop a coefficient; about five are usual
cdef int MOST_HALVINGS = 60
cdef double SUFFICIENT = 1e-4  # Armijo's share of the predicted gain
cdef double ROUNDING = 1e-9  # of the objective, relative
cdef double CLEAR = 3  # standard errors: the least size at which the first rho is estimated
cdef Py_ssize_t FEWEST_TO_LAG = 32
cdef double STEP_EFFORT = 8  # per entry of the members' columns
cdef double SLOW = 0.3  # share of the slope; if a step leaves more, a lagging factor is renewed
cdef double LEAST_VARIANCE = 0.05  # of the prior of a group with its own level, in squared errors
cdef Py_ssize_t MANY_ZEROS = 32
cdef double GOOD_ENOUGH = 1e-4  # an error that rounding may stop at, whatever the tolerance


cdef int by_value(const void* a, const void* b) noexcept nogil:
    cdef double x = (<const double*>a)[0], y = (<const double*>b)[0]
    return (x > y) - (x < y)


@cython.final
cdef class Refit:
    def __cinit__(self, Subhessian hessian):
        cdef Submodel model = hessian.model
        self.hessian, self.laplace, self.model = hessian, hessian.laplace, model
        self.step, self.origin = model.arena.doubles(model.pool), model.arena.doubles(model.pool)
        self.diagonal = model.arena.doubles(model.pool)
        self.effects = model.arena.doubles(model.pool)
        self.given_factors = model.arena.doubles(model.pool)
        memcpy(self.given_factors, model.factors, model.pool * sizeof(double))
        self.pinned = <bint*>model.arena.doubles(model.pool)

    cdef double objective(self) noexcept nogil:
        return self.laplace.objective(self.model.deviance, self.model.penalized())

    cdef double dispersion(self) noexcept nogil:
        cdef Py_ssize_t d = self.model.free + total_dimension(self.model.penalized())
        return self.laplace.dispersion(self.model.deviance, d)

    cdef void list_norms(self, bint curved) noexcept nogil:
        """Those of the penalized groups, in `effects`; under the mean curvature, if `curved`."""
        cdef Py_ssize_t j, i = self.model.free, count = 0
        cdef double unit = 1
        while i < self.model.k:
            j = self.model.members[i]
            if curved and not count:
                unit = sqrt(self.model.typical_curvature(j)) / self.model.typical_norm(j)
            self.effects[count] = unit * self.model.typical_norm(j)
            i, count = i + self.model.width(i), count + 1

    cdef Coefficients widened(self) noexcept nogil:
        """The sizes from which to estimate rho, with the part of det H that a group's u has.

        For the lasso on orthogonal groups, EB is least where t + (K - 1) / (2 t), in standard
        errors, stands for t. Without that, many weak effects would shrink each other away.
        """
        cdef Py_ssize_t i
        cdef Coefficients c = self.model.penalized()
        cdef double t, spread, phi
        if c.dimension == NULL:
            return c
        phi = self.dispersion()
        self.list_norms(True)
        for i in range(c.count):
            t, spread = c.theta[i], sqrt((c.dimension[i] - 1) * phi / 2) / self.effects[i]
            self.effects[i] = t + spread * spread / t if t > spread else 2 * spread
        c.theta = self.effects
        return c

    cdef Coefficients sharing(self, Coefficients c) noexcept nogil:
        """Those that have no level of their own. It reuses their arrays."""
        cdef Py_ssize_t g, count = 0
        if c.dimension == NULL:
            return c
        for g in range(c.count):
            if c.dimension[g] < MANY_DIMENSIONS:
                (<double*>c.theta)[count], (<double*>c.factor)[count] = c.theta[g], c.factor[g]
                (<int*>c.dimension)[count], count = c.dimension[g], count + 1
        c.count = count
        return c

    cdef double own_level(self, Py_ssize_t i, int dimension, double phi) noexcept nogil:
        """That at which the group at member i is shrunk as by the normal prior of best evidence.

        With a curvature a and a precision P' / t, its size without shrinkage is t (1 + P' / (a t)).
        """
        cdef Py_ssize_t j = self.model.members[i]
        cdef double a = self.model.typical_curvature(j), ridge = self.hessian.curvature[i]
        cdef double t = norm_of(self.model.width(i), self.model.theta + i)
        cdef double whole = t + t * ridge / a
        cdef double variance = larger(whole * whole / dimension - phi / a, LEAST_VARIANCE * phi / a)
        cdef double largest = self.model.loss.total_weight / self.model.typical_norm(j) ** 2
        if self.model.loss.natural_scale:
            variance = smaller(variance, LARGE_EFFECT * LARGE_EFFECT * largest)
        cdef double slope = whole * a * phi / (a * variance + phi)
        return self.model.factor[i] * self.laplace.rho * slope / (ridge * t)

    cdef double estimate(self, Coefficients c, double guess, bint is_fitted) noexcept nogil:
        """rho for these sizes of the groups. Sets the other levels.

        If the model `is_fitted` at the guess, the hyperprior and the present levels count too.
        """
        cdef Py_ssize_t g, i = self.model.free
        cdef double one = 1, rho = 0, phi = self.laplace.dispersion(
            self.model.deviance, self.model.free + total_dimension(c)
        )
        cdef double* levels = self.diagonal
        self.moved = 0
        if is_fitted and c.dimension != NULL:
            self.hessian.penalize()
        for g in range(c.count if c.dimension != NULL else 0):
            levels[i] = 0
            if c.dimension[g] >= MANY_DIMENSIONS:
                if is_fitted:
                    levels[i] = self.own_level(i, c.dimension[g], phi)
                else:
                    levels[i] = self.laplace.prior.estimate_rho(
                        Coefficients(1, c.theta + g, &one, c.dimension + g), guess, phi
                    )
                rho = levels[i] / self.given_factors[self.model.members[i]]
                self.moved = larger(self.moved, fabs(log(levels[i] / (guess * c.factor[g]))))
            i += self.model.width(i)
        c = self.sharing(c)
        if c.count:
            rho = self.laplace.prior.estimate_rho(c, guess, phi)
            rho = larger(rho, self.rho_of_effect(LARGE_EFFECT)) if is_fitted else rho
        for i in range(self.model.free, self.model.k if c.dimension != NULL else 0):
            if self.model.width(i) and levels[i] > 0:
                self.model.set_factor(i, levels[i] / rho)
        return rho

    cdef void recover_levels(self) noexcept nogil:
        """Those of a fit that has been restored, at which its groups' sizes are stationary."""
        cdef Py_ssize_t i, width
        cdef double share
        if self.model.widest == 1:
            return
        self.hessian.penalize()
        for i in range(self.model.free, self.model.k):
            width = self.model.width(i)
            if width + self.model.hidden(self.model.members[i]) >= MANY_DIMENSIONS:
                share = -simd.dot(width, self.hessian.way + i, self.model.g + i)
                share /= simd.dot(width, self.hessian.way + i, self.hessian.gradient + i)
                self.model.set_factor(i, self.model.factor[i] * (share if share > 0 else 1))

    cdef double rho_of_effect(self, double effect) noexcept nogil:
        """The estimate if each member moved the link by this much per standard deviation, or 0."""
        cdef Coefficients c = self.model.penalized()
        if not (c.count and self.model.loss.natural_scale):
            return 0
        self.list_norms(False)
        cdef double phi = self.dispersion()
        c = self.sharing(typical(c, self.effects, self.model.loss, self.model.link, effect))
        return self.laplace.prior.estimate_rho(c, self.laplace.rho, phi) if c.count else 0

    cdef void start_rho(self) noexcept nogil:
        """Start rho low: coefficients that the path has shrunk would ask for a rho that kills."""
        cdef Py_ssize_t i
        cdef Coefficients c = self.model.penalized()
        cdef double phi = self.dispersion()
        self.list_norms(True)
        for i in range(c.count):
            self.step[i] = larger(
                fabs(c.theta[i]), CLEAR * sqrt(phi * dimension_of(c, i)) / self.effects[i]
            )
        c.theta = self.step
        if c.count:
            self.laplace.rho = self.estimate(c, phi / self.step[0], False)

    cdef bint has_free_signs(self) noexcept nogil:
        """Whether the unpenalized members have, and no column has another bound."""
        cdef Py_ssize_t i
        for i in range(self.model.free):
            if self.model.positive[self.model.members[i]]:
                return False
        return not self.model.bounded

    cdef bint may_lag(self) noexcept nogil:
        """Whether a few more steps with the factor of an earlier point cost less than a new one."""
        return (
            self.model.k >= FEWEST_TO_LAG and self.laplace.prior.penalty.convex
            and self.has_free_signs()
            and not self.hessian.factor.constant and self.hessian.factor.is_near()
        )

    cdef double newton_step(self, bint lagging) except? -1 nogil:
        """Set Newton's step, and return its decrement, or NaN if the columns are dependent."""
        cdef Py_ssize_t i, k = self.model.k
        self.hessian.penalize()
        for i in range(k):
            self.diagonal[i] = self.hessian.curvature[i]
            self.step[i] = -self.model.g[i] - self.hessian.gradient[i]
            if self.pinned[self.model.members[i]]:
                self.diagonal[i] = PIN * self.model.design.norm[self.model.members[i]] ** 2
                self.step[i] = 0
        lagging = lagging and self.hessian.factor.follow(self.diagonal)
        if not (lagging or self.hessian.factor.update(self.diagonal)):
            self.hessian.drop_concavity()  # a concave penalty lies below its tangent
            for i in range(k):
                self.diagonal[i] = larger(0, self.diagonal[i])
            if not self.hessian.factor.update(self.diagonal):
                return NAN
        memcpy(self.origin, self.step, k * sizeof(double))
        self.hessian.factor.cholesky.solve(self.step)
        for i in range(k):
            self.step[i] *= not self.pinned[self.model.members[i]]
        return simd.dot(k, self.origin, self.step)

    cdef bint shed(self) noexcept nogil:
        """If the step takes very many members through zero, go as far as removes half of those."""
        cdef Py_ssize_t i, count = 0, k = self.model.k
        cdef double* theta = self.model.theta
        cdef double* shares = self.diagonal
        for i in range(self.model.free, k):
            shares[count] = -theta[i] / self.step[i]
            count += 0 <= shares[count] <= 1
        if count < MANY_ZEROS or self.model.widest > 1 or not self.has_free_signs():
            return False
        qsort(shares, count, sizeof(double), by_value)
        cdef double share = shares[count // 2], before = self.objective()
        for i in range(k):
            self.origin[i], theta[i] = theta[i], theta[i] + share * self.step[i]
            theta[i] *= i < self.model.free or theta[i] * self.origin[i] > 0
        self.model.evaluate()
        if not self.objective() < before:
            memcpy(theta, self.origin, k * sizeof(double))
            self.model.evaluate()
            return False
        for i in range(k - 1, self.model.free - 1, -1):
            if theta[i] == 0:
                self.model.remove(i)
        return True

    cdef bint has_misled(self, double decrement) noexcept nogil:
        """Whether the slope along the whole step that was just taken is still large."""
        cdef Py_ssize_t k = self.model.k
        self.hessian.penalize()
        cdef double slope = simd.dot(k, self.step, self.model.g)
        return not fabs(slope + simd.dot(k, self.step, self.hessian.gradient)) < SLOW * decrement

    cdef double room(self, Py_ssize_t i) noexcept nogil:
        """The share of the step that takes a group to zero along its u, or a member to a bound."""
        cdef Py_ssize_t width = self.model.width(i)
        cdef const double* theta = self.model.theta + i
        if width == 1:
            return fabs((self.model.bound(i, self.step[i]) - theta[0]) / self.step[i])
        cdef double fall = -simd.dot(width, theta, self.step + i)
        return simd.dot(width, theta, theta) / fall if fall > 0 else INFINITY

    cdef double move(self, double decrement) noexcept nogil:
        """Go along the step, up to the first zero or bound. Returns the share taken, or NaN."""
        cdef Py_ssize_t i, blocker = -1, k = self.model.k
        cdef double* theta = self.model.theta
        cdef double length = 1, before = self.objective()
        cdef double room, end = 0
        for i in range(k):
            self.origin[i], room = theta[i], self.room(i)
            if room <= length:
                length, blocker = room, i
                end = self.model.bound(i, self.step[i]) if self.model.width(i) == 1 else 0
        for _ in range(MOST_HALVINGS):
            for i in range(k):
                theta[i] = self.origin[i] + length * self.step[i]
            if blocker >= 0:
                memset(theta + blocker, 0, self.model.width(blocker) * sizeof(double))
                theta[blocker] = end
            self.model.evaluate()
            if self.objective() <= (
                before + ROUNDING * fabs(before) - SUFFICIENT * length * decrement
            ):
                break
            length, blocker = length / 2, -1
        else:
            return NAN
        if blocker >= self.model.free and end == 0:
            self.model.remove(blocker)
        elif blocker >= 0:
            self.pinned[self.model.members[blocker]] = True
        return length if blocker < 0 else smaller(length, 0.5)

    cdef bint release(self) noexcept nogil:
        """Free the pinned members whose gradient points away from their bound."""
        cdef Py_ssize_t i, j
        cdef double slope
        cdef bint found = False
        if self.model.bounded:
            self.hessian.penalize()
        for i in range(self.model.k):
            j, slope = self.model.members[i], self.model.g[i] + self.hessian.gradient[i]
            if self.pinned[j] and (slope < 0) == (self.model.theta[i] <= self.model.lower[j]):
                self.pinned[j], found = slope == 0, found or slope != 0
        return found

    cdef int run(self, double tolerance, bint tune, Py_ssize_t fewest=0) except -1 nogil:
        """Returns whether theta, in standard errors, and log(rho) if `tune`, have settled.

        Or SHEDDING, if it pauses with rho tuned and fewer than `fewest` members left.
        """
        cdef Py_ssize_t i, k
        cdef double decrement, length, rho, error, before = INFINITY
        cdef bint lagging, slow = False
        cdef Coefficients c
        for i in range(self.model.k):
            self.pinned[self.model.members[i]] = self.model.is_held(i)
        for _ in range(MOST_STEPS + self.model.k * (1 + self.model.bounded)):
            if self.model.k < fewest and before < INFINITY:
                return SHEDDING
            self.model.spend(<double>self.model.k * self.model.loss.n * STEP_EFFORT)
            lagging = not slow and self.may_lag()
            decrement = self.newton_step(lagging)
            k = self.model.k
            if decrement >= 0 and self.shed():
                continue
            length = self.move(decrement) if decrement >= 0 else NAN
            if length != length and not lagging:
                return False
            slow = lagging and self.model.k == k and (length != 1 or self.has_misled(decrement))
            if length != length:
                memcpy(self.model.theta, self.origin, k * sizeof(double))
                self.model.evaluate()
            if not length == 1:
                continue
            error, c = sqrt(decrement / self.dispersion()), self.widened()
            if tune and c.count:
                rho = self.estimate(c, self.laplace.rho, True)
                error = larger(larger(error, self.moved), fabs(log(rho / self.laplace.rho)))
                self.laplace.rho = rho
            if self.release():
                error = INFINITY
            if error <= tolerance or (before <= error <= GOOD_ENOUGH and not lagging):
                return True
            before = error
        return before <= GOOD_ENOUGH
