"""A banded factor R'R = G + T' diag(d) T, where row i of G and of T starts in column i.

Negative entries of d go into a Cholesky factorization. Positive ones may exceed G by more than
1e16, so they are rotated in afterwards, as rows of a least-squares problem.
"""

cimport cython
from libc.math cimport fabs, log, sqrt
from libc.string cimport memcpy, memset

cdef double LEAST_PIVOT = 1e-13  # of G's diagonal; a smaller one is rounding
cdef double DOMINANCE = 1e3  # a row of the penalty over the same row of G's factor


@cython.final
cdef class Banded:
    def __cinit__(self):
        self.arena = Arena()

    cdef int reserve(self, Py_ssize_t size, int width) except -1 nogil:
        if size > self.room:
            self.room = 2 * size
            self.arena.resize(&self.R, (self.room + BAND) * BAND * sizeof(double))
            self.arena.resize(&self.merged, (self.room + BAND) * BAND * sizeof(double))
        self.size, self.width = size, width
        return 0

    cdef bint factor(
        self, const double* gram, const double* rows, const double* d
    ) noexcept nogil:
        """Whether the matrix is definite. T has size - width + 1 rows. `d` may be NULL."""
        cdef Py_ssize_t i
        cdef int j, s, width = self.width
        cdef bint has_positive = False
        cdef double* row
        cdef const double* t
        self.dominated = False
        memcpy(self.R, gram, self.size * BAND * sizeof(double))
        memset(self.R + self.size * BAND, 0, BAND * BAND * sizeof(double))
        for i in range(self.size - width + 1 if d != NULL else 0):
            t, has_positive = rows + i * BAND, has_positive or d[i] > 0
            for j in range(width if d[i] < 0 else 0):
                for s in range(j, width):
                    self.R[(i + j) * BAND + s - j] += d[i] * t[j] * t[s]
        for i in range(self.size):
            row = self.R + i * BAND
            if not row[0] > LEAST_PIVOT * gram[i * BAND]:
                self.failure = i
                return False
            row[0] = sqrt(row[0])
            for j in range(1, width):
                row[j] /= row[0]
            for j in range(1, width):
                for s in range(j, width):
                    row[j * BAND + s - j] -= row[j] * row[s]
        if has_positive:
            self.merge(rows, d)
        self.failure = -1
        return True

    cdef void copy(self, Banded other) noexcept nogil:
        """Take over a definite factor of the same size."""
        memcpy(self.R, other.R, (self.size + BAND) * BAND * sizeof(double))
        self.dominated, self.failure = other.dominated, -1

    cdef void merge(self, const double* rows, const double* d) noexcept nogil:
        """Take the rows of R and of T in order of their first column, so that none fills in."""
        cdef Py_ssize_t i
        memset(self.merged, 0, (self.size + BAND) * BAND * sizeof(double))
        for i in range(self.size):
            if i <= self.size - self.width and d[i] > 0:
                self.rotate(i, rows + i * BAND, sqrt(d[i]))
                if sqrt(d[i]) * fabs(rows[i * BAND]) > DOMINANCE * self.R[i * BAND]:
                    self.dominated = True
            self.rotate(i, self.R + i * BAND, 1)
        self.R, self.merged = self.merged, self.R

    cdef void rotate(self, Py_ssize_t first, const double* row, double scale) noexcept nogil:
        """Givens rotations that fold scale * row, which starts in column `first`, into `merged`."""
        cdef int j, s, width = self.width
        cdef double length, cosine, sine
        cdef double x[BAND]
        cdef double* target
        for j in range(width):
            x[j] = scale * row[j]
        for j in range(width):
            target = self.merged + (first + j) * BAND
            length = sqrt(target[0] * target[0] + x[j] * x[j])
            if length == 0:
                continue
            cosine, sine, target[0] = target[0] / length, x[j] / length, length
            for s in range(1, width - j):
                target[s], x[j + s] = (
                    cosine * target[s] + sine * x[j + s], cosine * x[j + s] - sine * target[s]
                )

    cdef void backward(self, Py_ssize_t size, double* x) noexcept nogil:
        """Solve the first `size` rows of R x = x for those entries; later ones are given."""
        cdef Py_ssize_t i, j
        for i in range(size - 1, -1, -1):
            for j in range(1, min(self.width, self.size - i)):
                x[i] -= self.R[i * BAND + j] * x[i + j]
            x[i] /= self.R[i * BAND]

    cdef void solve(self, double* x) noexcept nogil:
        cdef Py_ssize_t i, j
        for i in range(self.size):
            x[i] /= self.R[i * BAND]
            for j in range(1, min(self.width, self.size - i)):
                x[i + j] -= self.R[i * BAND + j] * x[i]
        self.backward(self.size, x)

    cdef void weak_direction(self, double* x) noexcept nogil:
        """After a failure, an x whose quadratic form is the pivot that failed."""
        memset(x, 0, self.size * sizeof(double))
        x[self.failure] = 1
        self.backward(self.failure, x)

    cdef double log_det(self) noexcept nogil:
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(self.size):
            total += 2 * log(self.R[i * BAND])
        return total

    cdef void variances(self, const double* rows, double* out) noexcept nogil:
        """The diagonal of T (R'R)^-1 T'.

        Going up the rows, S S' is the block of the inverse from (i, i). Its triangular root S is
        carried in place of it, which loses only half as many digits.
        """
        cdef Py_ssize_t i
        cdef int a, b, last = self.width - 1
        cdef double S[BAND][BAND]
        cdef double total, length, cosine, sine
        cdef const double* row
        memset(S, 0, sizeof(S))
        for i in range(self.size - 1, -1, -1):
            row = self.R + i * BAND
            for a in range(last, 0, -1):
                for b in range(a, last + 1):
                    S[a][b] = S[a - 1][b - 1]
            S[0][0] = 1 / row[0]
            for b in range(1, last + 1):
                S[0][b] = 0
                for a in range(1, b + 1):
                    S[0][b] -= row[a] * S[a][b] / row[0]
            if i + last < self.size:
                out[i] = 0
                for b in range(last + 1):
                    total = 0
                    for a in range(b + 1):
                        total += rows[i * BAND + a] * S[a][b]
                    out[i] += total * total
            for b in range(last - 1, -1, -1):  # forget the last row, and fold its column away
                length = sqrt(S[b][b] * S[b][b] + S[b][last] * S[b][last])
                cosine, sine = (S[b][b] / length, S[b][last] / length) if length > 0 else (1.0, 0.0)
                for a in range(b + 1):
                    S[a][b], S[a][last] = (
                        cosine * S[a][b] + sine * S[a][last], cosine * S[a][last] - sine * S[a][b]
                    )
