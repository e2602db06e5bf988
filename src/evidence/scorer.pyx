"""Entry points for model selection. evidence.pyi describes them."""

from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY

from sparsepath._core.coupled cimport couple
from sparsepath._core.dense cimport make_dense
from sparsepath._core.design cimport Design
from sparsepath._core.laplace cimport Laplace
from sparsepath._core.loss cimport Loss, make_loss
from sparsepath._core.prior cimport make_prior
from sparsepath._core.sparse cimport make_sparse
from sparsepath._core.submodel cimport Submodel, make_submodel
from sparsepath._core.support_search cimport Search

# Residuals below these shares of the centred and of the given response count as an exact fit.
cdef double EXACT_FIT = 1e-10, GIVEN_ROUNDING = 4 * DBL_EPSILON


cdef class Scorer:
    cdef Submodel model
    cdef Laplace laplace
    cdef readonly double resolution
    cdef readonly Py_ssize_t unpenalized
    cdef readonly bint separated

    def __cinit__(
        self, X, y, weights, offset, factors, positive, dict rows, *, loss, bint dispersed,
        bint fit_intercept, bint standardize,
    ):
        cdef Design design
        if isinstance(X, tuple):
            design = make_sparse(X, weights, fit_intercept, standardize)
        else:
            design = make_dense(X, weights, fit_intercept, standardize)
        cdef Loss objective = make_loss(loss, y, weights, offset, fit_intercept)
        self.model = make_submodel(couple(design, objective), objective, factors, positive, rows)
        with nogil:
            self.model.tabulate()
        if dispersed:
            least = EXACT_FIT * objective.y_norm + GIVEN_ROUNDING * objective.given_y_norm
            self.resolution = max(least * least, DBL_MIN / DBL_EPSILON)
        self.laplace = Laplace(self.model, dispersed, self.resolution)
        self.unpenalized = self.model.free

    cdef int visit(
        self, Py_ssize_t point, penalty, double rho, double eta, double strength
    ) except -1:
        if not 0 <= point < self.model.points:
            raise IndexError(point)
        self.laplace.prior = make_prior(penalty, eta)
        self.laplace.rho, self.laplace.strength = rho, strength
        self.model.load(point)
        return 0

    cdef int check(self) except -1:
        self.model.loss.check()
        return self.laplace.prior.penalty.check()

    def evidence(self, Py_ssize_t point, penalty, double rho, double eta, double strength):
        cdef double value
        self.visit(point, penalty, rho, eta, strength)
        with nogil:
            self.model.evaluate()
            value = self.laplace.evidence()
        self.check()
        return value, self.laplace.phi

    def freedom(self, Py_ssize_t point, penalty, double rho, double eta, double strength):
        self.visit(point, penalty, rho, eta, strength)
        cdef double value = self.laplace.freedom()
        self.check()
        return value

    def search(self, penalty, etas, size_cost):
        cdef Search search = Search(self.laplace, penalty, etas, size_cost)
        cdef double score
        self.laplace.strength = 1
        with nogil:
            score = search.run()
            self.separated = score < INFINITY and search.temper()
        self.check()
        return (score, self.laplace.rho, self.laplace.prior.eta, *self.model.export())
