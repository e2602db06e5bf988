"""A Cholesky factor L L' = A that gains and loses rows in O(k^2)."""

cimport cython
from libc.math cimport sqrt
from libc.string cimport memcpy

from sparsepath._core.kernels cimport simd


cdef Py_ssize_t grow_square(
    Arena arena, double** matrix, Py_ssize_t ld, Py_ssize_t used, Py_ssize_t rows
) except -1 nogil:
    """Make room for `rows` rows, keep the leading block of `used`, and return the new stride."""
    # An odd number of cache lines, so that a column does not fall into one cache set.
    cdef Py_ssize_t i, wider = (max(rows, ld + ld // 2, 24) + 7) // 16 * 16 + 8
    cdef double* grown = <double*>arena.take(wider * wider * sizeof(double))
    for i in range(used):
        memcpy(grown + i * wider, matrix[0] + i * ld, used * sizeof(double))
    arena.give(matrix[0])
    matrix[0] = grown
    return wider


@cython.final
cdef class Cholesky:
    def __cinit__(self):
        self.arena = Arena()

    cdef int reserve(self, Py_ssize_t rows) except -1 nogil:
        if rows > self.ld:
            self.ld = grow_square(self.arena, &self.L, self.ld, self.size, rows)
            self.arena.resize(&self.work, 2 * self.ld * sizeof(double))
        return 0

    cdef double* row(self, Py_ssize_t i) noexcept nogil:
        return self.L + i * self.ld

    cdef double border(self) noexcept nogil:
        """Turn A's next row, which the caller put in `row(size)`, into L's; return its pivot."""
        cdef double* row = self.row(self.size)
        simd.forward(self.size, self.L, self.ld, row)
        return row[self.size] - simd.dot(self.size, row, row)

    cdef void accept(self, double pivot) noexcept nogil:
        self.row(self.size)[self.size] = 1 / sqrt(pivot)
        self.size += 1

    cdef void remove(self, Py_ssize_t index) noexcept nogil:
        """Rows below `index` move up, and Givens rotations fold their extra entry away."""
        cdef Py_ssize_t i, j
        cdef double carried, entry, length
        cdef double* cosine = self.work
        cdef double* sine = self.work + self.ld
        cdef double* old
        cdef double* new
        self.size -= 1
        for i in range(index, self.size):
            old, new = self.row(i + 1), self.row(i)
            memcpy(new, old, index * sizeof(double))
            carried = old[index]
            for j in range(index, i):
                entry = old[j + 1]
                new[j] = cosine[j] * carried + sine[j] * entry
                carried = cosine[j] * entry - sine[j] * carried
            entry = 1 / old[i + 1]
            length = 1 / sqrt(carried * carried + entry * entry)
            cosine[i], sine[i], new[i] = carried * length, entry * length, length

    cdef void update(self, double* x) noexcept nogil:
        """A += x x'"""
        cdef Py_ssize_t i, j
        cdef double carried, entry, length
        cdef double* cosine = self.work
        cdef double* sine = self.work + self.ld
        cdef double* row
        for i in range(self.size):
            row, carried = self.row(i), x[i]
            for j in range(i):
                entry = row[j]
                row[j] = cosine[j] * entry + sine[j] * carried
                carried = cosine[j] * carried - sine[j] * entry
            entry = 1 / row[i]
            length = 1 / sqrt(carried * carried + entry * entry)
            cosine[i], sine[i], row[i] = entry * length, carried * length, length

    cdef void solve(self, double* x) noexcept nogil:
        simd.forward(self.size, self.L, self.ld, x)
        simd.backward(self.size, self.L, self.ld, x)
