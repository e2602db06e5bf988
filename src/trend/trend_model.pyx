"""One trend at a time, away from any path, over all the columns of its basis."""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy

from sparsepath._core.design cimport INTERCEPT
from sparsepath._core.kernels cimport larger
from sparsepath._core.memory cimport address
from sparsepath._core.penalty cimport Penalty

import numpy as np

cdef double TOL = 1e-8
cdef double STATIONARY = 1e3  # tolerances; only a point that is this near its solution is polished
cdef double DRIFT = 1e-14  # of the largest value


@cython.final
cdef class TrendModel:
    def __cinit__(self, TrendDesign design, Loss loss, factors, Penalty penalty, double eta):
        self.design, self.loss, self.factors = design, loss, factors
        self.order = design.basis.degree + 1
        self.state = TrendState(design, loss, factors, factors, TOL)
        self.state.use(penalty, eta, 0)
        self.system, self.hessian = self.state.system, BandedHessian(self.state)
        for feature in [INTERCEPT, *np.flatnonzero(factors == 0)]:
            self.state.activate(self.state.watch(feature), 1)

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

    cdef int load(
        self, Py_ssize_t count, const int* features, const double* values, double intercept,
        double rho,
    ) except -1 nogil:
        """Become this trend, evaluated."""
        cdef Py_ssize_t i
        self.clear()
        self.state.point.set_rho(rho)
        self.state.point.set_coefficient(0, intercept - self.loss.shift[0])
        for i in range(count):
            self.add(features[i], values[i])
        self.state.theta_error = INFINITY
        self.state.refresh()
        return self.state.poll()

    cdef double intercept(self) noexcept nogil:
        return self.state.point.theta[0] + self.loss.shift[0]

    cdef double* trend(self) noexcept nogil:
        """Z theta, by position."""
        self.design.synthesize(
            self.state.working.k, self.state.working.columns, self.state.point.theta,
            self.design.values,
        )
        return self.design.values

    cdef object values(self):
        """The trend at each position, with what rounding its coefficients lost put back."""
        cdef Py_ssize_t i
        cdef bint polish = self.state.theta_error <= STATIONARY * self.state.tols.margin
        cdef const double* trend = self.trend()
        result = np.empty(self.design.m)
        cdef double* out = <double*>address(result)
        for i in range(self.design.m):
            out[i] = trend[i] - (self.state.shift[i] if polish else 0)
        self.reround(out)
        return result + self.loss.shift[0]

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
        self.design.integrate(
            self.state.working.k, self.state.working.columns, self.state.point.theta, sums
        )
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
