"""The matrix Z'VZ of the active columns. A quadratic loss has one V, so it can be kept."""

cimport cython
from libc.string cimport memcpy, memmove

from sparsepath._core.cholesky cimport grow_square


cdef int fill_rows(
    State state, const double* v, Py_ssize_t first, double* matrix, Py_ssize_t ld
) except -1 nogil:
    """The lower triangle of Z'VZ, from row `first`."""
    cdef Py_ssize_t k = state.working.k
    state.design.tally((k - first) * (k + first + 1.0) / 2, 0)
    while first < k:
        first = state.design.gram_part(first, k, state.working.columns, v, matrix, ld)
        if first < k:
            state.poll()
    return 0


@cython.final
cdef class Gram(Component):
    def __cinit__(self, State state):
        self.attach(state)
        self.working.track(&self.rows, sizeof(double*))

    cdef int extend(self, const double* v) except -1 nogil:
        """To all active slots."""
        cdef Py_ssize_t i, j, k = self.working.k, known = self.size
        if k > self.ld:
            self.ld = grow_square(self.state.arena, &self.matrix, self.ld, known, k)
            known = 0
        cdef Py_ssize_t ld = self.ld
        for i in range(known, k):
            self.rows[i] = self.matrix + i * ld
        fill_rows(self.state, v, self.size, self.matrix, ld)
        for i in range(self.size, k):
            for j in range(i):
                self.matrix[j * ld + i] = self.matrix[i * ld + j]
        self.size = k
        return 0

    cdef void remove(self, Py_ssize_t slot) noexcept nogil:
        """Its row and column, if it has them. Later ones move down."""
        cdef Py_ssize_t i
        cdef double* row
        if slot >= self.size:
            return
        self.size -= 1
        for i in range(self.size):
            row = self.matrix + i * self.ld
            if i >= slot:
                memcpy(row, row + self.ld, (self.size + 1) * sizeof(double))
            memmove(row + slot, row + slot + 1, (self.size - slot) * sizeof(double))

    cdef void truncate(self, Py_ssize_t count) noexcept nogil:
        self.size = min(self.size, count)
