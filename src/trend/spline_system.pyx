"""The active set of a trend in the basis of its B-splines, where the Hessian is banded.

If Z theta = B c, then H becomes B'VB + T' diag(d) T, where d is P'' at each knot. In theta its
condition number grows as (n / knot spacing)^(2 degree + 2); in c, without d, it is bounded.

The sums that lead from one basis to the other cancel by up to (range of x / spacing)^degree. They
have only a few terms for each knot, and are carried in twice the precision.
"""

cimport cython
from libc.string cimport memcmp, memcpy, memset

from sparsepath._core.banded cimport BAND
from sparsepath._core.double_double cimport add, negative, over, rounded, times
from sparsepath._core.kernels cimport larger, sp_columns
from sparsepath._core.trend_design cimport index_of


@cython.final
cdef class SplineSystem(LocalBasis):
    def __cinit__(self, State state):
        self.design, self.k, self.version = state.design, -1, -1
        self.design.local = <void*>self
        self.splines, self.plain = Splines(self.design.basis), Banded()
        self.distances = state.arena.doubles(self.design.m)
        self.v = state.arena.doubles(self.design.m)
        cdef size_t size = self.design.m * sizeof(int)
        self.marks = <int*>memset(state.arena.take(size), 0, size)
        state.working.track(&self.columns, sizeof(Column))
        state.working.track(&self.slots, sizeof(Py_ssize_t))
        state.working.track(&self.gram, BAND * sizeof(double))
        state.working.track(&self.d, sizeof(double))
        state.working.track(&self.sums, sizeof(DoubleDouble))
        state.working.track(&self.c, sizeof(double))

    cdef bint is_current(self, State state) noexcept nogil:
        return self.spans(state.working.k, state.working.columns)

    cdef bint spans(self, Py_ssize_t k, sp_columns columns) noexcept nogil:
        return k == self.k and not memcmp(self.columns, columns, k * sizeof(Column))

    cdef void synthesize(self, const double* theta, double* out) noexcept nogil:
        cdef Py_ssize_t i
        cdef int power, level, order = self.splines.degree + 1
        cdef const double* share
        cdef DoubleDouble total
        cdef DoubleDouble* sums = self.sums
        for i in range(self.k):
            sums[i] = DoubleDouble(theta[self.slots[i]] if i >= order else 0, 0)
        for power in range(order):
            total, share = DoubleDouble(theta[self.slots[power]], 0), self.design.basis.share[power]
            for i in range(order, self.k):
                total = add(total, times(sums[i], -share[self.splines.knots[i - order]]))
            for i in range(power + 1):
                sums[i] = add(sums[i], times(total, self.design.basis.newton[power][i]))
        for i in range(order, self.k):
            sums[i] = add(sums[i - 1], sums[i])
        for level in range(order - 1, 0, -1):
            for i in range(level, self.k):
                sums[i] = add(sums[i - 1], times(sums[i], self.splines.area[level][i]))
        for i in range(self.k):
            self.c[i] = rounded(sums[i])
        self.splines.evaluate(self.c, out)

    cdef int follow(self, State state) except -1 nogil:
        """Bring the splines up to date with the active set, which has all the polynomials."""
        cdef int order = self.splines.degree + 1
        if self.is_current(state):
            return 0
        self.splines.reserve(state.working.k - order)
        self.k, self.assembled, self.piece = state.working.k, False, 0
        memcpy(self.columns, state.working.columns, self.k * sizeof(Column))
        self.sort()
        self.splines.build()
        cdef Py_ssize_t count = self.splines.count
        cdef Py_ssize_t first = self.splines.start(max(0, self.splines.head - order))
        cdef Py_ssize_t last = self.splines.knots[min(count, count - self.splines.tail + order)]
        last = min(last + 1, self.design.m)
        memset(self.distances + first, 0, (last - first) * sizeof(double))
        self.changes += 1
        return 0

    cdef void sort(self) noexcept nogil:
        """Write the knots and `slots`: the earlier knots that remain, with the others inserted."""
        cdef Py_ssize_t i, p, index, count = 0
        cdef int order = self.splines.degree + 1
        cdef Py_ssize_t* knots = self.splines.knots
        cdef Py_ssize_t* slots = self.slots + order
        for i in range(self.k):
            index = index_of(self.design, self.columns[i])
            if index < order:
                self.slots[index] = i
            else:
                self.marks[index] = <int>i + 1
        for i in range(self.splines.built_count):
            index = self.splines.built[i]
            if self.marks[index]:
                knots[count], slots[count], self.marks[index] = index, self.marks[index] - 1, 0
                count += 1
        for i in range(self.k):
            index, p = index_of(self.design, self.columns[i]), count
            if self.marks[index]:
                while knots[p - 1] > index:
                    knots[p], slots[p] = knots[p - 1], slots[p - 1]
                    p -= 1
                knots[p], slots[p], self.marks[index] = index, i, 0
                count += 1

    cdef double isolation(self, Py_ssize_t i) noexcept nogil:
        """`Splines.isolation` of a basis index, which holds until a knot near it changes."""
        cdef const Py_ssize_t* knots = self.splines.knots
        cdef Py_ssize_t middle, low = 0, high = self.splines.count
        if self.distances[i] > 0:
            return self.distances[i]
        if not knots[self.piece - 1] < i <= knots[self.piece]:
            while low < high:
                middle = (low + high) // 2
                low, high = (middle + 1, high) if knots[middle] < i else (low, middle)
            self.piece = low
        self.distances[i] = self.splines.isolation(
            i, self.piece - 1, self.piece + (knots[self.piece] == i)
        )
        return self.distances[i]

    cdef int factor(self, State state, Banded factor, bint convex_part) except -1 nogil:
        """Factor H at the point, or H without the negative part of d. False if indefinite."""
        cdef Py_ssize_t p
        cdef int order = self.splines.degree + 1
        self.follow(state)
        if self.version != state.point.version:
            self.design.gather(state.point.v, self.v)
            self.splines.forget_gram()
            self.version, self.assembled = state.point.version, False
        if not self.assembled:
            self.splines.gram(self.v, self.gram)
            self.assembled, self.factored = True, False
        for p in range(self.splines.count):
            self.d[p] = state.point.penalty_curvature[self.slots[order + p]]
            if convex_part:
                self.d[p] = larger(0, self.d[p])
        return self.refactor(factor)

    cdef int refactor(self, Banded factor) except -1 nogil:
        """As `factor`, with `d` as it stands. Where that is 0, the work is done once."""
        cdef Py_ssize_t p
        cdef bint curved = False
        for p in range(self.splines.count):
            curved = curved or self.d[p] != 0
        factor.reserve(self.k, self.splines.degree + 2)
        if not curved and not self.factored:
            self.plain.reserve(self.k, self.splines.degree + 2)
            self.factored = self.plain.factor(self.gram, self.splines.rows, NULL)
        if curved or not self.factored:
            return factor.factor(self.gram, self.splines.rows, self.d)
        factor.copy(self.plain)
        return True

    cdef double energy(self) noexcept nogil:
        """c'B'VB c"""
        cdef Py_ssize_t i, j
        cdef double row, total = 0
        for i in range(self.k):
            row = self.gram[i * BAND] * self.c[i]
            for j in range(1, min(self.splines.degree + 1, self.k - i)):
                row += 2 * self.gram[i * BAND + j] * self.c[i + j]
            total += self.c[i] * row
        return total

    cdef void gradient(self, const double* r, double* out) noexcept nogil:
        """out = Z'r by slot, for r by position: the transpose of `synthesize`."""
        cdef Py_ssize_t i
        cdef int power, level, order = self.splines.degree + 1
        cdef const double* share
        cdef DoubleDouble total
        cdef DoubleDouble* sums = self.sums
        self.splines.products(r, self.c)
        for i in range(self.k):
            sums[i] = DoubleDouble(self.c[i], 0)
        for level in range(1, order):
            for i in range(self.k - 1, level - 1, -1):
                sums[i - 1] = add(sums[i - 1], sums[i])
                sums[i] = times(sums[i], self.splines.area[level][i])
        for i in range(self.k - 1, order - 1, -1):
            sums[i - 1] = add(sums[i - 1], sums[i])
        for power in range(order):
            total, share = DoubleDouble(0, 0), self.design.basis.share[power]
            for i in range(power + 1):
                total = add(total, times(sums[i], self.design.basis.newton[power][i]))
            for i in range(order, self.k):
                sums[i] = add(sums[i], times(total, -share[self.splines.knots[i - order]]))
            out[self.slots[power]] = rounded(total)
        for i in range(order, self.k):
            out[self.slots[i]] = rounded(sums[i])

    cdef void localize(self, const double* gradient) noexcept nogil:
        """c = B'r, from Z'r by slot: the inverse of `gradient`."""
        cdef Py_ssize_t i
        cdef int power, level, order = self.splines.degree + 1
        cdef const double* share
        cdef const double* newton
        cdef DoubleDouble moment
        cdef DoubleDouble* sums = self.sums
        for i in range(self.k):
            sums[i] = DoubleDouble(gradient[self.slots[i]], 0)
        for power in range(order):
            share, newton = self.design.basis.share[power], self.design.basis.newton[power]
            moment = sums[power]
            for i in range(order, self.k if moment.high != 0 else 0):
                sums[i] = add(sums[i], times(moment, share[self.splines.knots[i - order]]))
            for i in range(power):
                moment = add(moment, times(sums[i], -newton[i]))
            sums[power] = over(moment, newton[power])
        for i in range(order, self.k):
            sums[i - 1] = add(sums[i - 1], negative(sums[i]))
        for level in range(order - 1, 0, -1):
            for i in range(level, self.k):
                sums[i] = over(sums[i], self.splines.area[level][i])
                sums[i - 1] = add(sums[i - 1], negative(sums[i]))
        for i in range(self.k):
            self.c[i] = rounded(sums[i])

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
