"""Approximate leave-one-out: without row i, one Newton step moves its link by r h / (1 - v h).

h = z'H^-1 z is the sum of the squares of the row of Z L^-T, for H = L L'. Where H is a quadratic
loss's alone, a member that comes or goes changes h by one square. Where the loss couples a row's
outputs, h and v are small matrices.
"""

cimport cython
from libc.math cimport INFINITY, NAN, fabs, sqrt
from libc.string cimport memcpy, memset

from sparsepath._core.design cimport Column
from sparsepath._core.kernels cimport clip, larger, simd, smaller, sp_vectors
from sparsepath._core.prior cimport total_dimension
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
        hessian.lend(self.factor)
        self.height = min(<Py_ssize_t>PANEL, model.pool + 1, 1 + MOST_ENTRIES // n)
        self.order = self.loss.outputs if self.loss.within_rows else 1
        self.h = model.arena.doubles(self.order * n)
        self.links = model.arena.doubles(self.height * n)
        self.hv = model.arena.doubles(self.order * n)
        self.system = model.arena.doubles(self.order * (self.order + 1))
        self.pulls, self.steps = model.arena.doubles(n), model.arena.doubles(n)
        self.means = model.arena.doubles(self.loss.outputs)

    cdef int accumulate(self, Py_ssize_t k, Py_ssize_t count, double sign) except -1 nogil:
        """h += sign (Z x)^2, for each x of the panel, over the factor's first k members."""
        cdef Py_ssize_t i, j, a, b, n = self.loss.n, rows = n // self.order
        cdef Column* columns = <Column*>self.factor.work
        cdef sp_vectors coef = strided(self.factor.panel, self.factor.cholesky.ld, count)
        cdef double* link
        for i in range(k):
            columns[i] = self.model.held[self.factor.members[i]]
        memset(self.links, 0, count * n * sizeof(double))
        self.model.design.combine_many(listed(columns, k), coef, strided(self.links, n, count))
        for j in range(count):
            link = self.links + j * n
            self.loss.centre(self.model.v, link)
            for b in range(self.order):
                for a in range(self.order):
                    for i in range(rows):
                        self.h[b * n + a * rows + i] += (
                            sign * link[a * rows + i] * link[b * rows + i]
                        )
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
        self.hessian.pin()
        if self.hessian.is_wide() and self.order == 1:
            self.factor.constant = False
            with gil:
                wide_spectrum(self.factor, self.hessian.curvature, self.h, &spectrum)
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
            memset(self.h, 0, self.order * self.loss.n * sizeof(double))
            self.factor.constant = False
        definite = self.factor.update(self.hessian.curvature)
        self.factor.constant = self.factor.constant and definite
        if definite:
            self.add_rows(first)
            self.add_hidden()
        return definite

    cdef void add_hidden(self) noexcept nogil:
        """All rows have an equal share in the dimensions that have no column."""
        cdef Py_ssize_t i, b, n = self.loss.n, rows = n // self.order
        cdef double share = self.hessian.hidden_variance() / self.loss.total_weight
        for b in range(self.order if share else 0):
            for i in range(rows):
                self.h[b * n + b * rows + i] += share / self.loss.outputs

    cdef void set_steps(self, const double* copies) noexcept nogil:
        """Solve (I - c h v) step = c h r for each row, of c copies, and add up `freedom`."""
        cdef Py_ssize_t i, a, b, pivot, m = self.order, n = self.loss.n, rows = n // m
        cdef double* row
        cdef double* A = self.system
        cdef double count, trace = 0
        cdef double* hv = self.hv
        for b in range(m):  # row b of h v is V times row b of h
            memcpy(hv + b * n, self.h + b * n, n * sizeof(double))
            if m > 1:
                self.loss.weigh(self.model.v, hv + b * n)
            else:
                Loss.weigh(self.loss, self.model.v, hv)
        for i in range(rows):
            count = copies[i % self.loss.rows]
            for b in range(m):
                row = A + b * (m + 1)
                row[m], trace = 0, trace + hv[b * n + b * rows + i]
                for a in range(m):
                    row[a] = (a == b) - count * hv[b * n + a * rows + i]
                    row[m] += count * self.h[b * n + a * rows + i] * self.model.r[a * rows + i]
                self.pulls[b * rows + i] = row[m]
            for pivot in range(m):  # Gauss-Jordan; the eigenvalues lie in [0, 1]
                row = A + pivot * (m + 1)
                if not fabs(row[pivot]) > INTERPOLATED or (m == 1 and row[0] < 0):
                    row[pivot] = NAN
                for b in range(m):
                    if b != pivot:
                        simd.axpy(m + 1, -A[b * (m + 1) + pivot] / row[pivot], row, A + b * (m + 1))
            for b in range(m):
                self.steps[b * rows + i] = A[b * (m + 1) + m] / A[b * (m + 2)]
        self.freedom = smaller(self.freedom, trace)

    cdef double left_out_deviance(self, const double* copies, double reach) except? -1 nogil:
        """Of the loaded model. Each row is left out with its `copies`, itself among them.

        A row of high leverage steps much further than a sparse fit would move, whose support would
        change. So it goes no further than `reach` standard deviations beyond the mean link.
        """
        cdef Py_ssize_t i
        cdef double deviance, mean, own, link, unknown = 0
        self.model.evaluate_rows()
        self.freedom = self.model.free + total_dimension(self.model.penalized())
        if not self.update():
            return INFINITY
        self.set_steps(copies)
        cdef double* fitted = self.loss.without_offset(self.model.link)
        self.loss.centre(self.model.v, fitted)
        cdef double spread = self.loss.spread(fitted, self.means)
        spread /= sqrt(self.loss.total_weight * self.loss.outputs)
        spread = reach * spread if reach < INFINITY else reach
        for i in range(self.loss.n):
            mean = self.means[i // self.loss.rows]
            own = fitted[i] - mean
            link, own = own + self.steps[i], own + TRUSTED * self.pulls[i]
            if link == link:
                link = clip(link, smaller(own, -spread), larger(own, spread))
            else:  # it has a coefficient to itself, of which the other rows know nothing
                link, unknown = 0, unknown + self.loss.w[i] / self.loss.outputs
            self.links[i] = link + mean + self.loss.offset[i]
        deviance = self.loss.deviance(self.links)
        if not (deviance < INFINITY and 2 * unknown < self.loss.total_weight):
            return INFINITY
        return deviance
