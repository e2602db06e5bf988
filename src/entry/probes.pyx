"""Lets the tests call the core's parts one at a time. Built only under the option `probes`.

Arrays are of float64 and contiguous unless stated; nothing is validated.
"""

from libc.math cimport NAN

from sparsepath._core.assembly cimport make_design
from sparsepath._core.cholesky cimport Cholesky
from sparsepath._core.design cimport Column, Design
from sparsepath._core.driver cimport COMPLETE, Driver
from sparsepath._core.kernels cimport (
    SP_MANY, sp_columns, sp_inner, sp_kernels, sp_kernels_available, sp_outer, sp_vectors,
)
from sparsepath._core.loss cimport Loss, make_loss
from sparsepath._core.memory cimport Arena, address
from sparsepath._core.ode cimport (
    SP_EVENTS_WORK, SP_ODE_OK, SP_ODE_OUTSIDE, SP_ODE_WORK, sp_event, sp_events, sp_events_first,
    sp_ode, sp_ode_advance, sp_ode_attempt, sp_ode_dense, sp_ode_start,
)
from sparsepath._core.penalty cimport make_penalty
from sparsepath._core.products cimport listed, strided
from sparsepath._core.recorder cimport Recorder
from sparsepath._core.state cimport State

import numpy as np

from sparsepath._core.canonical import Gaussian, Logistic, Poisson

LOSSES = {"gaussian": Gaussian, "logistic": Logistic, "poisson": Poisson}


cdef double* at(object array) except? NULL:
    return NULL if array is None else <double*>address(array)


cdef object copied(const double* values, Py_ssize_t count):
    return np.array([values[i] for i in range(count)], dtype=float)


cdef int deliver(object values, double* out) except -1:
    """Pass a Python callback's result on to C. None means that it is not defined there."""
    if values is None:
        return SP_ODE_OUTSIDE
    for i, value in enumerate(values):
        out[i] = value
    return SP_ODE_OK


cdef int call_derivative(void* context, const double* y, double* dy) except -1 nogil:
    with gil:
        return deliver((<Integrator>context).f(copied(y, (<Integrator>context).ode.n)), dy)


cdef int call_values(void* context, double s, Py_ssize_t only, double* out) except -1 nogil:
    with gil:
        return deliver((<object>context)(s), out)


cdef class Integrator:
    """y' = f(y), with one tolerance for each component."""

    cdef sp_ode ode
    cdef object f, tolerance, work

    def __cinit__(self, f, tolerance):
        self.f, self.tolerance, self.work = f, tolerance, np.empty(SP_ODE_WORK * len(tolerance))
        self.ode.n, self.ode.tolerance, self.ode.work = len(tolerance), at(tolerance), at(self.work)
        self.ode.derivative, self.ode.context = call_derivative, <void*>self

    def start(self, y):
        y, dy = np.array(y, dtype=float), np.array(self.f(y), dtype=float)
        sp_ode_start(&self.ode, at(y), at(dy))

    def attempt(self, double h):
        """The error estimate, or None if the step left the domain."""
        cdef double error = NAN
        return error if sp_ode_attempt(&self.ode, h, &error) == SP_ODE_OK else None

    def advance(self, double h, double h_min):
        """The length taken and the one proposed next, or None if no step is acceptable."""
        if sp_ode_advance(&self.ode, h, h_min) == SP_ODE_OK:
            return self.ode.h, self.ode.h_next

    def dense(self, double s):
        y = np.empty(self.ode.n)
        sp_ode_dense(&self.ode, s, at(y))
        return y

    def counts(self):
        return self.ode.steps, self.ode.rejections


def first_event(values, double band, double end=1):
    """(index, s, slope) for the functions `values(s)`, or None if they left their domain."""
    start = np.array(values(0.0), dtype=float)
    bands, work = np.full(len(start), band), np.empty(SP_EVENTS_WORK * len(start))
    cdef sp_event first
    cdef sp_events events = sp_events(
        len(start), call_values, <void*>values, at(start), at(bands), at(work)
    )
    if sp_events_first(&events, end, &first) == SP_ODE_OK:
        return first.index, first.s, first.slope


cdef sp_vectors rows_of(object matrix) except *:
    return strided(at(matrix), matrix.shape[1], matrix.shape[0])


cdef class Factor:
    cdef Cholesky factor

    def __cinit__(self):
        self.factor = Cholesky()

    def append(self, row):
        """Border A with `row`, which ends on the diagonal, if the pivot returned is positive."""
        self.factor.reserve(len(row))
        deliver(row, self.factor.row(self.factor.size))
        pivot = self.factor.border()
        if pivot > 0:
            self.factor.accept(pivot)
        return pivot

    def remove(self, Py_ssize_t index):
        self.factor.remove(index)

    def remove_many(self, indices, below):
        """Returns what becomes of the rows of `below`."""
        indices, below = np.array(indices, dtype=np.intp), below.copy()
        self.factor.remove_many(len(indices), <const Py_ssize_t*>address(indices), rows_of(below))
        return below[:, : self.factor.size]

    def update(self, x):
        x = x.copy()
        self.factor.update(at(x))

    def solve(self, b):
        x = b.copy()
        self.factor.solve(at(x))
        return x

    def lower(self):
        L = np.zeros((self.factor.size, self.factor.size))
        for i in range(self.factor.size):
            L[i, :i], L[i, i] = copied(self.factor.row(i), i), 1 / self.factor.row(i)[i]
        return L


def loss_terms(str name, y, weights, link, direction, double step):
    """The two weighted derivatives, the deviance, and the remainder along `direction`."""
    cdef Loss loss = make_loss(LOSSES[name], y, weights, np.zeros(len(y)), False)
    r, v = np.empty(len(y)), weights.copy()
    loss.derivatives(at(link), at(r), at(v))
    return r, v, loss.deviance(at(link)), loss.remainder(at(link), at(v), at(direction), step)


def allocate(size_t size):
    cdef Arena arena = Arena()
    return <size_t>arena.take(size)


cdef object pointers(object rows):
    return rows.ctypes.data + rows.strides[0] * np.arange(len(rows), dtype=np.intp)


cdef class Kernels:
    """One variant, by its place in `kernels.available()`. `Z` holds a column in each row."""

    cdef const sp_kernels* table

    def __cinit__(self, int index):
        self.table = sp_kernels_available(index)

    def on_columns(self, Z, coef, r, v):
        cdef Py_ssize_t k = Z.shape[0], n = Z.shape[1]
        held = pointers(Z)
        cdef sp_columns columns = <sp_columns>address(held)
        products, squares, gram = np.full(k, NAN), np.full(k, NAN), np.full((k, k + 8), NAN)
        combined, shifted, axpy = np.full(n, NAN), np.full(n, NAN), v.copy()
        self.table.products(n, k, columns, at(r), at(products))
        self.table.squares(n, k, columns, at(v), at(squares))
        self.table.combine(n, k, columns, at(coef), NULL, at(combined))
        self.table.combine(n, k, columns, at(coef), at(r), at(shifted))
        self.table.gram(n, k, columns, at(v), at(gram), k + 8)
        self.table.axpy(n, 3, at(r), at(axpy))
        return {
            "products": products, "squares": squares, "combined": combined, "shifted": shifted,
            "gram": np.tril(gram[:, :k]), "axpy": axpy, "dot": self.table.dot(n, at(r), at(v)),
            "peak": self.table.peak(n, at(r), at(v)),
        }

    def on_matrices(self, Z, coef, R, v, Py_ssize_t band):
        """1 + 2 R V Z' up to `band` beyond the diagonal, and R - coef Z."""
        inner, outer = np.ones((len(R), len(Z))), R.copy()
        cdef const double* weights = NULL if v is None else at(v)
        cdef sp_inner across = sp_inner(
            Z.shape[1], rows_of(Z), rows_of(R), weights, 2, band, at(inner), len(Z)
        )
        cdef sp_outer along = sp_outer(rows_of(Z), rows_of(coef), -1, rows_of(outer))
        self.table.inner(&across, 0, len(Z))
        self.table.outer(&along, 0, Z.shape[1])
        return inner, outer

    def substitute_many(self, stored, B):
        """Like `substitute`, for each row of B."""
        forward, backward = B.copy(), B.copy()
        self.table.forward_many(0, len(stored), at(stored), stored.shape[1], rows_of(forward))
        self.table.backward_many(len(stored), at(stored), stored.shape[1], rows_of(backward))
        return forward, backward

    def substitute(self, stored, b):
        """L^-1 b and L^-T b, where `stored` is L with reciprocals on its diagonal."""
        forward, backward = b.copy(), b.copy()
        self.table.forward(len(b), at(stored), stored.shape[1], at(forward))
        self.table.backward(len(b), at(stored), stored.shape[1], at(backward))
        return forward, backward

    def exp(self, x):
        out = np.empty(len(x))
        self.table.exp(len(x), at(x), at(out))
        return out

    def logistic(self, link, y, w):
        r, v = np.empty(len(y)), np.empty(len(y))
        self.table.logistic(len(y), at(link), at(y), at(w), at(r), at(v))
        return r, v

    def log(self, x):
        out = np.empty(len(x))
        self.table.log(len(x), at(x), at(out))
        return out


cdef class Columns:
    """A surveyed design. X is an array or the parts of a CSC matrix, as for `api.solve`."""

    cdef Design design

    def __cinit__(self, X, weights, bint fit_intercept, bint standardize, r):
        self.design = make_design(X, weights, fit_intercept, standardize)
        self.design.screened = True
        self.design.survey(at(r))

    def statistics(self):
        cdef Design d = self.design
        return copied(d.center, d.p), copied(d.scale, d.p), copied(d.norm, d.p)

    def results(self):
        """The gradient and curvature that the last reading of X left."""
        cdef Design d = self.design
        return copied(d.gradient, d.p), copied(d.curvature, d.p)

    def read(self, Py_ssize_t j):
        out = np.empty(self.design.n)
        self.design.read(j, at(out))
        return out

    def sweep(self, r, v):
        self.design.sweep(at(r), at(v))

    def sample(self, features, r, v):
        features = np.array(features, dtype=np.intc)
        self.design.sample(len(features), <const int*>address(features), at(r), at(v))

    def estimate(self, features, r, v):
        """Over all columns if `features` is None. Returns the error bound and the quartic."""
        cdef Design d = self.design
        cdef const double* curvature = NULL if v is None else at(v)
        if features is None:
            d.estimate(d.p, NULL, at(r), curvature)
        else:
            features = np.array(features, dtype=np.intc)
            d.estimate(len(features), <const int*>address(features), at(r), curvature)
        error_bound = [d.error_bound[j] if d.error_bound != NULL else 0 for j in range(d.p)]
        return np.array(error_bound), copied(d.quartic, d.p)

    def on_matrices(self, features, coef, R, v):
        """R Z for all columns and for `features`, R + coef Z', and Z'VZ."""
        cdef Design d = self.design
        cdef Py_ssize_t k = len(features)
        held = np.array([<size_t>d.hold(j) for j in features], dtype=np.uintp)
        cdef sp_vectors columns = listed(<sp_columns>address(held), k)
        swept, products = np.full((SP_MANY, d.p), NAN), np.full((len(R), k), NAN)
        combined, crossed = R.copy(), np.full((k, k), NAN)
        d.sweep_many(rows_of(R), at(swept))
        d.products_many(columns, rows_of(R), rows_of(products))
        d.combine_many(columns, rows_of(coef), rows_of(combined))
        d.cross_many(columns, columns, at(v), k, rows_of(crossed))
        return swept[: len(R)], products, combined, crossed

    def on_columns(self, features, coef, r, v):
        """Hold `features` and work with them; `cross` is with the last."""
        cdef Design d = self.design
        cdef Py_ssize_t k = len(features), n = d.n
        held = np.array([<size_t>d.hold(j) for j in features], dtype=np.uintp)
        cdef sp_columns columns = <sp_columns>address(held)
        products, squares, cross = np.full(k, NAN), np.full(k, NAN), np.full(k, NAN)
        combined, shifted, gram = np.full(n, NAN), np.full(n, NAN), np.full((k, k + 8), NAN)
        space = np.empty(n)
        expanded = np.array([copied(d.expand(columns[i], at(space)), n) for i in range(k)])
        d.products(k, columns, at(r), at(products))
        d.squares(k, columns, at(v), at(squares))
        d.combine(k, columns, at(coef), NULL, at(combined))
        d.combine(k, columns, at(coef), at(r), at(shifted))
        d.gram(k, columns, at(v), at(gram), k + 8)
        d.cross(k, columns, columns[k - 1], at(v), at(cross))
        sandwich = np.full(k, NAN)
        d.sandwich(k, columns, at(coef), at(v), at(sandwich))
        for i in range(k):
            d.release(<Column>columns[i])
        return {
            "products": products, "squares": squares, "combined": combined, "shifted": shifted,
            "gram": np.tril(gram[:, :k]), "cross": cross, "expanded": expanded,
            "sandwich": sandwich,
        }


def follow_uncorrected(X, y, str loss, str penalty, double eta, coef, double rho, double rho_min):
    """The path from `coef` at `rho`, by the integrator alone; no intercept and no scaling."""
    weights, factors = np.full(len(y), 1.0 / len(y)), np.ones(len(coef))
    cdef State state = State(
        make_design(X, weights, False, False),
        make_loss(LOSSES[loss], y, weights, np.zeros(len(y)), False),
        factors, factors, 1e-8,
    )
    state.use(make_penalty(penalty, eta, False), eta, 0)
    cdef Recorder recorder = Recorder()
    cdef Driver driver = Driver(state, recorder, rho_min, -1, False, False, False)
    driver.stepper.correcting = False
    complete = driver.run(at(coef), NULL, rho) == COMPLETE
    return recorder.export(state) | {"complete": complete, "descents": driver.descent.runs}
