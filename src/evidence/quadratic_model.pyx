"""The loss's quadratic model under ridge penalties, swept on one support after another.

It tells at once what any column would gain by joining. A change of members costs members x pool.
"""

cimport cython
from libc.string cimport memcpy

from sparsepath._core.cholesky cimport grow_square
from sparsepath._core.kernels cimport larger, simd

cdef double ROUNDING = 1e-13  # of a pivot, relative to its diagonal entry
cdef double MOST_INFLATION = 1e5  # of a variance; it costs as many digits when the member leaves


@cython.final
cdef class QuadraticModel:
    def __cinit__(self, Submodel model):
        cdef Py_ssize_t j, m = model.pool
        self.model, self.pool = model, m
        self.G = model.table if model.table != NULL else model.arena.doubles(m * m)
        self.b, self.spare = model.arena.doubles(m), model.arena.doubles(m)
        self.ridge, self.theta = model.arena.doubles(m), model.arena.doubles(m)
        self.pivot, self.pull = model.arena.doubles(m), model.arena.doubles(m)
        self.rows = <const double**>model.arena.take(m * sizeof(double*))
        self.members = <Py_ssize_t*>model.arena.take(m * sizeof(Py_ssize_t))
        self.slot = <Py_ssize_t*>model.arena.take(m * sizeof(Py_ssize_t))
        for j in range(m):
            self.slot[j] = -1

    cdef int expand(self) except -1 nogil:
        """About the submodel's coefficients."""
        cdef Py_ssize_t i, j, m = self.pool
        self.model.evaluate()
        if self.model.table == NULL:
            self.model.fill_square(self.G)
        cdef const double* gradient = self.model.gradients()
        for j in range(m):
            self.b[j] = -gradient[j]
        for i in range(self.model.k):
            simd.axpy(m, self.model.theta[i], self.G + self.model.members[i] * m, self.b)
        self.base = self.model.deviance
        for i in range(self.model.k):
            j = self.model.members[i]
            self.base += self.model.theta[i] * (self.b[j] - gradient[j])
        return self.rebuild()

    cdef int rebuild(self) except -1 nogil:
        """From the members alone, which ends the drift of rounding errors."""
        cdef Py_ssize_t i, k = self.k
        self.k, self.objective = 0, self.base
        for i in range(self.pool):
            self.pivot[i], self.pull[i] = self.G[i * self.pool + i], self.b[i]
        for i in range(k):
            self.add(self.members[i], self.ridge[i])
        return 0

    cdef int grow(self) except -1 nogil:
        self.room = grow_square(self.model.arena, &self.inverse, self.room, self.k, self.k + 1)
        return self.model.arena.resize(&self.regression, self.room * self.pool * sizeof(double))

    cdef int add(self, Py_ssize_t j, double ridge) except -1 nogil:
        cdef Py_ssize_t i, k = self.k, m = self.pool
        if k == self.room:
            self.grow()
        cdef double* t = self.inverse + k * self.room  # minus the regression of j on the members
        cdef double* row = self.regression + k * m
        cdef double* w = self.spare  # the products of its residual with the pool
        cdef double unit = 1 / (larger(self.pivot[j], ROUNDING * self.G[j * m + j]) + ridge)
        cdef double theta = self.pull[j] * unit
        for i in range(k):
            t[i], self.rows[i] = -self.regression[i * m + j], self.G + self.members[i] * m
        simd.combine(m, k, self.rows, t, self.G + j * m, w)
        self.objective -= theta * self.pull[j]
        for i in range(m):
            row[i] = w[i] * unit
            self.pivot[i] -= w[i] * row[i]
        simd.axpy(m, -theta, w, self.pull)
        for i in range(k):
            simd.axpy(m, t[i], row, self.regression + i * m)
            simd.axpy(k, t[i] * unit, t, self.inverse + i * self.room)
            self.theta[i] += t[i] * theta
        for i in range(k):
            t[i] *= unit
            self.inverse[i * self.room + k] = t[i]
        t[k], self.theta[k], self.ridge[k] = unit, theta, ridge
        self.members[k], self.slot[j], self.k = j, k, k + 1
        return self.model.spend(4.0 * k * (m + k))

    cdef int remove(self, Py_ssize_t i) except -1 nogil:
        """The last member takes its slot."""
        cdef Py_ssize_t j = self.members[i]
        cdef double inflation = self.inverse[i * self.room + i] * self.G[j * self.pool + j]
        self.sweep_out(i)
        return 0 if 0 <= inflation < MOST_INFLATION else self.rebuild()

    cdef void sweep_out(self, Py_ssize_t i) noexcept nogil:
        cdef Py_ssize_t j, m = self.pool, last = self.k - 1
        cdef double* a = self.inverse + i * self.room
        cdef double* row = self.regression + i * m
        cdef double unit = 1 / a[i], theta = self.theta[i]
        self.objective = self.without(i)
        for j in range(m):
            self.pivot[j] += row[j] * row[j] * unit
        simd.axpy(m, theta * unit, row, self.pull)
        for j in range(self.k):
            if j != i:
                simd.axpy(m, -a[j] * unit, row, self.regression + j * m)
                simd.axpy(self.k, -a[j] * unit, a, self.inverse + j * self.room)
                self.theta[j] -= a[j] * unit * theta
        self.slot[self.members[i]], self.k = -1, last
        if i == last:
            return
        memcpy(row, self.regression + last * m, m * sizeof(double))
        memcpy(a, self.inverse + last * self.room, (last + 1) * sizeof(double))
        for j in range(last):
            self.inverse[j * self.room + i] = self.inverse[j * self.room + last]
        self.members[i], self.ridge[i] = self.members[last], self.ridge[last]
        self.theta[i], self.slot[self.members[i]] = self.theta[last], i

    cdef double without(self, Py_ssize_t i) noexcept nogil:
        """The objective without the member in a slot; with all, for -1."""
        if i < 0:
            return self.objective
        return self.objective + self.theta[i] * self.theta[i] / self.inverse[i * self.room + i]

    cdef Offer offer(self, Py_ssize_t j, Py_ssize_t absent) noexcept nogil:
        """That of column j to the members, less the one in slot `absent`, which may be -1."""
        if absent < 0:
            return Offer(larger(0, self.pivot[j]), self.pull[j])
        cdef double share, unit = 1 / self.inverse[absent * self.room + absent]
        if self.members[absent] == j:
            return Offer(larger(0, unit - self.ridge[absent]), self.theta[absent] * unit)
        share = self.regression[absent * self.pool + j]
        return Offer(
            larger(0, self.pivot[j] + share * share * unit),
            self.pull[j] + share * self.theta[absent] * unit,
        )
