"""The inverse of D + Z'VZ through an n x n factor, for more active columns than rows.

With B a root of V times Z, and M = I + B D^-1 B', that inverse is D^-1 - D^-1 B' M^-1 B D^-1.
"""

cimport cython
from libc.math cimport sqrt
from libc.string cimport memset
from scipy.linalg.cython_blas cimport dsyrk

from sparsepath._core.kernels cimport larger
from sparsepath._core.state cimport State

cdef int BLOCK = 128  # columns per BLAS call


@cython.final
cdef class Woodbury(Component):
    def __cinit__(self, State state):
        self.attach(state)
        self.factor = Cholesky()
        self.working.track(&self.spare, sizeof(double))

    cdef void scaled_column(self, Py_ssize_t slot, double diagonal, double* out) noexcept nogil:
        cdef Py_ssize_t i
        cdef double scale = 1 / sqrt(diagonal)
        cdef Py_ssize_t first = self.working.start_of(slot), size = self.working.members[first].size
        cdef const double* z = out
        if size == 1:
            z = self.state.design.expand(self.working.columns[slot], out)
        else:  # that of the frame
            for i in range(first, first + size):
                self.spare[i] = -self.point.polar.mirror[i] * self.point.polar.mirror[slot]
            self.spare[slot] += 1
            self.state.design.combine(
                size, self.working.columns + first, self.spare + first, NULL, out
            )
        for i in range(self.state.n):
            out[i] = z[i] * scale
        self.state.loss.apply_root(self.root_v, out, False)

    cdef int build(self, const double* diagonal) except -1 nogil:
        cdef Py_ssize_t i, slot
        cdef int n = <int>self.state.n, width = 0, ld
        cdef double one = 1
        if self.block == NULL:
            self.root_v = self.state.arena.doubles(self.state.loss.width)
            self.rows = self.state.arena.doubles(n)
            self.block = self.state.arena.doubles(self.state.n * BLOCK)
        self.factor.size = 0
        self.factor.reserve(n)
        ld = <int>self.factor.ld
        self.state.loss.take_root(self.point.v, self.root_v)
        for i in range(n):
            memset(self.factor.row(i), 0, i * sizeof(double))
            self.factor.row(i)[i] = 1
        for slot in range(self.working.k):
            self.scaled_column(slot, diagonal[slot], self.block + width * self.state.n)
            width += 1
            if width == BLOCK or slot == self.working.k - 1:
                # M += block @ block.T
                dsyrk("U", "N", &n, &width, &one, self.block, &n, &one, self.factor.L, &ld)
                width = 0
                self.state.poll()
        for _ in range(n):
            self.factor.accept(larger(1, self.factor.border()))
            self.state.poll()
        return 0

    cdef void add(self, Py_ssize_t slot, double diagonal) noexcept nogil:
        """Count one more column in M. One that leaves may stay: the inverse remains definite."""
        self.scaled_column(slot, diagonal, self.rows)
        self.factor.update(self.rows)

    cdef void solve(self, const double* diagonal, double* x) noexcept nogil:
        cdef Py_ssize_t i, k = self.working.k
        for i in range(k):
            self.spare[i] = x[i] = x[i] / diagonal[i]
        if self.point.polar is not None:
            self.point.polar.reflect(self.point.polar.mirror, k, self.spare)
        self.state.design.combine(k, self.working.columns, self.spare, NULL, self.rows)
        self.state.loss.apply_root(self.root_v, self.rows, False)
        self.factor.solve(self.rows)
        self.state.loss.apply_root(self.root_v, self.rows, True)
        self.state.design.products(k, self.working.columns, self.rows, self.spare)
        if self.point.polar is not None:
            self.point.polar.reflect(self.point.polar.mirror, k, self.spare)
        for i in range(k):
            x[i] -= self.spare[i] / diagonal[i]
