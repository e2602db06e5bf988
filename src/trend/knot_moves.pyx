"""A set of knots, and the changes to it that least squares suggests. Each fit takes O(n)."""

cimport cython
from libc.math cimport INFINITY
from libc.string cimport memmove

from sparsepath._core.trend_design cimport TrendDesign

cdef int MOST_SWEEPS = 20  # over the knots that slide
cdef double SETTLED = 0.01  # a fall in the sum of squares, over its mean, that ends the sliding
cdef int MOST_PROBES = 60  # for one knot's place


@cython.final
cdef class KnotMoves:
    def __cinit__(self, State state):
        cdef TrendDesign design = state.design
        self.state, self.least_squares = state, KnotFit(design)
        self.order = design.basis.degree + 1
        self.rows = design.m - self.order
        self.knots = <int*>state.arena.take(self.rows * sizeof(int))

    cdef double fit(self) except? -1 nogil:
        self.state.poll()
        return self.least_squares.fit(self.knots, self.count, -1)

    cdef Py_ssize_t remove_weakest(self) except -1 nogil:
        """Returns the place that it had."""
        cdef Py_ssize_t i = self.least_squares.weakest() if self.fit() < INFINITY else 0
        self.count -= 1
        memmove(self.knots + i, self.knots + i + 1, (self.count - i) * sizeof(int))
        return i

    cdef int drop(self) except -1 nogil:
        """Remove the weakest knot, and let its neighbours slide. False if there is none."""
        if self.count == 0:
            return False
        cdef Py_ssize_t i = self.remove_weakest()
        return self.slide(i - self.order, i + self.order)

    cdef Py_ssize_t add(self) except -2 nogil:
        """Insert the most promising row, and let it slide with its neighbours. Or return -1."""
        if self.fit() == INFINITY:
            return -1
        cdef Py_ssize_t i = self.count, row = self.least_squares.strongest(0, self.rows)
        if row < 0:
            return -1
        while i and self.knots[i - 1] > row:
            self.knots[i], i = self.knots[i - 1], i - 1
        self.knots[i], self.count = <int>row, self.count + 1
        self.slide(i - self.order, i + self.order + 1)
        return self.knots[i]

    cdef int slide(self, Py_ssize_t first, Py_ssize_t last) except -1 nogil:
        """Move a range of the knots in turn, each to its best place between its neighbours."""
        cdef Py_ssize_t i
        cdef double before
        self.squares = self.fit()
        for _ in range(MOST_SWEEPS if self.squares < INFINITY else 0):
            before = self.squares
            for i in range(max(first, 0), min(last, self.count)):
                self.place(i)
            if not before - self.squares > SETTLED * self.squares / self.rows:
                break
        return True

    cdef int moves_to(self, Py_ssize_t i, Py_ssize_t row) except -1 nogil:
        """Whether knot i fits better at that row. If so, it stays there."""
        cdef int old = self.knots[i]
        if row == old or row < 0 or row >= self.rows:
            return False
        if (i and row <= self.knots[i - 1]) or (i + 1 < self.count and row >= self.knots[i + 1]):
            return False
        self.knots[i] = <int>row
        cdef double squares = self.fit()
        if squares < self.squares:
            self.squares = squares
            return True
        self.knots[i] = old
        return False

    cdef int place(self, Py_ssize_t i) except -1 nogil:
        """Move knot i to where the estimated gain is greatest, then downhill in doubling steps."""
        cdef Py_ssize_t step = 1, low = self.knots[i - 1] + 1 if i else 0
        cdef Py_ssize_t high = self.knots[i + 1] if i + 1 < self.count else self.rows
        if self.least_squares.fit(self.knots, self.count, i) < INFINITY:
            self.moves_to(i, max(low, self.least_squares.strongest(low, high)))
        for _ in range(MOST_PROBES if self.order > 1 else 0):
            if self.moves_to(i, self.knots[i] + step):
                step *= 2
            elif self.moves_to(i, self.knots[i] - step):
                step *= -2
            elif step in (1, -1):
                break
            else:
                step = step // 4 or 1
        return 0
