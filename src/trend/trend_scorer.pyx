"""The scorer of a trend, which works in its local basis and so takes O(n) for each model.

The knots of a path come in clusters that slide as rho falls, so its supports are seldom right as
they stand. A proposal may therefore put a knot anywhere. A row of the difference matrix is its own
feature.
"""

cimport cython
from libc.math cimport INFINITY, ceil, fabs, log

from sparsepath._core.descent cimport Descent
from sparsepath._core.hyperprior cimport LARGE_EFFECT, typical
from sparsepath._core.kernels cimport larger
from sparsepath._core.knot_moves cimport KnotMoves
from sparsepath._core.laplace cimport FOLD, Laplace
from sparsepath._core.line_search cimport SETTLED
from sparsepath._core.loss cimport Loss
from sparsepath._core.margins cimport Margins
from sparsepath._core.memory cimport address
from sparsepath._core.newton cimport Newton
from sparsepath._core.path_points cimport PathPoints
from sparsepath._core.prior cimport Coefficients
from sparsepath._core.scorer cimport ADD, DROP, SLIDE, Saved, Schedule, Scorer, Walk
from sparsepath._core.screening cimport Screening
from sparsepath._core.trend_design cimport TrendDesign
from sparsepath._core.trend_model cimport TrendModel
from sparsepath._core.trend_state cimport TrendState

import numpy as np

# See `Walk` and `Schedule`. A bump of degree 2 needs as many knots as the patience allows.
cdef int PATIENCE = 4, MOST_ROUNDS = 20
cdef double GAIN = 1e-3
cdef double SIZE_RATIO = 1.2  # between the sizes of the supports that the path suggests
cdef int MOST_RHO_UPDATES = 100  # in one refit; about four are usual


cdef list ladder(Py_ssize_t top):
    """Sizes from `top` down to 1, ever closer together."""
    sizes = []
    while top > 0:
        sizes.append(top)
        top = min(top - 1, <Py_ssize_t>ceil(top / SIZE_RATIO))
    return sizes


@cython.final
cdef class TrendScorer(Scorer):
    cdef TrendModel model
    cdef TrendState state
    cdef Descent descent
    cdef KnotMoves moves  # the proposal; None until a search begins
    cdef list next_points, next_sizes  # to be proposed, from the end
    cdef double* ones
    cdef double* effects

    def __cinit__(
        self, TrendDesign design, Loss loss, factors, PathPoints points, family, double strength,
        dispersion, double n,
    ):
        """The loss's weights are those of the sum scale, over `strength`."""
        self.setup(loss, Laplace(loss, strength, strength, dispersion, n), points, family)
        self.model = TrendModel(design, loss, factors, self.laplace.prior.penalty, points.eta[0])
        self.state, self.unpenalized, self.room = self.model.state, self.model.order, design.m
        self.descent = Descent(
            Newton(self.model.hessian), Margins(self.state, False), Screening(self.state, False)
        )
        self.state.working.track(&self.ones, sizeof(double))
        self.state.working.track(&self.effects, sizeof(double))

    cdef int use(self, double eta) except -1 nogil:
        Scorer.use(self, eta)
        with gil:
            self.state.use(self.laplace.prior.penalty, eta, 0)
        return 0

    cdef int load(self, Py_ssize_t point) except -1 nogil:
        cdef Py_ssize_t first = self.points.indptr[point]
        return self.model.load(
            self.points.indptr[point + 1] - first, <const int*>self.points.indices + first,
            self.points.values + first, self.points.intercept[point], self.laplace.rho,
        )

    cdef Coefficients penalized(self) noexcept nogil:
        cdef Py_ssize_t i, count = self.state.working.k - self.unpenalized
        for i in range(count):
            self.ones[i] = 1
        return Coefficients(count, self.state.point.theta + self.unpenalized, self.ones, NULL)

    cdef double deviance(self) noexcept nogil:
        return self.laplace.strength * self.loss.deviance(self.state.point.link)

    cdef double log_det(self) except? -1 nogil:
        cdef Py_ssize_t d = self.state.working.k
        if not self.model.hessian.refactor():
            return INFINITY
        cdef double log_det = d * log(self.laplace.strength) + self.model.hessian.band.log_det()
        log_det += 2 * self.state.system.splines.log_jacobian()
        return INFINITY if not self.state.penalty.convex and self.near_fold() else log_det

    cdef int near_fold(self) except -1 nogil:
        """Whether H, just factored, would be indefinite with a little more concavity."""
        cdef Py_ssize_t p
        cdef double* concavity = self.state.system.d
        for p in range(self.state.system.splines.count):
            concavity[p] *= 1 + FOLD
        return not self.state.system.refactor(self.state.factor)

    cdef double current_freedom(self) except? -1 nogil:
        cdef Py_ssize_t p
        cdef double total = self.state.working.k
        if not self.state.system.factor(self.state, self.state.factor, True):
            return INFINITY
        self.state.factor.variances(self.state.system.splines.rows, self.state.step)
        for p in range(self.state.system.splines.count):
            total -= self.state.system.d[p] * self.state.step[p]
        return total

    cdef void save(self, Saved* saved) noexcept nogil:
        """By slot: the intercept, the other polynomials, and the knots in order."""
        cdef Py_ssize_t slot
        saved.count = self.state.working.k
        for slot in range(saved.count):
            saved.columns[slot] = self.state.working.members[slot].feature
            saved.values[slot] = self.state.point.theta[slot] if slot else self.model.intercept()

    cdef int restore(self, const Saved* saved) except -1 nogil:
        self.model.load(
            saved.count - 1, saved.columns + 1, saved.values + 1, saved.values[0], saved.rho
        )
        self.propose_current()
        return 0

    cdef tuple export(self):
        cdef Py_ssize_t slot
        coef = np.zeros(self.model.design.p)
        for slot in range(1, self.state.working.k):
            coef[self.state.working.members[slot].feature] = self.state.point.theta[slot]
        return coef, self.model.intercept()

    cdef Schedule schedule(self) noexcept nogil:
        """Slide every knot, walk down and walk up, for as long as that pays."""
        cdef Schedule plan
        plan.walks[0] = Walk(SLIDE, 1, 0, 0, INFINITY, False)
        plan.walks[1] = Walk(DROP, self.largest + 1, 0, PATIENCE, INFINITY, False)
        plan.walks[2] = Walk(ADD, self.largest + 1, 0, PATIENCE, INFINITY, False)
        plan.most_rounds, plan.gain, plan.tie, plan.may_repeat = MOST_ROUNDS, GAIN, 0, False
        return plan

    cdef void approximate_loss(self) noexcept nogil:
        """Give least squares the loss's quadratic model at the current trend."""
        self.moves.least_squares.set_model(
            self.model.trend(), self.state.point.r, self.state.point.v, self.loss.quadratic
        )

    cdef void propose_current(self) noexcept nogil:
        cdef Py_ssize_t i
        self.approximate_loss()
        self.moves.count = self.state.working.k - self.unpenalized
        for i in range(self.moves.count):
            self.moves.knots[i] = self.state.working.members[self.unpenalized + i].feature

    cdef int plan_proposals(self) except -1:
        """For each size of a ladder the last point that has no more knots, then the same sizes."""
        cdef Py_ssize_t point, at
        self.moves = KnotMoves(self.state)
        sizes = np.zeros(self.points.count, np.intp)
        cdef Py_ssize_t* size = <Py_ssize_t*>address(sizes)
        for point in range(self.points.count):
            for at in range(self.points.indptr[point], self.points.indptr[point + 1]):
                if self.points.indices[at] < self.moves.rows:
                    size[point] += self.points.values[at] != 0
        rungs = ladder(sizes[sizes <= self.largest].max(initial=0))
        # The first point stands in where none is small enough.
        points = {np.flatnonzero(sizes <= rung).max(initial=0) for rung in rungs}
        ordered = sorted((sizes[i], i) for i in points if sizes[i] <= self.largest)
        self.next_points, self.next_sizes = [i for _, i in ordered[::-1]], rungs[:0:-1]
        return 0

    cdef int propose_null(self) except -1 nogil:
        with gil:
            self.plan_proposals()
        self.visit(0)
        self.approximate_loss()
        return 0

    cdef int propose_next(self, double excess) except -1 nogil:
        """Ever larger supports of the path, then what is left as the largest is pruned."""
        cdef Py_ssize_t point = -1, size = -1
        with gil:
            if self.next_points:
                point = self.next_points.pop()
            elif self.next_sizes:
                size = self.next_sizes.pop()
        if point >= 0:
            self.visit(point)
            self.propose_current()
        while 0 <= size < self.moves.count:
            self.moves.remove_weakest()
        return point >= 0 or size >= 0

    cdef Py_ssize_t size(self) noexcept nogil:
        return self.moves.count

    cdef int drop(self, Py_ssize_t count, Py_ssize_t spared) except -1 nogil:
        """One at a time, like `add`, which is all that the schedule asks for."""
        return self.moves.drop()

    cdef Py_ssize_t add(self, Py_ssize_t count) except -2 nogil:
        return self.moves.add()

    cdef int slide(self) except -1 nogil:
        return self.moves.slide(0, self.moves.count)

    cdef int start_from_least_squares(self) except -1 nogil:
        cdef Py_ssize_t i, power, order = self.unpenalized
        cdef const Py_ssize_t* index = self.moves.least_squares.splines.knots - order
        cdef const double* c = self.moves.least_squares.c
        cdef double total
        self.state.point.set_rho(1)
        self.model.clear()
        for i in range(self.moves.count):
            self.model.add(self.moves.knots[i], c[order + i])
        for power in range(order):
            total = 0
            for i in range(order + self.moves.count):
                total += self.model.design.basis.share[power][index[i]] * c[i]
            self.state.point.set_coefficient(power, total)
        self.state.evaluate()
        return 0

    cdef double least_rho(self, double guess, double phi) noexcept nogil:
        """That the hyperprior allows."""
        cdef Py_ssize_t i
        cdef Coefficients c = self.penalized()
        if not self.loss.natural_scale:
            return 0
        for i in range(c.count):
            self.effects[i] = self.state.working.members[self.unpenalized + i].norm
        c = typical(c, self.effects, self.loss, self.state.point.link, LARGE_EFFECT)
        return self.laplace.prior.estimate_rho(c, guess, phi)

    cdef int settle(self, double tolerance) except -1 nogil:
        """Alternate between the prior's own rho and the fit at it. Returns whether they settled."""
        cdef Coefficients c
        cdef double phi, rho
        cdef int attempt
        for attempt in range(MOST_RHO_UPDATES):
            c, rho = self.penalized(), self.state.point.rho
            phi = self.laplace.phi
            if self.laplace.dispersed:
                phi = self.laplace.dispersion(self.deviance(), self.state.working.k)
            if c.count:
                rho = rho if attempt else phi / fabs(c.theta[0])
                rho = self.laplace.prior.estimate_rho(c, rho, phi)
                rho = larger(rho, self.least_rho(rho, phi))
            if attempt and fabs(log(rho / self.state.point.rho)) <= tolerance:
                return True
            self.laplace.rho = rho
            self.state.point.set_rho(rho)
            if not (0 < rho < INFINITY and self.descent.optimize() == SETTLED):
                return False
        return False

    cdef double refit(self, double tolerance, bint fresh) except? -1 nogil:
        if self.moves.fit() == INFINITY:
            return INFINITY
        self.start_from_least_squares()
        cdef double evidence = self.current_evidence() if self.settle(tolerance) else INFINITY
        self.state.poll()
        if evidence < INFINITY:
            self.approximate_loss()
        return evidence
