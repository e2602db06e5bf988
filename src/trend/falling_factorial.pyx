"""The falling factorial basis H on m sorted positions, applied in O(m) by nested sums.

The coordinates a of f = H a are its first divided differences, in a[0..degree], and then D f,
its differences of order degree + 1. So h_i, for i > degree, is zero before position i and a
polynomial from there on. The solver's columns are z_i = h_i less its least-squares polynomial,
and z_u = q_u for u <= degree.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from sparsepath._core.kernels cimport larger, simd

cdef double SQUARE_ROUNDING = 64 * DBL_EPSILON  # of sum v z_i^2, over sum v h_i^2


# These two cover the positions above `degree`. Each call passes a constant for it, so that the
# loop has no branches and the nested sums `s` stay in registers.

cdef inline void integrate_range(
    FactorialBasis basis, int degree, const double* s, double* a
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double term, s0 = s[0], s1 = s[1], s2 = s[2], s3 = s[3]
    cdef const double* d1 = basis.spacing[1]
    cdef const double* d2 = basis.spacing[2]
    cdef const double* d3 = basis.spacing[3]
    for i in range(degree + 1, basis.m):
        term = a[i]
        if degree > 2:
            s3 += term
            term = d3[i] * s3
        if degree > 1:
            s2 += term
            term = d2[i] * s2
        if degree > 0:
            s1 += term
            term = d1[i] * s1
        s0 += term
        a[i] = s0


cdef inline void sum_range(
    FactorialBasis basis, int degree, const double* f, const double* v, double* out, double* s
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double total, s0 = 0, s1 = 0, s2 = 0, s3 = 0
    cdef const double* d1 = basis.spacing[1]
    cdef const double* d2 = basis.spacing[2]
    cdef const double* d3 = basis.spacing[3]
    for i in range(basis.m - 1, degree, -1):
        s0 += f[i] if v == NULL else v[i] * f[i]
        total = s0
        if degree > 0:
            total = s1 = s1 + d1[i] * total
        if degree > 1:
            total = s2 = s2 + d2[i] * total
        if degree > 2:
            total = s3 = s3 + d3[i] * total
        out[i] = total if v == NULL else out[i] - total
    s[0], s[1], s[2], s[3] = s0, s1, s2, s3


cdef void sum_backwards(
    FactorialBasis basis, const double* f, const double* v, double* out
) noexcept nogil:
    """out = H'f if v is NULL, and otherwise out -= H'V f."""
    cdef int i, u
    cdef double s[MOST_ORDER]
    if basis.degree == 0:
        sum_range(basis, 0, f, v, out, s)
    elif basis.degree == 1:
        sum_range(basis, 1, f, v, out, s)
    elif basis.degree == 2:
        sum_range(basis, 2, f, v, out, s)
    else:
        sum_range(basis, 3, f, v, out, s)
    for i in range(basis.degree, -1, -1):
        s[0] += f[i] if v == NULL else v[i] * f[i]
        for u in range(1, i + 1):
            s[u] += basis.spacing[u][i] * s[u - 1]
        out[i] = s[i] if v == NULL else out[i] - s[i]


@cython.final
cdef class FactorialBasis:
    cdef int setup(self, Py_ssize_t m, int degree, const double* x, const double* w) except -1:
        """Needs m > degree, increasing x and positive w, which the caller keeps alive."""
        cdef Py_ssize_t i
        cdef int u
        self.arena, self.m, self.degree, self.w = Arena(), m, degree, w
        self.work, self.raw = self.arena.doubles(m), self.arena.doubles(m)
        for u in range(1, degree + 1):
            self.spacing[u] = self.arena.doubles(m)
            for i in range(u, m):
                self.spacing[u][i] = (x[i] - x[i - u]) / u
        for u in range(degree + 1):
            self.q[u], self.share[u] = self.arena.doubles(m), self.arena.doubles(m)
            self.add_polynomial(u)
        return 0

    cdef void add_polynomial(self, int u) noexcept nogil:
        """Gram-Schmidt, twice, on the coordinates: q_u must be what `integrate` makes of them."""
        cdef Py_ssize_t i, m = self.m
        cdef int j, repeat
        cdef double total = 0, square
        cdef double* q = self.q[u]
        cdef double* weighted = self.share[u]
        for i in range(m):
            total += self.w[i]
        self.newton[u][u] = 1
        for repeat in range(3):
            memset(q, 0, m * sizeof(double))
            memcpy(q, self.newton[u], (u + 1) * sizeof(double))
            self.integrate(q)
            for i in range(m):
                weighted[i] = self.w[i] / total * q[i]
            for j in range(u if repeat < 2 else 0):
                simd.axpy(j + 1, -simd.dot(m, weighted, self.q[j]), self.newton[j], self.newton[u])
        square = simd.dot(m, weighted, q) if u else 1
        cdef double scale = 1 / sqrt(square)
        for j in range(u + 1):
            self.newton[u][j] *= scale
        for i in range(m):
            q[i] *= scale
            weighted[i] *= scale
        self.accumulate(weighted, weighted)

    cdef void integrate(self, double* a) noexcept nogil:
        """a <- H a"""
        cdef Py_ssize_t i
        cdef int u, degree = self.degree
        cdef double s[MOST_ORDER]  # the differences of each order at position i
        memset(s, 0, sizeof(s))
        for i in range(degree + 1):
            s[i] = a[i]
            for u in range(i, 0, -1):
                s[u - 1] += self.spacing[u][i] * s[u]
            a[i] = s[0]
        if degree == 0:
            integrate_range(self, 0, s, a)
        elif degree == 1:
            integrate_range(self, 1, s, a)
        elif degree == 2:
            integrate_range(self, 2, s, a)
        else:
            integrate_range(self, 3, s, a)

    cdef void accumulate(self, const double* r, double* out) noexcept nogil:
        """out = H'r, in place or not."""
        sum_backwards(self, r, NULL, out)

    cdef void deduct(self, const double* v, const double* f, double* out) noexcept nogil:
        """out -= H'V f"""
        sum_backwards(self, f, v, out)

    cdef void moments(self, const double* sums, double* out) noexcept nogil:
        """out = Q'r, from sums = H'r.

        Read from the end of the same sums, they let the projection take its share of the rounding
        errors too. What is left of those is smooth, and vanishes at both ends.
        """
        cdef int u
        for u in range(self.degree + 1):
            out[u] = simd.dot(u + 1, self.newton[u], sums)

    cdef double project(
        self, const double* sums, const double* moments, Py_ssize_t i
    ) noexcept nogil:
        """z_i'r, from H'r and Q'r."""
        cdef int u
        cdef double total = sums[i]
        if i <= self.degree:
            return moments[i]
        for u in range(self.degree + 1):
            total -= moments[u] * self.share[u][i]
        return total

    cdef void synthesize(self, double* a, const double* polynomial) noexcept nogil:
        """a <- Z a. `polynomial` holds the shares of the q_u in the sum of the a_i h_i."""
        cdef int u
        cdef double head[MOST_ORDER]
        memset(head, 0, sizeof(head))
        for u in range(self.degree + 1):
            simd.axpy(u + 1, a[u] - polynomial[u], self.newton[u], head)
        memcpy(a, head, (self.degree + 1) * sizeof(double))
        self.integrate(a)

    cdef void raw_squares(self, const double* v, double* out) noexcept nogil:
        """out_i = sum v h_i^2 for i > degree, by the second moments of the nested sums."""
        cdef Py_ssize_t i
        cdef int j, u, degree = self.degree
        cdef double step
        cdef double moments[MOST_ORDER][MOST_ORDER]
        memset(moments, 0, sizeof(moments))
        for i in range(self.m - 1, degree, -1):
            moments[0][0] += v[i]
            for u in range(1, degree + 1):
                step = self.spacing[u][i]
                for j in range(degree + 1):
                    moments[u][j] += step * moments[u - 1][j]
                for j in range(degree + 1):
                    moments[j][u] += step * moments[j][u - 1]
            out[i] = moments[degree][degree]

    cdef void project_squares(self, const double* v, double* out) noexcept nogil:
        """From sum v h_i^2 to sum v z_i^2.

        This cancels where h_i is nearly a polynomial. The result is kept above its rounding error,
        since a column of norm 0 could never enter, and one of too little curvature would jump.
        """
        cdef Py_ssize_t i, m = self.m
        cdef int j, u, order = self.degree + 1
        cdef double overlap[MOST_ORDER]
        cdef double* work = self.work
        cdef const double* share
        memcpy(self.raw, out, m * sizeof(double))
        for u in range(order):
            share = self.share[u]
            for i in range(m):
                work[i] = -2 * v[i] * self.q[u][i]
            simd.products(m, order, <const double**>self.q, work, overlap)
            self.accumulate(work, work)
            for j in range(order):
                simd.axpy(m, -overlap[j] / 2, self.share[j], work)
            for i in range(order, m):
                out[i] += share[i] * work[i]
            out[u] = -overlap[u] / 2
        for i in range(order, m):
            out[i] = larger(out[i], SQUARE_ROUNDING * self.raw[i])
