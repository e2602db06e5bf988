"""The interface between model selection and a design: one model at a time, and its neighbours.

A subclass supplies the linear algebra and proposes supports. The evidence is `Laplace`'s, and the
search is `SupportSearch`.
"""

from libc.math cimport INFINITY, NAN, isfinite, log
from libc.string cimport memset

from sparsepath._core.prior cimport make_prior, total_dimension


cdef class Scorer:
    cdef int setup(self, Loss loss, Laplace laplace, PathPoints points, object family) except -1:
        self.loss, self.laplace, self.points, self.family = loss, laplace, points, family
        laplace.prior = make_prior(family, points.eta[0])
        return 0

    @property
    def resolution(self):
        return self.laplace.resolution

    def evidence(self, Py_ssize_t point):
        cdef double value
        with nogil:
            self.visit(point)
            self.evaluate()
            value = self.current_evidence()
        self.check()
        return value, self.laplace.phi

    def freedom(self, Py_ssize_t point):
        cdef double value
        with nogil:
            self.visit(point)
            value = self.current_freedom()
        self.check()
        return value

    cdef int use(self, double eta) except -1 nogil:
        if eta != self.laplace.prior.eta:
            with gil:
                self.laplace.prior = make_prior(self.family, eta)
        return 0

    cdef int visit(self, Py_ssize_t point) except -1 nogil:
        """Become a stored point, with its rho and eta."""
        if not 0 <= point < self.points.count:
            with gil:
                raise IndexError(point)
        self.use(self.points.eta[point])
        self.laplace.rho = self.points.rho[point]
        return self.load(point)

    cdef double current_evidence(self) except? -1 nogil:
        """EB of the evaluated model, under the uniform prior on supports."""
        cdef Coefficients c = self.penalized()
        if c.count and not self.laplace.rho > 0:
            return INFINITY
        self.last_log_det = self.log_det()
        if self.last_log_det == INFINITY:
            return INFINITY
        return self.evidence_of(c, self.deviance(), self.last_log_det)

    cdef double evidence_of(self, Coefficients c, double deviance, double log_det) noexcept nogil:
        cdef double value = self.laplace.evidence(
            deviance, c, self.unpenalized + total_dimension(c), log_det
        )
        for _ in range(self.constrained()):  # a sign constraint halves Z
            value -= log(2)
        return value if isfinite(value) else INFINITY

    cdef int check(self) except -1:
        """Raise what a callback has raised."""
        self.loss.check()
        return self.laplace.prior.penalty.check()

    # The current model.

    cdef int load(self, Py_ssize_t point) except -1 nogil:
        """Take a stored point's coefficients."""
        return 0

    cdef void evaluate(self) noexcept nogil:
        """Whatever `load` has put off."""

    cdef Coefficients penalized(self) noexcept nogil:
        return Coefficients(0, NULL, NULL, NULL)

    cdef Py_ssize_t constrained(self) noexcept nogil:
        """How many of those may have only one sign."""
        return 0

    cdef double deviance(self) noexcept nogil:
        """On the sum scale, like the next."""
        return NAN

    cdef double log_det(self) except? -1 nogil:
        """Of H. Infinite where that is singular, or within FOLD of it."""
        return INFINITY

    cdef double current_freedom(self) except? -1 nogil:
        """tr((G + D)^-1 G), for the loss's Hessian G and the convex part D of the penalty's."""
        return INFINITY

    cdef void save(self, Saved* saved) noexcept nogil:
        """Fill its arrays and `count`."""

    cdef int restore(self, const Saved* saved) except -1 nogil:
        """Become that fit, evaluated. rho and eta are set already."""
        return 0

    cdef tuple export(self):
        """The coefficients of the raw columns, and the intercept."""
        raise NotImplementedError

    # Supports for the search to try. Each proposal is ready for `refit`.

    cdef Schedule schedule(self) noexcept nogil:
        cdef Schedule none
        memset(&none, 0, sizeof(none))
        return none

    cdef int propose_null(self) except -1 nogil:
        """No penalized column. `propose_next` then starts from the top of the path."""
        return 0

    cdef int propose_next(self, double excess) except -1 nogil:
        """The next of the supports that the path suggests. False if none is left.

        The last one scored at least `excess` worse than the best.
        """
        return False

    cdef Py_ssize_t size(self) noexcept nogil:
        """The penalized groups of the last proposal."""
        return self.penalized().count

    cdef int drop(self, Py_ssize_t count, Py_ssize_t spared) except -1 nogil:
        """Without the weakest columns. False if there are none, or `spared` is the weakest."""
        return False

    cdef Py_ssize_t add(self, Py_ssize_t count) except -2 nogil:
        """With the most promising other columns. Returns the last, or NOBODY."""
        return NOBODY

    cdef int slide(self) except -1 nogil:
        """With columns exchanged for their neighbours, if they have any."""
        return False

    cdef double least_deviance(self) except? -1 nogil:
        """A lower bound on the deviance of the proposal's refit."""
        return -INFINITY

    # Fitting one. Coefficients that reach 0 leave, and the result is the evidence.

    cdef double refit(self, double tolerance, bint fresh) except? -1 nogil:
        """At the rho that the prior estimates, to a tolerance in its log; infinite on failure.

        Unless it is `fresh`, the proposal is a restored fit, whose rho is a good guess.
        """
        return INFINITY

    cdef bint has_moving_determinant(self) noexcept nogil:
        """Whether the search should try `refit_at`, to give det H a say in rho."""
        return False

    cdef double refit_at(self, double rho, double tolerance) except? -1 nogil:
        """The current fit at another rho; infinite if it loses a column there."""
        return INFINITY

    cdef double least_final_rho(self) noexcept nogil:
        """What rho is raised to, if the current fit is the winner."""
        return 0
