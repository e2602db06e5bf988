"""Where the residual moves slowly, the screening bound is evaluated on a short list of columns.

A column whose bound at an anchor r0 is `allowance` short of its barrier cannot reach it at any r
with |r - r0| <= allowance. Residuals and bounds are per unit of a column's norm.
"""

cimport cython
from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from sparsepath._core.kernels cimport SP_BOUND_BLOCK, SP_MOST_RANK, simd

cdef Py_ssize_t FEWEST_COLUMNS = 30_000  # the table of fewer stays in the second-level cache
cdef Py_ssize_t SHORTER = 16  # a list is at least this many times shorter than the table
cdef double REACH = 0.12, FALL = 0.04  # room for the residual and for rho, as shares of the level
cdef double FEWEST_USES = 4  # that a list must promise


@cython.final
cdef class Shortlist:
    cdef void clear(self) noexcept nogil:
        """The table or its levels have changed."""
        self.valid = self.crowded = False

    cdef void add(self, int feature) noexcept nogil:
        """List a column, as one that had no level at the anchor must be. Twice does no harm."""
        cdef Py_ssize_t i
        self.valid = self.valid and self.count < self.capacity
        if not self.valid:
            return
        for i in range(self.source.rank):
            self.table[i * self.capacity + self.count] = self.source.table[
                i * self.source.stride + feature
            ]
        if self.source.error_bound != NULL:
            self.error_bound[self.count] = self.source.error_bound[feature]
        self.features[self.count] = feature
        self.count += 1

    cdef void draw_up(self, sp_bounds bounds, double allowance, int* found) noexcept nogil:
        cdef Py_ssize_t i
        bounds.radius += <float>allowance
        bounds.threshold *= <float>(1 - FALL)
        self.source, self.threshold, self.count = bounds, bounds.threshold, 0
        cdef Py_ssize_t count = simd.reaching(&bounds, found)
        self.valid = count <= self.capacity
        self.crowded = not self.valid
        for i in range(count if self.valid else 0):
            self.add(found[i])

    cdef Py_ssize_t reaching(
        self, sp_bounds bounds, const double* r, double doubt, double level, int* out
    ) noexcept nogil:
        """As the kernel of that name, for bounds at r that include `doubt`. `level` is typical."""
        cdef Py_ssize_t i, count
        cdef double minus = -1, allowance = REACH * level
        simd.combine(self.n, 1, <const double**>&self.anchor, &minus, r, self.apart)
        cdef double moved = sqrt(simd.dot(self.n, self.apart, self.apart))
        self.uses += 1
        if not (
            self.valid and moved + doubt < self.allowance and bounds.threshold >= self.threshold
        ):
            self.valid = False
            if FEWEST_USES * moved < allowance * self.uses and not self.crowded:
                self.draw_up(bounds, 1.01 * allowance, out)  # the rest is for rounding
            memcpy(self.anchor, r, self.n * sizeof(double))
            self.allowance, self.uses = allowance + doubt, 0
        if not self.valid:
            return simd.reaching(&bounds, out)
        for i in range(self.count):
            self.level[i] = bounds.level[self.features[i]]
        bounds.table, bounds.level = self.table, self.level
        bounds.count, bounds.stride = self.count, self.capacity
        if bounds.error_bound != NULL:
            bounds.error_bound = self.error_bound
        count = simd.reaching(&bounds, out)
        for i in range(count):
            out[i] = self.features[out[i]]
        return count


cdef Shortlist make_shortlist(Arena arena, Py_ssize_t n, Py_ssize_t p):
    """None where a list would not pay."""
    if p < FEWEST_COLUMNS:
        return None
    cdef Shortlist shortlist = Shortlist()
    cdef Py_ssize_t capacity = p // SHORTER // SP_BOUND_BLOCK * SP_BOUND_BLOCK
    cdef size_t size = (SP_MOST_RANK + 2) * capacity * sizeof(float)
    shortlist.n, shortlist.capacity = n, capacity
    shortlist.anchor, shortlist.apart = arena.doubles(n), arena.doubles(n)
    shortlist.features = <int*>arena.take(capacity * sizeof(int))
    shortlist.level = <float*>memset(arena.take(size), 0, size)
    shortlist.error_bound = shortlist.level + capacity
    shortlist.table = shortlist.level + 2 * capacity
    return shortlist
