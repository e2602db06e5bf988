"""Discrete B-splines: a local, well-conditioned basis B of the trends that have given knots.

They are built as the continuous ones can be. Those of degree 0 are the indicators of the pieces,
and each of the next degree is the difference of two neighbours' running sums, scaled to end at 1.
So the coordinates T c of B c in the falling factorial basis are nested differences of c.
A change of one knot touches only the pieces near it.
"""

cimport cython
from libc.math cimport log, sqrt
from libc.string cimport memcpy, memmove, memset

from sparsepath._core.banded cimport BAND
from sparsepath._core.kernels cimport larger, simd

# Turns `isolation`'s sum into an estimate from below, for each degree. It covers the factorial,
# the B-spline's mean square, and the condition of the basis.
cdef double[MOST_ORDER] ISOLATION_SHARE = [1, 0.3, 0.08, 0.01]


# A B-spline's running sum, as one piece sees it.
cdef struct Ramp:
    double before, after  # its area in the pieces at each side
    double inverse  # of its whole area


# Each call of the next two passes a constant first, so that their loops are unrolled.

cdef inline void combine(
    int degree, Py_ssize_t first, Py_ssize_t last, double** values, const double* c, double* out
) noexcept nogil:
    cdef Py_ssize_t i
    cdef int t
    cdef double total
    cdef double weights[MOST_ORDER]
    cdef const double* columns[MOST_ORDER]
    for t in range(degree + 1):
        weights[t], columns[t] = c[t], values[t]
    for i in range(first, last):
        total = weights[0] * columns[0][i] if degree else weights[0]
        for t in range(1, degree + 1):
            total += weights[t] * columns[t][i]
        out[i] = total


cdef inline void subtract_ramps(
    int width, Py_ssize_t first, Py_ssize_t last, Ramp* ramps, const double* spacing,
    double** rising, double** values,
) noexcept nogil:
    """Replace `width` B-splines by the width + 1 of the next degree.

    Where two ramps are near 1, their distances from 1 are subtracted instead. Those are summed from
    the right, so a B-spline keeps its digits even if it lies almost wholly in a gap of the data.
    """
    cdef Py_ssize_t i
    cdef int t
    cdef double up, down, earlier_up, earlier_down
    for i in range(last - 1, first - 1, -1):
        earlier_up, earlier_down = 1, 0
        for t in range(width):
            up = (ramps[t].before + rising[t][i]) * ramps[t].inverse
            down = ramps[t].after * ramps[t].inverse
            ramps[t].after += spacing[i] if width == 1 else spacing[i] * values[t][i]
            values[t][i] = earlier_up - up if t and earlier_up < down else down - earlier_down
            earlier_up, earlier_down = up, down
        values[width][i] = earlier_up


@cython.final
cdef class Splines:
    def __cinit__(self, FactorialBasis basis):
        cdef Py_ssize_t i, m = basis.m
        cdef int t, degree = basis.degree
        self.arena, self.basis, self.degree = Arena(), basis, degree
        self.built_count = -1
        for t in range(degree + 1):
            self.values[t] = self.arena.doubles(m)
        for t in range(degree):
            self.rising[t] = <double*>self.arena.take(m * sizeof(double))
        for i in range(0 if degree else m):
            self.values[0][i] = 1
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
            self.arena.resize(&self.built, self.room * sizeof(Py_ssize_t))
            self.arena.resize(&self.pieces, self.room * sizeof(Piece))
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

    cdef void align(self) noexcept nogil:
        """Set `head` and `tail`, and move what is known of the tail to its new numbers."""
        cdef Py_ssize_t count = self.count, earlier = self.built_count, head = 0, tail = 0
        cdef Py_ssize_t common = min(count, earlier)
        cdef int level
        while head < common and self.knots[head] == self.built[head]:
            head += 1
        while head + tail < common and (
            self.knots[count - 1 - tail] == self.built[earlier - 1 - tail]
        ):
            tail += 1
        self.head, self.tail, self.built_count = head, tail, count
        memcpy(self.built, self.knots, count * sizeof(Py_ssize_t))
        if tail == 0 or count == earlier:
            return
        cdef Py_ssize_t old = earlier - tail, new = count - tail
        memmove(self.pieces + new + 1, self.pieces + old + 1, tail * sizeof(Piece))
        memmove(self.rows + new * BAND, self.rows + old * BAND, tail * BAND * sizeof(double))
        for level in range(1, self.degree + 1):
            memmove(
                self.area[level] + new + 1, self.area[level] + old + 1,
                (tail + self.degree) * sizeof(double),
            )

    cdef void build(self) noexcept nogil:
        """The values on a piece depend on `degree` knots at each side of it."""
        cdef Py_ssize_t piece, spline, reach = max(0, self.degree - 1)
        cdef int level, width
        cdef double total
        self.align()
        cdef Py_ssize_t first = max(0, self.head - reach)
        cdef Py_ssize_t last = min(self.count, self.count - self.tail + reach) + 1
        for level in range(self.degree, 0, -1):
            width = self.degree - level + 1
            for piece in range(first, last):
                self.integrate(piece, level)
            for spline in range(first, last + width - 1):
                total = 0
                for piece in range(max(0, spline - width + 1), min(spline, self.count) + 1):
                    total += self.pieces[piece].area[level][spline - piece]
                self.area[level][level + spline] = total
            for piece in range(first, last):
                self.raise_degree(piece, level)
        for piece in range(first, last):
            self.pieces[piece].weighed = False
        self.list_jumps(max(0, first - self.degree - 1), min(self.count, last + self.degree))

    cdef void integrate(self, Py_ssize_t piece, int level) noexcept nogil:
        """Set `rising` and the areas in one piece, for the differences of order `level`."""
        cdef Py_ssize_t i, first = self.start(piece), last = self.start(piece + 1)
        cdef int width = self.degree - level + 1
        cdef double s0 = 0, s1 = 0, s2 = 0
        cdef const double* spacing = self.basis.spacing[level]
        cdef double* values[MOST_ORDER]
        cdef double* rising[MOST_ORDER]
        memcpy(values, self.values, sizeof(values))
        memcpy(rising, self.rising, sizeof(rising))
        for i in range(first, last):  # unrolled, so that the sums advance side by side
            rising[0][i] = s0 = s0 + (spacing[i] if width == 1 else spacing[i] * values[0][i])
            if width > 1:
                rising[1][i] = s1 = s1 + spacing[i] * values[1][i]
            if width > 2:
                rising[2][i] = s2 = s2 + spacing[i] * values[2][i]
        cdef double* area = self.pieces[piece].area[level]
        area[0], area[1], area[2] = s0, s1, s2

    cdef void raise_degree(self, Py_ssize_t piece, int level) noexcept nogil:
        """From the sums of `integrate` to the B-splines of the differences of one order less."""
        cdef Py_ssize_t other, spline
        cdef int t, width = self.degree - level + 1
        cdef Ramp ramps[MOST_ORDER]
        memset(ramps, 0, sizeof(ramps))
        for t in range(width):
            spline = piece + t
            ramps[t].inverse = 1 / self.area[level][level + spline]
            for other in range(max(0, spline - width + 1), min(spline, self.count) + 1):
                if other < piece:
                    ramps[t].before += self.pieces[other].area[level][spline - other]
                elif other > piece:
                    ramps[t].after += self.pieces[other].area[level][spline - other]
        cdef Py_ssize_t first = self.start(piece), last = self.start(piece + 1)
        cdef const double* spacing = self.basis.spacing[level]
        if width == 1:
            subtract_ramps(1, first, last, ramps, spacing, self.rising, self.values)
        elif width == 2:
            subtract_ramps(2, first, last, ramps, spacing, self.rising, self.values)
        else:
            subtract_ramps(3, first, last, ramps, spacing, self.rising, self.values)

    cdef void list_jumps(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        """Some rows of T, the transposes of the steps of `differences` applied to each."""
        cdef Py_ssize_t p
        cdef int t, level, order = self.degree + 1
        cdef double* row
        for p in range(first, last):
            row = <double*>memset(self.rows + p * BAND, 0, BAND * sizeof(double))
            row[order - 1], row[order] = -1, 1
            for level in range(self.degree, 0, -1):
                for t in range(level, order + 1):
                    row[t] /= self.area[level][p + t]
                    row[t - 1] -= row[t]

    cdef void forget_gram(self) noexcept nogil:
        cdef Py_ssize_t piece
        for piece in range(self.built_count + 1):
            self.pieces[piece].weighed = False

    cdef void gram(self, const double* v, double* out) noexcept nogil:
        """The upper band of B'VB, for v by position. A change of v needs `forget_gram`."""
        cdef Py_ssize_t p, first
        cdef int s, t, order = self.degree + 1
        cdef const double* columns[MOST_ORDER]
        cdef Piece* piece
        memset(out, 0, self.size * BAND * sizeof(double))
        for p in range(self.count + 1):
            piece, first = &self.pieces[p], self.start(p)
            if not piece.weighed:
                for t in range(order):
                    columns[t] = self.values[t] + first
                simd.gram(
                    self.start(p + 1) - first, order, columns, v + first, piece.gram[0], MOST_ORDER
                )
                piece.weighed = True
            for s in range(order):
                for t in range(s, order):
                    out[(p + s) * BAND + t - s] += piece.gram[t][s]

    cdef void evaluate(self, const double* c, double* out) noexcept nogil:
        """out = B c"""
        cdef Py_ssize_t piece, first, last
        for piece in range(self.count + 1):
            first, last = self.start(piece), self.start(piece + 1)
            if self.degree == 0:
                combine(0, first, last, self.values, c + piece, out)
            elif self.degree == 1:
                combine(1, first, last, self.values, c + piece, out)
            elif self.degree == 2:
                combine(2, first, last, self.values, c + piece, out)
            else:
                combine(3, first, last, self.values, c + piece, out)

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
