"""The scorer of any design whose columns can be held: it works on those that the path used."""

cimport cython
from libc.math cimport INFINITY, log, sqrt

from sparsepath._core.design cimport Design
from sparsepath._core.hyperprior cimport LARGE_EFFECT
from sparsepath._core.kernels cimport clip, smaller
from sparsepath._core.laplace cimport Laplace
from sparsepath._core.leverage cimport Leverage
from sparsepath._core.loss cimport Loss
from sparsepath._core.memory cimport address
from sparsepath._core.path_points cimport PathPoints
from sparsepath._core.prior cimport Coefficients, total_dimension
from sparsepath._core.refit cimport MANY_DIMENSIONS, SHEDDING, Refit
from sparsepath._core.scorer cimport ADD, DROP, Saved, Schedule, Scorer, Walk
from sparsepath._core.stepwise cimport Stepwise
from sparsepath._core.subfactor cimport Subfactor
from sparsepath._core.subhessian cimport Subhessian
from sparsepath._core.submodel cimport Submodel, make_submodel

# See `Walk` and `Schedule`.
cdef Py_ssize_t MOST_STEPS = 100, BATCH = 16, PATIENCE = 6
cdef double HOPELESS = 10, GAIN = 0.03, TIE = 1e-7
cdef Py_ssize_t LARGE = 200, SHED = 8  # members
cdef double MAY_GAIN = 0.05  # in EB per member, by the rest of a refit
cdef double EXCESS_PER_STEP = 1  # beyond HOPELESS, for each support that the scan passes over


@cython.final
cdef class RegressionScorer(Scorer):
    cdef Submodel model
    cdef Subhessian hessian
    cdef Refit newton
    cdef Stepwise stepwise
    cdef Leverage leverage
    cdef Py_ssize_t next_point, passed  # and the supports since the last that was proposed

    def __cinit__(
        self, Design design, Loss loss, factors, bounds, PathPoints points, family,
        double strength, dispersion, double n,
    ):
        """The loss's weights are on the sum scale."""
        self.setup(loss, Laplace(loss, 1, strength, dispersion, n), points, family)
        self.model = make_submodel(design, loss, factors, bounds)
        with nogil:
            self.model.tabulate()
        self.unpenalized, self.room = self.model.free, self.model.pool
        self.hessian = Subhessian(self.model, self.laplace)
        self.newton = Refit(self.hessian)
        # A linear penalty adds no curvature, so one factor can serve both.
        cdef bint is_shared = self.laplace.prior.penalty.linear and self.model.widest == 1
        self.stepwise = Stepwise(self.hessian.factor if is_shared else Subfactor(self.model))

    def left_out(self, Py_ssize_t point, copies, double reach):
        cdef const double* counts = <const double*>address(copies)
        cdef double deviance
        if self.leverage is None:
            self.leverage = Leverage(self.hessian)
        with nogil:
            self.visit(point)
            deviance = self.leverage.left_out_deviance(counts, reach)
        self.check()
        return deviance, self.leverage.freedom

    cdef int load(self, Py_ssize_t point) except -1 nogil:
        self.model.load(self.points, point)
        return 0

    cdef void evaluate(self) noexcept nogil:
        self.model.evaluate()

    cdef Coefficients penalized(self) noexcept nogil:
        return self.model.penalized()

    cdef Py_ssize_t constrained(self) noexcept nogil:
        cdef Py_ssize_t i, j, count = 0
        for i in range(self.model.free, self.model.k):
            j = self.model.members[i]
            count += self.model.lower[j] == 0 or self.model.upper[j] == 0
        return count

    cdef double deviance(self) noexcept nogil:
        return self.model.deviance

    cdef double log_det(self) except? -1 nogil:
        return self.hessian.log_det()

    cdef double current_freedom(self) except? -1 nogil:
        return self.hessian.freedom()

    cdef void save(self, Saved* saved) noexcept nogil:
        cdef Py_ssize_t i
        saved.count = self.model.k
        for i in range(saved.count):
            saved.columns[i], saved.values[i] = <int>self.model.members[i], self.model.theta[i]

    cdef int restore(self, const Saved* saved) except -1 nogil:
        cdef Py_ssize_t i
        self.model.k = 0
        for i in range(saved.count):
            self.model.add(saved.columns[i], saved.values[i])
        self.model.evaluate()
        self.newton.recover_levels()
        return 0

    cdef tuple export(self):
        return self.model.export()

    cdef Schedule schedule(self) noexcept nogil:
        """Down in batches while there is hope, up by floating selection, down while it pays."""
        cdef Schedule plan
        plan.walks[0] = Walk(DROP, MOST_STEPS, BATCH, 0, HOPELESS, False)
        plan.walks[1] = Walk(ADD, MOST_STEPS, BATCH, PATIENCE, HOPELESS, True)
        plan.walks[2] = Walk(DROP, MOST_STEPS, 0, 0, 0, False)
        plan.most_rounds, plan.gain, plan.tie, plan.may_repeat = 1, GAIN, TIE, True
        return plan

    cdef int propose_null(self) except -1 nogil:
        self.model.load(self.points, 0)
        self.model.k = self.model.free
        self.model.evaluate()
        self.next_point = self.passed = 0
        return 0

    cdef int propose_next(self, double excess) except -1 nogil:
        """Each support from its last point; of the large ones a sample, and less if they lose."""
        cdef Py_ssize_t point, q, dimensions, stride, last = self.points.count - 1
        for point in range(self.next_point, last + 1):
            if point < last and self.points.same_support(point, point + 1) and (
                point or self.points.eta[0] == self.points.eta[last]
            ):
                continue
            q = self.model.count_penalized(self.points, point, &dimensions)
            self.passed += 1
            stride = q // BATCH * 2
            if q >= 2 * BATCH:
                stride = <Py_ssize_t>clip((excess - HOPELESS) / EXCESS_PER_STEP, stride, q // 2)
            if not 0 < q <= self.largest or (self.passed <= stride and point < last):
                continue
            if dimensions > self.most_dimensions:
                continue
            self.model.load(self.points, point)
            self.passed = 0
            self.use(self.points.eta[point])
            if not self.laplace.prior.penalty.smooth:
                self.model.evaluate()
                self.next_point = point + 1
                return True
        return False

    cdef int drop(self, Py_ssize_t count, Py_ssize_t spared) except -1 nogil:
        return self.stepwise.drop(count, spared, self.newton.dispersion())

    cdef Py_ssize_t add(self, Py_ssize_t count) except -2 nogil:
        return self.stepwise.add(
            min(count, self.largest - self.size()),
            self.most_dimensions - total_dimension(self.penalized()), self.newton.dispersion(),
        )

    cdef double least_deviance(self) except? -1 nogil:
        return self.stepwise.least_deviance()

    cdef double refitted_evidence(self) except? -1 nogil:
        """A group of many dimensions is scored under the normal prior that gives it the same fit.

        The mode says little of so many weak effects, and Laplace's method would miss them. That
        prior has the precision P' / t, which is charged as one more parameter.
        """
        cdef Py_ssize_t g, i = self.model.free
        cdef double ridge, value = self.current_evidence()
        cdef double deviance = self.model.deviance, log_det = self.last_log_det
        cdef Coefficients c = self.model.penalized()
        if c.dimension == NULL or value == INFINITY:
            return value
        for g in range(c.count):
            ridge, i = self.hessian.curvature[i], i + self.model.width(i)
            if c.dimension[g] >= MANY_DIMENSIONS:
                deviance += ridge * c.theta[g] * c.theta[g]
                log_det += log(c.dimension[g]) - c.dimension[g] * log(ridge)
        cdef Coefficients rest = self.newton.sharing(c)
        return self.evidence_of(rest, deviance, log_det) if rest.count < c.count else value

    cdef double refit(self, double tolerance, bint fresh) except? -1 nogil:
        """A large support that sheds columns is on its way to one that the scan has seen."""
        cdef Py_ssize_t k = self.model.k
        cdef double evidence
        if fresh:
            self.newton.start_rho()
        cdef int outcome = self.newton.run(tolerance, True, k - SHED if fresh and k >= LARGE else 0)
        if outcome == SHEDDING:
            evidence = self.refitted_evidence()
            if self.to_beat + HOPELESS + MAY_GAIN * k < evidence < INFINITY:
                return evidence
            outcome = self.newton.run(tolerance, True)
        return self.refitted_evidence() if outcome else INFINITY

    cdef bint has_moving_determinant(self) noexcept nogil:
        return self.newton.sharing(self.penalized()).count and not self.hessian.factor.constant

    cdef double refit_at(self, double rho, double tolerance) except? -1 nogil:
        cdef Py_ssize_t before = self.model.k
        if rho < self.newton.rho_of_effect(LARGE_EFFECT):
            return INFINITY
        self.laplace.rho = rho
        if not self.newton.run(tolerance, False) or self.model.k < before:
            return INFINITY
        return self.refitted_evidence()

    cdef double least_final_rho(self) noexcept nogil:
        """The fewer the columns, the more of their effect may be the luck that had them chosen."""
        cdef double count = total_dimension(self.penalized())
        return self.newton.rho_of_effect(smaller(LARGE_EFFECT, sqrt(count)))
