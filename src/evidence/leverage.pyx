"""Approximate leave-one-out: without row i, one Newton step moves its link by r h / (1 - v h).

h = z'H^-1 z is the sum of the squares of the row of Z L^-T, for H = L L'. Where H is a quadratic
loss's alone, a member that comes or goes changes h by one square.
"""

cimport cython
from libc.math cimport INFINITY, sqrt
from libc.string cimport memset

from sparsepath._core.design cimport Column
from sparsepath._core.kernels cimport clip, larger, simd, smaller, sp_vectors
from sparsepath._core.products cimport listed, solve_backward, strided
from sparsepath._core.rowspace cimport Spectrum, wide_spectrum
from sparsepath._core.subfactor cimport PANEL

cdef Py_ssize_t MOST_ENTRIES = 4_000_000, MEMBERS_PER_REMOVAL = 16
cdef double INTERPOLATED = 1e-9  # of 1 - v h
cdef double TRUSTED = 1.5  # 1 / (1 - v h), up to which a step is never bounded


@cython.final
cdef class Leverage:
    def __cinit__(self, Subhessian hessian):
        cdef Submodel model = hessian.model
        cdef Py_ssize_t n = model.loss.n
        self.hessian, self.model, self.factor = hessian, model, Subfactor(model)
        self.loss = model.loss
        self.height = min(<Py_ssize_t>PANEL, model.pool + 1, 1 + MOST_ENTRIES // n)
        self.h, self.links = model.arena.doubles(n), model.arena.doubles(self.height * n)

    cdef int accumulate(self, Py_ssize_t k, Py_ssize_t count, double sign) except -1 nogil:
        """h += sign (Z x)^2, for each x of the panel, over the factor's first k members."""
        cdef Py_ssize_t i, j, n = self.loss.n
        cdef Column* columns = <Column*>self.factor.work
        cdef sp_vectors coef = strided(self.factor.panel, self.factor.cholesky.ld, count)
        cdef const double* link
        cdef double mean = 0, total = 0
        for i in range(k):
            columns[i] = self.model.held[self.factor.members[i]]
        memset(self.links, 0, count * n * sizeof(double))
        self.model.design.combine_many(listed(columns, k), coef, strided(self.links, n, count))
        for i in range(n if self.loss.coupled else 0):
            total += self.model.v[i]
        for j in range(count):
            link = self.links + j * n
            if total > 0:  # such a loss sees no constant
                mean = simd.dot(n, self.model.v, link) / total
            for i in range(n):
                self.h[i] += sign * (link[i] - mean) * (link[i] - mean)
        return self.model.spend(<double>count * k * (n + k))

    cdef int add_rows(self, Py_ssize_t first) except -1 nogil:
        cdef Py_ssize_t j, count, ld = self.factor.cholesky.ld
        self.factor.reserve_panel()
        while first < self.model.k:
            count = min(self.height, self.model.k - first)
            for j in range(count):
                memset(self.factor.panel + j * ld, 0, (first + count) * sizeof(double))
                self.factor.panel[j * ld + first + j] = 1
            first += count
            solve_backward(
                first, self.factor.cholesky.L, ld, strided(self.factor.panel, ld, count), 1
            )
            self.accumulate(first, count, 1)
        return 0

    cdef int remove_row(self, Py_ssize_t i) except -1 nogil:
        cdef Py_ssize_t j, k = self.factor.cholesky.size
        self.factor.reserve_panel()
        cdef double* x = <double*>memset(self.factor.panel, 0, k * sizeof(double))
        x[i] = 1
        self.factor.cholesky.solve(x)
        cdef double unit = 1 / sqrt(x[i])
        for j in range(k):
            x[j] *= unit
        self.accumulate(k, 1, -1)
        self.factor.remove(i)
        return 0

    cdef bint may_follow(self) noexcept nogil:
        cdef Py_ssize_t i, kept = 0, size = self.factor.cholesky.size
        for i in range(self.model.k):
            if self.hessian.curvature[i] != 0:
                return False
        for i in range(size):
            kept += kept < self.model.k and self.factor.members[i] == self.model.members[kept]
        return self.factor.constant and (size - kept) * MEMBERS_PER_REMOVAL <= kept

    cdef int update(self) except -1 nogil:
        """h at the evaluated model. False if H is not definite."""
        cdef Py_ssize_t i, first = 0
        cdef Spectrum spectrum
        cdef bint definite
        self.hessian.penalize()
        if self.hessian.is_wide():
            self.factor.constant = False
            with gil:
                wide_spectrum(self.model, self.hessian.curvature, self.h, &spectrum)
            for i in range(self.loss.n):
                self.h[i] = self.h[i] / self.model.v[i] if self.model.v[i] > 0 else 0
            return spectrum.log_det < INFINITY
        if self.may_follow():
            while first < self.factor.cholesky.size:
                if first < self.model.k and self.factor.members[first] == self.model.members[first]:
                    first += 1
                else:
                    self.remove_row(first)
        else:
            memset(self.h, 0, self.loss.n * sizeof(double))
            self.factor.constant = False
        definite = self.factor.update(self.hessian.curvature)
        self.factor.constant = self.factor.constant and definite
        if definite:
            self.add_rows(first)
        return definite

    cdef double left_out_deviance(self, const double* copies, double reach) except? -1 nogil:
        """Of the loaded model. Each row is left out with its `copies`, itself among them.

        A row of high leverage steps much further than a sparse fit would move, whose support would
        change. So it goes no further than `reach` standard deviations beyond the mean link.
        """
        cdef Py_ssize_t i
        cdef double kept, deviance, own, step, link, mean = 0, spread = 0, unknown = 0
        self.model.evaluate_rows()
        self.freedom = self.model.k
        if not self.update():
            return INFINITY
        self.freedom = smaller(self.freedom, simd.dot(self.loss.n, self.model.v, self.h))
        for i in range(self.loss.n):
            mean += self.loss.w[i] * (self.model.link[i] - self.loss.offset[i])
        mean /= self.loss.total_weight
        for i in range(self.loss.n):
            own = self.model.link[i] - self.loss.offset[i] - mean
            spread += self.loss.w[i] * own * own
        spread = reach * sqrt(spread / self.loss.total_weight) if reach < INFINITY else reach
        for i in range(self.loss.n):
            own = self.model.link[i] - self.loss.offset[i] - mean
            kept = 1 - copies[i] * self.model.v[i] * self.h[i]
            step = copies[i] * self.model.r[i] * self.h[i]
            if kept > INTERPOLATED:
                link, own = own + step / kept, own + TRUSTED * step
                link = clip(link, smaller(own, -spread), larger(own, spread))
            else:  # it has a coefficient to itself, of which the other rows know nothing
                link, unknown = 0, unknown + self.loss.w[i]
            self.links[i] = link + mean + self.loss.offset[i]
        deviance = self.loss.deviance(self.links)
        if not (deviance < INFINITY and 2 * unknown < self.loss.total_weight):
            return INFINITY
        return deviance
