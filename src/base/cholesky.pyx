"""A Cholesky factor L L' = A that gains and loses rows in O(k^2)."""

cimport cython
from libc.math cimport INFINITY, sqrt
from libc.string cimport memcpy, memmove, memset

from sparsepath._core.kernels cimport SP_SIDE, simd, sp_inner
from sparsepath._core.products cimport add_inner, solve_forward, strided, vector_at


cdef Py_ssize_t grow_square(
    Arena arena, double** matrix, Py_ssize_t ld, Py_ssize_t used, Py_ssize_t rows
) except -1 nogil:
    """Make room for `rows` rows, keep the leading block of `used`, and return the new stride."""
    # An odd number of cache lines, so that a column does not fall into one cache set.
    cdef Py_ssize_t i, wider = (max(rows, ld + ld // 2, 24) + 7) // 16 * 16 + 8
    arena.resize(matrix, wider * wider * sizeof(double))
    for i in range(used - 1, 0, -1):
        memmove(matrix[0] + i * wider, matrix[0] + i * ld, used * sizeof(double))
    return wider


cdef struct Removal:
    Py_ssize_t count
    const Py_ssize_t* indices
    Py_ssize_t size  # afterwards
    double* turns  # for each removed column, a (cosine, sine) for each kept one
    double* side  # a strip, transposed: the kept columns, then the removed ones


cdef void turn_strip(
    const Removal* removal, Py_ssize_t top, Py_ssize_t height, const double** sources,
    const Py_ssize_t* ends, double** targets,
) noexcept nogil:
    """Make the rows from `top`, whose last old entries are at `ends`, and any new rotations."""
    cdef Py_ssize_t i, j, t, start, stop, first = removal.indices[0], size = removal.size
    cdef Py_ssize_t width = min(top + height, size)
    cdef double* side = removal.side
    cdef double* carried = side + size * SP_SIDE
    cdef double* turns
    cdef double entry, rest, length
    memset(carried, 0, removal.count * SP_SIDE * sizeof(double))
    start = top if height == SP_SIDE else first
    memset(side + start * SP_SIDE, 0, (width - start) * SP_SIDE * sizeof(double))
    for i in range(height):
        for t in range(removal.count):
            start = removal.indices[t]
            stop = removal.indices[t + 1] if t + 1 < removal.count else ends[i] + 1
            if start <= ends[i]:
                carried[t * SP_SIDE + i] = sources[i][start]
            for j in range(start + 1, min(stop, ends[i] + 1)):
                side[(j - t - 1) * SP_SIDE + i] = sources[i][j]
    for t in range(removal.count):
        start, turns = removal.indices[t] - t, removal.turns + 2 * t * size
        if start < top:
            simd.rotate(top - start, turns + 2 * start, side + start * SP_SIDE, carried)
        for j in range(max(start, top), width):
            entry, rest = side[j * SP_SIDE + j - top], carried[j - top]
            length = 1 / sqrt(entry * entry + rest * rest)
            turns[2 * j], turns[2 * j + 1] = entry * length, rest * length
            simd.rotate(1, turns + 2 * j, side + j * SP_SIDE, carried)
        carried += SP_SIDE
    for i in range(height):
        if targets[i] != sources[i]:
            memcpy(targets[i], sources[i], first * sizeof(double))
        for j in range(first, min(top + i + 1, size)):
            targets[i][j] = side[j * SP_SIDE + i]
        if top < size:
            targets[i][top + i] = 1 / targets[i][top + i]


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

    cdef void reduce(self, Py_ssize_t known, Py_ssize_t count, int threads) noexcept nogil:
        """Do most of `border` for A's next rows together. Their first `known` entries are L's."""
        cdef sp_vectors rows = strided(self.row(self.size), self.ld, count)
        solve_forward(known, self.size, self.L, self.ld, rows, threads)
        add_inner(sp_inner(self.size, rows, rows, NULL, -1, -1, rows.data + self.size, self.ld), 1)

    cdef double border(self, Py_ssize_t known=0) noexcept nogil:
        """Turn A's next row, which the caller put in `row(size)`, into L's; return its pivot.

        `known` is the size at which the row was reduced.
        """
        cdef double* row = self.row(self.size)
        simd.forward(self.size - known, self.row(known) + known, self.ld, row + known)
        return row[self.size] - simd.dot(self.size, row, row)

    cdef void accept(self, double pivot) noexcept nogil:
        self.row(self.size)[self.size] = 1 / sqrt(pivot)
        self.size += 1

    cdef void factor_rows(self, Py_ssize_t count, const double* least) noexcept nogil:
        """Afresh, from A's rows in place. One with a pivot of at most its `least` is void."""
        cdef Py_ssize_t i
        cdef double pivot
        self.size = 0
        for i in range(count):
            pivot = self.border()
            self.accept(pivot if pivot > (least[i] if least != NULL else 0) else INFINITY)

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

    cdef int remove_many(
        self, Py_ssize_t count, const Py_ssize_t* indices, sp_vectors below
    ) except -1 nogil:
        """Remove rows, given in order, in one read. Each of `below` is L^-1 b, and stays so.

        The columns that go are added back to the rest by rotations, a strip of rows at a time.
        """
        cdef Py_ssize_t i, t, top, old = 0, size = self.size - count
        cdef const double* sources[SP_SIDE]
        cdef double* targets[SP_SIDE]
        if count == 0:
            return 0
        self.arena.reserve(&self.turns, (2 * count * size + self.size * SP_SIDE) * sizeof(double))
        cdef Removal removal = Removal(
            count, indices, size, self.turns, self.turns + 2 * count * size
        )
        cdef Py_ssize_t ends[SP_SIDE]
        top, old, t = indices[0], indices[0], 0
        while top < size:
            for i in range(min(SP_SIDE, size - top)):
                while t < count and indices[t] == old:
                    old, t = old + 1, t + 1
                sources[i], targets[i] = self.row(old), self.row(top + i)
                ends[i], old = old, old + 1
                self.row(ends[i])[ends[i]] = 1 / sources[i][ends[i]]
            turn_strip(&removal, top, min(SP_SIDE, size - top), sources, ends, targets)
            top += SP_SIDE
        top = 0
        while top < below.count:
            for i in range(min(SP_SIDE, below.count - top)):
                targets[i] = vector_at(below, top + i)
                sources[i], ends[i] = targets[i], self.size - 1
            turn_strip(&removal, size, min(SP_SIDE, below.count - top), sources, ends, targets)
            top += SP_SIDE
        self.size = size
        return 0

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
