"""What a group would bring to the support of a quadratic model, of which one member may be absent.

Its pivots are its block of G, less what the members explain. Its pulls are minus the gradient.
"""

cimport cython
from libc.math cimport log
from libc.string cimport memcpy, memset

from sparsepath._core.kernels cimport larger, simd


@cython.final
cdef class Offers:
    def __cinit__(self, QuadraticModel support):
        cdef Py_ssize_t widest = support.model.widest
        self.model, self.support = support.model, support
        self.own, self.factor = Cholesky(), Cholesky()
        self.own.reserve(widest)
        self.factor.reserve(widest)
        self.taken, self.pulls = self.model.arena.doubles(widest), self.model.arena.doubles(widest)
        self.pivots = self.model.arena.doubles(widest * widest)
        self.shares = self.model.arena.doubles(widest * widest)

    cdef double leave_out(self, Py_ssize_t j) noexcept nogil:
        """The group at column j, if it is a member. Returns the objective without it."""
        cdef Py_ssize_t a, b
        cdef const Py_ssize_t* slots = self.support.slot + j
        self.absent = j if slots[0] >= 0 else -1
        self.absent_size = self.model.design.group_size(j) if slots[0] >= 0 else 0
        if self.model.widest == 1:
            return self.support.without(slots[0])
        for a in range(self.absent_size):
            self.taken[a] = self.support.theta[slots[a]]
            for b in range(a + 1):
                self.own.row(a)[b] = self.support.inverse[slots[a] * self.support.room + slots[b]]
        self.own.factor_rows(self.absent_size, NULL)
        simd.forward(self.absent_size, self.own.L, self.own.ld, self.taken)
        return self.support.objective + simd.dot(self.absent_size, self.taken, self.taken)

    cdef void consider(self, Py_ssize_t j) noexcept nogil:
        """The absent group, or one that is no member."""
        self.column, self.size = j, self.model.design.group_size(j)
        if self.size == 1 and self.absent_size <= 1:
            self.single = self.support.offer(
                j, self.support.slot[self.absent] if self.absent >= 0 else -1
            )
            return
        if j == self.absent:
            self.consider_absent()
        else:
            self.consider_other()
        self.single = Offer(larger(0, self.pivots[0]), self.pulls[0])

    cdef void consider_absent(self) noexcept nogil:
        cdef Py_ssize_t a, size = self.size
        memset(self.pivots, 0, size * size * sizeof(double))
        for a in range(size):
            self.pivots[a * size + a] = 1
            self.own.solve(self.pivots + a * size)
            self.pivots[a * size + a] -= self.support.ridge[self.support.slot[self.column + a]]
        memcpy(self.pulls, self.taken, size * sizeof(double))
        simd.backward(size, self.own.L, self.own.ld, self.pulls)

    cdef void consider_other(self) noexcept nogil:
        cdef Py_ssize_t i, a, b, j = self.column, size = self.size, count = self.absent_size
        cdef Py_ssize_t m = self.support.pool
        cdef const double* products
        cdef const double* regression
        cdef double* share
        for a in range(size):
            share = self.shares + a * count
            for i in range(count):
                share[i] = self.support.regression[self.support.slot[self.absent + i] * m + j + a]
            simd.forward(count, self.own.L, self.own.ld, share)
            self.pulls[a] = self.support.pull[j + a] + simd.dot(count, share, self.taken)
            for b in range(a + 1):
                self.pivots[a * size + b] = self.support.G[(j + a) * m + j + b]
                self.pivots[a * size + b] += simd.dot(count, share, self.shares + b * count)
        for i in range(self.support.k):
            products = self.support.G + self.support.members[i] * m + j
            regression = self.support.regression + i * m + j
            for a in range(size):
                for b in range(a + 1):
                    self.pivots[a * size + b] -= products[a] * regression[b]

    cdef double square(self, double ridge) noexcept nogil:
        cdef Py_ssize_t a, size = self.size
        if size == 1:
            return self.single.pull * self.single.pull / (self.single.pivot + ridge)
        for a in range(size):
            memcpy(self.factor.row(a), self.pivots + a * size, (a + 1) * sizeof(double))
            self.factor.row(a)[a] += ridge
        self.factor.size = 0
        for _ in range(size):
            self.factor.accept(larger(ridge, self.factor.border()))
        memcpy(self.shares, self.pulls, size * sizeof(double))
        simd.forward(size, self.factor.L, self.factor.ld, self.shares)
        return simd.dot(size, self.shares, self.shares)

    cdef Gain gain(self, double ridge) noexcept nogil:
        cdef Py_ssize_t a
        cdef Gain result = Gain(self.square(ridge), 0)
        if self.size == 1:
            return Gain(result.square, log(ridge / (self.single.pivot + ridge)))
        for a in range(self.size):
            result.log_ratio += log(ridge * self.factor.row(a)[a] ** 2)
        result.log_ratio += self.model.hidden_log_ratio(self.column, ridge)
        return result
