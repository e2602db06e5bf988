"""Which columns a submodel should drop or add, by the loss's quadratic model at its fit."""

cimport cython
from libc.math cimport INFINITY

from sparsepath._core.kernels cimport clip, larger, simd, sp_vectors
from sparsepath._core.products cimport solve_forward, strided, vector_at
from sparsepath._core.subfactor cimport PANEL

NEW_DIRECTION = 1e-6
cdef double EQUAL = 1e-7  # statistics this close, relatively, are a tie that the first column wins
cdef double TRUSTED = 1e-5  # a least-squares deviance below this share of the first may be rounding


@cython.final
cdef class Stepwise:
    def __cinit__(self, Subfactor factor):
        cdef Submodel model = factor.model
        self.model, self.factor = model, factor
        self.merit, self.entry = model.arena.doubles(model.pool), model.arena.doubles(model.pool)

    cdef double least_deviance(self) except? -1 nogil:
        """What no coefficients on the evaluated support fall below."""
        cdef const double* x
        if not self.model.loss.floored:
            return -INFINITY
        if not (self.model.loss.quadratic and self.factor.update(NULL)):
            return 0
        x = self.factor.whitened_gradient()
        return larger(0, (1 - TRUSTED) * self.model.deviance - simd.dot(self.model.k, x, x))

    cdef int drop(self, Py_ssize_t count, Py_ssize_t spared) except -1 nogil:
        """Remove the members of least Wald statistic. False if `spared` is the weakest."""
        cdef Py_ssize_t i, weakest, free = self.model.free
        if self.model.k == free or not self.factor.update(NULL):
            return False
        self.factor.inverse_diagonal(self.merit)
        for i in range(free, self.model.k):
            self.merit[i] = self.model.theta[i] ** 2 / self.merit[i]
        for _ in range(min(count, self.model.k - free)):
            weakest = free
            for i in range(free, self.model.k):
                if self.merit[i] < self.merit[weakest]:
                    weakest = i
            if self.model.members[weakest] == spared:
                return False
            if count == 1:  # let the others take its share
                for i in range(self.model.k):
                    self.entry[i] = i == weakest
                self.factor.cholesky.solve(self.entry)
                self.shift(-self.model.theta[weakest] / self.entry[weakest], self.entry)
            self.model.remove(weakest)
            for i in range(weakest, self.model.k):
                self.merit[i] = self.merit[i + 1]
        self.model.evaluate()
        return True

    cdef void shift(self, double length, const double* direction) noexcept nogil:
        """theta += length * direction, in the members that keep their sign by it."""
        cdef Py_ssize_t i, j
        cdef double moved
        for i in range(self.model.k):
            j, moved = self.model.members[i], self.model.theta[i] + length * direction[i]
            if moved * self.model.theta[i] > 0:
                self.model.theta[i] = clip(moved, self.model.lower[j], self.model.upper[j])

    cdef int rank(self) except -1 nogil:
        """Each outside column's score statistic, and the coefficient with which it would enter."""
        cdef Py_ssize_t i, j, top = 0, k = self.model.k
        cdef double g, pivot
        cdef const double* row
        cdef const double* pull = self.factor.whitened_gradient()
        cdef const double* gradient = self.model.gradients()
        self.factor.reserve_panel()
        cdef sp_vectors rows = strided(self.factor.panel, self.factor.cholesky.ld, 0)
        while top < self.model.pool:
            rows.count = min(<Py_ssize_t>PANEL, self.model.pool - top)
            self.model.couple_many(top, rows)
            solve_forward(0, k, self.factor.cholesky.L, rows.ld, rows, 1)
            for j in range(top, top + rows.count):
                row = vector_at(rows, j - top)
                g, pivot = gradient[j] - simd.dot(k, row, pull), row[k] - simd.dot(k, row, row)
                self.entry[j] = clip(-g / pivot, self.model.lower[j], self.model.upper[j])
                self.merit[j] = -self.entry[j] * (2 * g + pivot * self.entry[j])
                if not pivot > NEW_DIRECTION * row[k]:
                    self.merit[j] = 0
            top += rows.count
        for i in range(k):
            self.merit[self.model.members[i]] = 0
        return 0

    cdef int64_t turn(self, Py_ssize_t j) noexcept nogil:
        return self.model.loss.turn(j, self.model.design.output_of(j))

    cdef Py_ssize_t add(self, Py_ssize_t count, Py_ssize_t largest) except -2 nogil:
        """Add the pool's columns of greatest score statistic. Returns the last, or -1."""
        cdef Py_ssize_t j, strongest, added = -1, k = self.model.k
        if not self.factor.update(NULL):
            return -1
        self.factor.cholesky.reserve(k + 1)
        self.rank()
        cdef double* row = self.factor.cholesky.row(k)
        for _ in range(min(count, largest - (k - self.model.free))):
            strongest = 0
            for j in range(self.model.pool):
                if self.merit[j] > self.merit[strongest] * (1 + EQUAL):
                    strongest = j
                elif self.merit[j] > self.merit[strongest] * (1 - EQUAL):
                    strongest = j if self.turn(j) < self.turn(strongest) else strongest
            if not self.merit[strongest] > 0:
                break
            added, self.merit[strongest] = strongest, 0
            if count == 1:  # let the others make room
                self.model.couple(k, added, row)
                self.factor.cholesky.solve(row)
                self.shift(-self.entry[added], row)
            self.model.add(added, self.entry[added])
        self.model.evaluate()
        return added
