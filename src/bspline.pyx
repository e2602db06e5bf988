"""Discrete B-splines: a local, well-conditioned basis B of the trends that have given knots.

They are built as the continuous ones can be. Those of degree 0 are the indicators of the pieces,
and each of the next degree is the difference of two neighbours' running sums, scaled to end at 1.
So the coordinates T c of B c in the falling factorial basis are nested differences of c.
"""

cimport cython
from libc.math cimport log, sqrt
from libc.string cimport memset

from sparsepath._core.banded cimport BAND
from sparsepath._core.kernels cimport larger, simd

# Turns `isolation`'s sum into an estimate from below, for each degree. It covers the factorial,
# the B-spline's mean square, and the condition of the basis.
cdef double[MOST_ORDER] ISOLATION_SHARE = [1, 0.3, 0.08, 0.01]


@cython.final
cdef class Splines:
    def __cinit__(self, FactorialBasis basis):
        cdef Py_ssize_t i, m = basis.m
        cdef int t, degree = basis.degree
        self.arena, self.basis, self.degree = Arena(), basis, degree
        for t in range(degree + 1):
            self.values[t] = self.arena.doubles(m)
        self.place = self.arena.doubles(m + degree + 1)
        self.mass = self.arena.doubles(m + 1)
        for i in range(1, m + degree + 1):
            self.place[i] = self.place[i - 1] + (
                basis.spacing[degree][min(max(i - 1, degree), m - 1)] if degree else 1
            )
        self.weigh(basis.w)

    cdef void weigh(self, const double* weights) noexcept nogil:
        cdef Py_ssize_t i
        self.weights = weights
        for i in range(self.basis.m):
            self.mass[i + 1] = self.mass[i] + weights[i]

    cdef int reserve(self, Py_ssize_t count) except -1 nogil:
        """Make room for `count` knots, which the caller then writes in order, before `build`."""
        cdef int t, order = self.degree + 1
        self.count, self.size = count, count + order
        if self.size > self.room:
            self.room = 2 * self.size
            self.arena.resize(&self.storage, (self.room + order) * sizeof(Py_ssize_t))
            self.arena.resize(&self.rows, self.room * BAND * sizeof(double))
            for t in range(1, order):
                self.arena.resize(&self.area[t], self.room * sizeof(double))
        self.knots = self.storage + order
        for t in range(order):
            self.storage[t], self.knots[count + t] = t, self.basis.m + t
        return 0

    cdef Py_ssize_t start(self, Py_ssize_t piece) noexcept nogil:
        """The first position of a piece; m for the one after the last."""
        return self.knots[piece - 1] if piece else 0

    cdef void build(self) noexcept nogil:
        cdef Py_ssize_t i
        cdef int level
        cdef double* first = self.values[0]
        for i in range(self.basis.m):
            first[i] = 1
        for level in range(self.degree, 0, -1):
            self.raise_degree(level)
        self.list_jumps()

    cdef void raise_degree(self, int level) noexcept nogil:
        """From the B-splines of the differences of order `level` to those of one order less."""
        cdef Py_ssize_t i, piece, first, last
        cdef int t, width = self.degree - level + 1
        cdef double total, inverse, part
        cdef const double* spacing = self.basis.spacing[level]
        cdef double* area = self.area[level] + level
        cdef double* column
        cdef double* following
        memset(area, 0, (self.count + width) * sizeof(double))
        for piece in range(self.count + 1):
            first, last = self.start(piece), self.start(piece + 1)
            for t in range(width):
                column, total = self.values[t], area[piece + t]
                for i in range(first, last):
                    total += spacing[i] * column[i]
                    column[i] = total
                area[piece + t] = total
        for piece in range(self.count + 1):
            first, last = self.start(piece), self.start(piece + 1)
            memset(self.values[width] + first, 0, (last - first) * sizeof(double))
            for t in range(width - 1, -1, -1):
                column, following, inverse = self.values[t], self.values[t + 1], 1 / area[piece + t]
                for i in range(first, last):
                    part = column[i] * inverse
                    following[i] += part
                    column[i] = (t == 0) - part

    cdef void list_jumps(self) noexcept nogil:
        """Each row of T by itself, as `transposed` would give it."""
        cdef Py_ssize_t p
        cdef int t, level, order = self.degree + 1
        cdef double* row
        for p in range(self.count):
            row = <double*>memset(self.rows + p * BAND, 0, BAND * sizeof(double))
            row[order - 1], row[order] = -1, 1
            for level in range(self.degree, 0, -1):
                for t in range(level, order + 1):
                    row[t] /= self.area[level][p + t]
                    row[t - 1] -= row[t]

    cdef void gram(self, const double* v, double* out) noexcept nogil:
        """The upper band of B'VB, for v by position."""
        cdef Py_ssize_t i, piece, first, length
        cdef int s, t, order = self.degree + 1
        cdef double* weighted = self.basis.work
        cdef const double* column
        memset(out, 0, self.size * BAND * sizeof(double))
        for piece in range(self.count + 1):
            first = self.start(piece)
            length = self.start(piece + 1) - first
            for s in range(order):
                column = self.values[s] + first
                for i in range(length):
                    weighted[i] = v[first + i] * column[i]
                for t in range(s, order):
                    out[(piece + s) * BAND + t - s] += simd.dot(
                        length, weighted, self.values[t] + first
                    )

    cdef void evaluate(self, const double* c, double* out) noexcept nogil:
        """out = B c"""
        cdef Py_ssize_t piece, first
        cdef int t, order = self.degree + 1
        cdef const double* columns[MOST_ORDER]
        for piece in range(self.count + 1):
            first = self.start(piece)
            for t in range(order):
                columns[t] = self.values[t] + first
            simd.combine(
                self.start(piece + 1) - first, order, columns, c + piece, NULL, out + first
            )

    cdef void products(self, const double* r, double* out) noexcept nogil:
        """out = B'r"""
        cdef Py_ssize_t piece, first
        cdef int t
        memset(out, 0, self.size * sizeof(double))
        for piece in range(self.count + 1):
            first = self.start(piece)
            for t in range(self.degree + 1):
                out[piece + t] += simd.dot(
                    self.start(piece + 1) - first, self.values[t] + first, r + first
                )

    cdef double log_jacobian(self) noexcept nogil:
        """log det(dc / d theta), where Z theta = B c. Every step between them is triangular."""
        cdef Py_ssize_t i
        cdef int level
        cdef double total = 0
        for level in range(1, self.degree + 1):
            total += log(self.basis.newton[level][level])
            for i in range(level, self.size):
                total += log(self.area[level][i])
        return total

    cdef void differences(self, double* c) noexcept nogil:
        """c <- T c: the first degree + 1 coordinates of B c, and then its jump at each knot."""
        cdef Py_ssize_t i
        cdef int level
        for level in range(1, self.degree + 1):
            for i in range(self.size - 1, level - 1, -1):
                c[i] = (c[i] - c[i - 1]) / self.area[level][i]
        for i in range(self.size - 1, self.degree, -1):
            c[i] -= c[i - 1]

    cdef void transposed(self, double* a) noexcept nogil:
        """a <- T'a"""
        cdef Py_ssize_t i
        cdef int level
        for i in range(self.degree + 1, self.size):
            a[i - 1] -= a[i]
        for level in range(self.degree, 0, -1):
            for i in range(level, self.size):
                a[i] /= self.area[level][i]
                a[i - 1] -= a[i]

    cdef double isolation(self, Py_ssize_t i, Py_ssize_t left, Py_ssize_t right) noexcept nogil:
        """About the distance of z_i from the span of the other knots and the polynomials.

        `left` and `right` number its neighbours among the knots. Any degree + 2 consecutive knots
        t that include i carry a B-spline whose jump at i is degree! (t_last - t_first) over
        prod |t_l - t_i|. Were B-splines orthogonal, sum (jump / |B|)^2 would be 1 / distance^2.
        """
        cdef int before, order = self.degree + 1
        cdef double here = self.place[i], total = 0, jump, scale, mass
        cdef double product[MOST_ORDER + 1]
        cdef Py_ssize_t first = i, last
        product[0] = 1
        for before in range(order):
            product[before + 1] = product[before] * (self.place[self.knots[right + before]] - here)
        cdef double behind = 1
        for before in range(order + 1):
            if before:
                first = self.knots[left + 1 - before]
                behind *= here - self.place[first]
            last = self.knots[right + order - 1 - before] if before < order else i
            jump = self.place[last] - self.place[first]
            scale = behind * product[order - before]
            mass = larger(self.mass[last - self.degree] - self.mass[first], self.weights[first])
            total += jump * jump / (scale * scale * mass)
        return ISOLATION_SHARE[self.degree] / sqrt(total)
