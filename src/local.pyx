"""The active set of a trend in the basis of its B-splines, where the Hessian is banded.

If Z theta = B c, then H becomes B'VB + T' diag(bend) T. In theta its condition number grows as
(n / knot spacing)^(2 degree + 2); in c, without the bends, it is bounded.
"""

cimport cython
from libc.stdlib cimport qsort
from libc.string cimport memcmp, memcpy

from sparsepath._core.banded cimport BAND
from sparsepath._core.kernels cimport larger
from sparsepath._core.trend cimport index_of


cdef int ascending(const void* a, const void* b) noexcept nogil:
    cdef Py_ssize_t first = (<const Py_ssize_t*>a)[0], second = (<const Py_ssize_t*>b)[0]
    return (first > second) - (first < second)


@cython.final
cdef class LocalSystem:
    def __cinit__(self, State state):
        self.state, self.design, self.k = state, state.design, -1
        self.splines = Splines(self.design.basis)
        self.isolation = state.arena.doubles(self.design.m)
        state.track(&self.columns, sizeof(Column))
        state.track(&self.slots, sizeof(Py_ssize_t))
        state.track(&self.earlier, sizeof(Py_ssize_t))
        state.track(&self.gram, BAND * sizeof(double))
        state.track(&self.bend, sizeof(double))
        state.track(&self.c, sizeof(double))

    cdef int follow(self) except -1 nogil:
        """Bring the splines up to date with the active set, which has all the polynomials."""
        cdef Py_ssize_t i, k = self.state.k, earlier_count = self.splines.count
        cdef int order = self.splines.degree + 1
        if k == self.k and not memcmp(self.columns, self.state.columns, k * sizeof(Column)):
            return 0
        memcpy(self.columns, self.state.columns, k * sizeof(Column))
        for i in range(earlier_count):
            self.earlier[i] = self.splines.knots[i]
        for i in range(k):  # one key for the index and the slot
            self.slots[i] = index_of(self.design, self.columns[i]) * k + i
        qsort(self.slots, k, sizeof(Py_ssize_t), ascending)
        self.splines.reserve(k - order)
        for i in range(k):
            self.splines.knots[i - order], self.slots[i] = self.slots[i] // k, self.slots[i] % k
        self.splines.build()
        self.isolate(earlier_count)
        self.k, self.version = k, -1
        self.changes += 1
        return 0

    cdef void isolate(self, Py_ssize_t earlier_count) noexcept nogil:
        """Update `isolation` within degree + 1 knots of those that have changed."""
        cdef Py_ssize_t i, p, count = self.splines.count, head = 0, tail = 0
        cdef Py_ssize_t common = min(count, earlier_count)
        cdef const Py_ssize_t* knots = self.splines.knots
        cdef int order = self.splines.degree + 1
        while head < common and knots[head] == self.earlier[head]:
            head += 1
        while head + tail < common and (
            knots[count - 1 - tail] == self.earlier[earlier_count - 1 - tail]
        ):
            tail += 1
        for p in range(max(0, head - order), min(count, count - tail + order) + 1):
            for i in range(knots[p - 1] + 1, knots[p]):
                self.isolation[i] = self.splines.isolation(i, p - 1, p)
            if p < count:
                self.isolation[knots[p]] = self.splines.isolation(knots[p], p - 1, p + 1)

    cdef int factor(self, Banded factor, bint convex_part) except -1 nogil:
        """Factor H at the state's point, or H without its negative bends. False if indefinite."""
        cdef Py_ssize_t p
        cdef int order = self.splines.degree + 1
        self.follow()
        if self.version != self.state.version:
            self.design.gather(self.state.v, self.design.spare)
            self.splines.gram(self.design.spare, self.gram)
            self.version = self.state.version
        for p in range(self.splines.count):
            self.bend[p] = self.state.bend[self.slots[order + p]]
            if convex_part:
                self.bend[p] = larger(0, self.bend[p])
        factor.reserve(self.k, order + 1)
        return factor.factor(self.gram, self.splines.rows, self.bend)

    cdef void localize(self, const double* gradient) noexcept nogil:
        """c = B'r, from gradient = Z'r by slot."""
        cdef Py_ssize_t i, index
        cdef int power, order = self.splines.degree + 1
        for i in range(self.k):
            index = self.splines.knots[i - order]
            self.c[i] = gradient[self.slots[i]] if i >= order else 0
            for power in range(order):
                self.c[i] += self.design.basis.share[power][index] * gradient[self.slots[power]]
        self.splines.transposed(self.c)

    cdef void export(self, double* theta) noexcept nogil:
        """The theta, by slot, with Z theta = B c. Destroys c."""
        cdef Py_ssize_t i
        cdef int power, order = self.splines.degree + 1
        cdef double total
        self.splines.differences(self.c)
        for i in range(order, self.k):
            theta[self.slots[i]] = self.c[i]
        for power in range(order):
            total = 0
            for i in range(self.k):
                total += self.design.basis.share[power][self.splines.knots[i - order]] * self.c[i]
            theta[self.slots[power]] = total
