"""The Cholesky factor of a submodel's Hessian. A constant Hessian's is updated, not redone."""

cimport cython
from libc.math cimport INFINITY, log
from libc.string cimport memcpy, memmove, memset

from sparsepath._core.kernels cimport simd

cdef double DEPENDENT = 1e-12  # a pivot below this share of its diagonal entry is rounding
cdef int MOST_REMOVALS = 4  # in one update; beyond that it is faster to add the later rows anew


@cython.final
cdef class Subfactor:
    def __cinit__(self, Submodel model):
        self.model, self.cholesky = model, Cholesky()
        self.members = <Py_ssize_t*>model.arena.take(model.pool * sizeof(Py_ssize_t))
        self.work = model.arena.doubles(model.pool)

    cdef int update(self, const double* diagonal) except -1 nogil:
        """Factor the loss's Hessian plus a diagonal, which may be NULL. False if not definite."""
        cdef Py_ssize_t i
        cdef bint constant = self.model.loss.quadratic
        for i in range(self.model.k if diagonal != NULL else 0):
            constant = constant and diagonal[i] == 0
        if not (constant and self.constant):
            self.cholesky.size = 0
        self.constant = constant
        self.cholesky.reserve(self.model.k + 1)
        if constant:
            return self.follow()
        self.model.curvature(self.cholesky.L, self.cholesky.ld)
        for i in range(self.model.k):
            if not self.extend(diagonal[i] if diagonal != NULL else 0):
                return False
        return True

    cdef int follow(self) except -1 nogil:
        """Remove the rows of members that have left, and add those of the new."""
        cdef Py_ssize_t i = 0, removals = 0
        while i < self.cholesky.size:
            if i == self.model.k or removals == MOST_REMOVALS:
                self.cholesky.size = i
            elif self.members[i] == self.model.members[i]:
                i += 1
            else:
                self.cholesky.remove(i)
                memmove(
                    self.members + i, self.members + i + 1,
                    (self.cholesky.size - i) * sizeof(Py_ssize_t),
                )
                removals += 1
        for i in range(self.cholesky.size, self.model.k):
            self.members[i] = self.model.members[i]
            self.model.couple(i, self.members[i], self.cholesky.row(i))
            if not self.extend(0):
                return False
        return True

    cdef bint extend(self, double addition) noexcept nogil:
        """Take in the next row, which is in place but for an addition to its diagonal entry."""
        cdef double* entry = self.cholesky.row(self.cholesky.size) + self.cholesky.size
        cdef double least = DEPENDENT * entry[0]
        entry[0] += addition
        cdef double pivot = self.cholesky.border()
        if not least < pivot < INFINITY:
            return False
        self.cholesky.accept(pivot)
        return True

    cdef double log_det(self) noexcept nogil:
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(self.model.k):
            total -= 2 * log(self.cholesky.row(i)[i])
        return total

    cdef double inverse_diagonal(self, Py_ssize_t i) noexcept nogil:
        """Entry (i, i) of the inverse."""
        cdef Py_ssize_t rest = self.model.k - i
        memset(self.work, 0, rest * sizeof(double))
        self.work[0] = 1
        simd.forward(rest, self.cholesky.row(i) + i, self.cholesky.ld, self.work)
        return simd.dot(rest, self.work, self.work)

    cdef const double* whitened_gradient(self) noexcept nogil:
        """L^-1 g, whose square is the deviance that a Newton step on the loss would gain."""
        memcpy(self.work, self.model.g, self.model.k * sizeof(double))
        simd.forward(self.model.k, self.cholesky.L, self.cholesky.ld, self.work)
        return self.work
