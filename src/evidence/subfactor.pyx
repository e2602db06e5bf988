"""The Cholesky factor of a submodel's Hessian. It can follow changes of the members."""

cimport cython
from libc.math cimport INFINITY, log
from libc.string cimport memcpy, memmove, memset

from sparsepath._core.kernels cimport simd
from sparsepath._core.products cimport solve_forward, strided

cdef double DEPENDENT = 1e-12  # a pivot below this share of its diagonal entry is rounding
cdef double JITTER = 1e-9  # on the diagonal of plural groups, whose spans may well meet
cdef int MOST_REMOVALS = 4  # in one update; beyond that it is faster to add the later rows anew


@cython.final
cdef class Subfactor:
    def __cinit__(self, Submodel model):
        self.model, self.cholesky, self.version = model, Cholesky(), -1
        self.members = <Py_ssize_t*>model.arena.take(model.pool * sizeof(Py_ssize_t))
        self.work, self.height = model.arena.doubles(model.pool), PANEL + model.widest

    cdef void add_penalty(self, Py_ssize_t i, const double* diagonal) noexcept nogil:
        """To the loss's row i."""
        cdef Py_ssize_t first = i
        cdef double* row = self.cholesky.row(i)
        if self.model.width(i) != 1:
            row[i] *= 1 + JITTER
            if diagonal != NULL and self.way != NULL:
                while not self.model.width(first):
                    first -= 1
                simd.axpy(
                    i + 1 - first, self.excess[first] * self.way[i], self.way + first, row + first
                )
        row[i] += 0 if diagonal == NULL else diagonal[i]

    cdef int update(self, const double* diagonal) except -1 nogil:
        """Factor the loss's Hessian plus a diagonal, which may be NULL. False if not definite."""
        cdef Py_ssize_t i, top = 0, k = self.model.k
        cdef bint bare = True, was_constant = self.constant
        for i in range(k if diagonal != NULL else 0):
            bare = bare and diagonal[i] == 0
        self.constant = bare and self.model.loss.quadratic
        if bare and self.version == self.model.version and self.cholesky.size == k:
            return True
        if self.constant and was_constant and self.is_near():
            return self.follow(NULL)
        self.cholesky.size, self.version = 0, -1
        self.cholesky.reserve(k + 1)
        self.model.curvature(self.cholesky.L, self.cholesky.ld)
        for i in range(k):
            self.members[i], self.work[i] = self.model.members[i], self.cholesky.row(i)[i]
            self.add_penalty(i, diagonal)
        for i in range(k):
            if i == top + PANEL:
                top = i
                self.cholesky.reduce(0, min(<Py_ssize_t>PANEL, k - top), 1)
                self.model.spend(<double>PANEL * i * i)
            if not self.extend(top, self.work[i]):
                return False
        self.version = self.model.version if bare else -1
        return True

    cdef bint is_near(self) noexcept nogil:
        """Whether it is faster to `follow` the members than to start afresh."""
        cdef Py_ssize_t i, kept = 0, removals = 0
        for i in range(self.cholesky.size):
            if kept == self.model.k or removals == MOST_REMOVALS:
                break
            if self.members[i] == self.model.members[kept]:
                kept += 1
            else:
                removals += 1
        return self.model.k - kept <= max(<Py_ssize_t>PANEL, kept // 8)

    cdef int follow(self, const double* diagonal) except -1 nogil:
        """Remove the rows of members that have left, and add those of the new.

        The other rows stay as they are, even if the Hessian has changed.
        """
        cdef double own
        cdef Py_ssize_t i = 0, removals = 0
        self.version = -1
        self.cholesky.reserve(self.model.k + 1)
        while i < self.cholesky.size:
            if i == self.model.k or removals == MOST_REMOVALS:
                self.cholesky.size = i
            elif self.members[i] == self.model.members[i]:
                i += 1
            else:
                self.remove(i)
                removals += 1
        for i in range(self.cholesky.size, self.model.k):
            self.members[i] = self.model.members[i]
            self.model.couple(i, self.members[i], self.cholesky.row(i))
            own = self.cholesky.row(i)[i]
            self.add_penalty(i, diagonal)
            if not self.extend(0, own):
                return False
        return True

    cdef void remove(self, Py_ssize_t i) noexcept nogil:
        self.cholesky.remove(i)
        self.version = -1
        memmove(
            self.members + i, self.members + i + 1, (self.cholesky.size - i) * sizeof(Py_ssize_t)
        )

    cdef bint extend(self, Py_ssize_t known, double own) noexcept nogil:
        """Take in the next row, which is in place. `own` is the loss's part of its diagonal."""
        cdef double pivot = self.cholesky.border(known)
        if not DEPENDENT * own < pivot < INFINITY:
            return False
        self.cholesky.accept(pivot)
        return True

    cdef double log_det(self) noexcept nogil:
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(self.model.k):
            total -= 2 * log(self.cholesky.row(i)[i])
        return total

    cdef int reserve_panel(self) except -1 nogil:
        """`height` vectors, as far apart as the factor's rows."""
        cdef Py_ssize_t size = self.height * self.cholesky.ld
        return self.model.arena.reserve(&self.panel, size * sizeof(double))

    cdef void solve_units(self, Py_ssize_t top, Py_ssize_t count) noexcept nogil:
        """Fill the panel with columns of L^-1 from `top`, without the zeros above that."""
        cdef Py_ssize_t i, rest = self.model.k - top, ld = self.cholesky.ld
        for i in range(count):
            memset(self.panel + i * ld, 0, rest * sizeof(double))
            self.panel[i * ld + i] = 1
        solve_forward(0, rest, self.cholesky.row(top) + top, ld, strided(self.panel, ld, count), 1)

    cdef int inverse_diagonal(self, double* out) except -1 nogil:
        cdef Py_ssize_t i, count, rest, top = 0, ld = self.cholesky.ld
        self.reserve_panel()
        while top < self.model.k:
            rest = self.model.k - top
            count = min(<Py_ssize_t>PANEL, rest)
            self.solve_units(top, count)
            for i in range(count):
                out[top + i] = simd.dot(rest, self.panel + i * ld, self.panel + i * ld)
            self.model.spend(<double>count * rest * rest)
            top += count
        return 0

    cdef const double* whitened_gradient(self) noexcept nogil:
        """L^-1 g, whose square is the deviance that a Newton step on the loss would gain."""
        memcpy(self.work, self.model.g, self.model.k * sizeof(double))
        simd.forward(self.model.k, self.cholesky.L, self.cholesky.ld, self.work)
        return self.work
