"""The falling factorial basis H on m sorted positions, applied in O(m) by nested sums.

The coordinates a of f = H a are its first divided differences, in a[0..degree], and then D f,
its differences of order degree + 1. So h_i, for i > degree, is zero before position i and a
polynomial from there on. The solver's columns are z_i = h_i less its least-squares polynomial,
and z_u = q_u for u <= degree.
"""

cimport cython
from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from sparsepath._core.kernels cimport simd


@cython.final
cdef class FactorialBasis:
    cdef int setup(self, Py_ssize_t m, int degree, const double* x, const double* w) except -1:
        """Needs m > degree, increasing x and positive w, which the caller keeps alive."""
        cdef Py_ssize_t i
        cdef int u
        self.arena, self.m, self.degree, self.w = Arena(), m, degree, w
        self.work = self.arena.doubles(m)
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
        self.accumulate(weighted)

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
        cdef double s0 = s[0], s1 = s[1], s2 = s[2], s3 = s[3]
        cdef const double* d1 = self.spacing[1]
        cdef const double* d2 = self.spacing[2]
        cdef const double* d3 = self.spacing[3]
        for i in range(degree + 1, self.m):  # unrolled, so that the sums stay in registers
            if degree == 0:
                s0 += a[i]
            elif degree == 1:
                s1 += a[i]
                s0 += d1[i] * s1
            elif degree == 2:
                s2 += a[i]
                s1 += d2[i] * s2
                s0 += d1[i] * s1
            else:
                s3 += a[i]
                s2 += d3[i] * s3
                s1 += d2[i] * s2
                s0 += d1[i] * s1
            a[i] = s0

    cdef void accumulate(self, double* r) noexcept nogil:
        """r <- H'r"""
        cdef Py_ssize_t i
        cdef int u, degree = self.degree
        cdef double s0 = 0, s1 = 0, s2 = 0, s3 = 0
        cdef const double* d1 = self.spacing[1]
        cdef const double* d2 = self.spacing[2]
        cdef const double* d3 = self.spacing[3]
        for i in range(self.m - 1, degree, -1):
            s0 += r[i]
            if degree == 0:
                r[i] = s0
            elif degree == 1:
                s1 += d1[i] * s0
                r[i] = s1
            elif degree == 2:
                s1 += d1[i] * s0
                s2 += d2[i] * s1
                r[i] = s2
            else:
                s1 += d1[i] * s0
                s2 += d2[i] * s1
                s3 += d3[i] * s2
                r[i] = s3
        cdef double s[MOST_ORDER]
        s[0], s[1], s[2], s[3] = s0, s1, s2, s3
        for i in range(degree, -1, -1):
            s[0] += r[i]
            for u in range(1, i + 1):
                s[u] += self.spacing[u][i] * s[u - 1]
            r[i] = s[i]

    cdef void synthesize(self, double* a, const double* polynomial) noexcept nogil:
        """a <- Z a. `polynomial` holds the shares of the q_u in the sum of the a_i h_i."""
        cdef int u
        cdef double head[MOST_ORDER]
        memset(head, 0, sizeof(head))
        for u in range(self.degree + 1):
            simd.axpy(u + 1, a[u] - polynomial[u], self.newton[u], head)
        memcpy(a, head, (self.degree + 1) * sizeof(double))
        self.integrate(a)

    cdef void analyze(self, double* r) noexcept nogil:
        """r <- Z'r

        Q'r is read from the end of the same sums, so that their rounding errors are projected
        too. What is left of them is smooth, and vanishes at both ends.
        """
        cdef int u, order = self.degree + 1
        cdef double moments[MOST_ORDER]
        self.accumulate(r)
        for u in range(order):
            moments[u] = simd.dot(u + 1, self.newton[u], r)
        for u in range(order):
            simd.axpy(self.m, -moments[u], self.share[u], r)
        memcpy(r, moments, order * sizeof(double))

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
        """From sum v h_i^2 to sum v z_i^2. This cancels where h_i is nearly a polynomial."""
        cdef Py_ssize_t i, m = self.m
        cdef int j, u, order = self.degree + 1
        cdef double overlap[MOST_ORDER]
        cdef double* work = self.work
        cdef const double* share
        for u in range(order):
            share = self.share[u]
            for i in range(m):
                work[i] = -2 * v[i] * self.q[u][i]
            simd.products(m, order, <const double**>self.q, work, overlap)
            self.accumulate(work)
            for j in range(order):
                simd.axpy(m, -overlap[j] / 2, self.share[j], work)
            for i in range(order, m):
                out[i] += share[i] * work[i]
            out[u] = -overlap[u] / 2
