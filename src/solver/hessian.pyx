"""The active Hessian H = Z'VZ + diag(bend), and a factor of it that may lag behind the point."""

from libc.math cimport fabs, sqrt
from libc.string cimport memcpy, memmove

from sparsepath._core.cholesky cimport grow_square
from sparsepath._core.kernels cimport larger, simd

# A pivot below this share of its diagonal has lost half its digits, and is computed again from
# the columns themselves.
cdef double CANCELLED = 1e-7
# A column this close to the span of the others (squared, relatively) has a gradient that differs
# from theirs by less than the tolerance. It counts as dependent.
cdef double DEPENDENT = 1e-18
# Rounding in a recomputed pivot, per term of the loss's part and of the penalty's.
cdef double LOSS_ROUNDING = 1e-28, BEND_ROUNDING = 1e-14
cdef int NOBODY = -2  # as a feature
cdef double SMALLEST_WIDE_BEND = 1e-8  # of the curvature: the n x n form divides by the bend


cdef class Hessian:
    def __cinit__(self, State state):
        self.state, self.factor, self.woodbury = state, Cholesky(), Woodbury(state)
        self.v = state.arena.doubles(state.loss.width)
        memcpy(self.v, state.v, state.loss.width * sizeof(double))
        self.rows = state.arena.doubles(state.n)
        self.version = state.version
        state.track(&self.bend, sizeof(double))
        state.track(&self.diagonal, sizeof(double))
        self.coupled = NOBODY
        state.track(&self.coupling, sizeof(double))
        state.track(&self.weak, sizeof(double))
        state.track(&self.spare, sizeof(double))
        state.track(&self.gram_rows, sizeof(double*))

    cdef int extend_gram(self) except -1 nogil:
        cdef Py_ssize_t i, j, k = self.state.k, known = self.gram_size
        if k > self.gram_ld:
            self.gram_ld = grow_square(self.state.arena, &self.gram, self.gram_ld, known, k)
            known = 0
        cdef Py_ssize_t ld = self.gram_ld
        for i in range(known, k):
            self.gram_rows[i] = self.gram + i * ld
        if self.gram_size == 0:
            self.state.design.gram(k, self.state.columns, self.v, self.gram, ld)
        for i in range(self.gram_size, k):
            if self.gram_size > 0:
                self.state.design.cross(
                    i + 1, self.state.columns, self.state.columns[i], self.v, self.gram + i * ld
                )
            for j in range(i):
                self.gram[j * ld + i] = self.gram[i * ld + j]
        self.gram_size = k
        return 0

    cdef void product(
        self, Py_ssize_t k, const double* v, const double* x, double* out
    ) noexcept nogil:
        """out = Z'VZ x over the first k slots, from the columns."""
        self.state.design.sandwich(k, self.state.columns, x, v, out)

    cdef void multiply(self, const double* x, double* out) noexcept nogil:
        """out = Z'VZ x at the current point."""
        cdef Py_ssize_t k = self.state.k
        if self.gram_size == k and not self.delicate:
            simd.products(k, k, self.gram_rows, x, out)
        else:
            self.product(k, self.state.v, x, out)

    cdef void couple(self, Py_ssize_t slot, double* out) noexcept nogil:
        """out = Z'V z for a watched column, at the factor's weights. Kept, in case it enters."""
        cdef Py_ssize_t k = self.state.k
        self.state.design.cross(k, self.state.columns, self.state.columns[slot], self.v, out)
        memcpy(self.coupling, out, k * sizeof(double))
        self.coupled = self.state.members[slot].feature if self.size == k else NOBODY

    cdef double examine(self) noexcept nogil:
        """The bordered row's pivot as d'Hd, less its doubt, for d = `weak` = (-H^-1 h, 1)."""
        cdef Py_ssize_t i, m = self.size
        cdef double pivot, term, doubt = DEPENDENT * self.diagonal[m]
        cdef double* d = self.weak
        for i in range(m):
            d[i] = -self.factor.row(m)[i]
        simd.backward(m, self.factor.L, self.factor.ld, d)
        d[m] = 1
        for _ in range(2):
            self.product(m + 1, self.v, d, self.spare)
            for i in range(m):
                self.spare[i] += self.bend[i] * d[i]
            self.factor.solve(self.spare)
            simd.axpy(m, -1, self.spare, d)
        self.state.design.combine(m + 1, self.state.columns, d, NULL, self.rows)
        pivot = self.state.loss.energy(self.v, self.rows)
        for i in range(m + 1):
            term = self.bend[i] * d[i] * d[i]
            pivot += term
            doubt += LOSS_ROUNDING * self.diagonal[i] * d[i] * d[i] + BEND_ROUNDING * fabs(term)
        return pivot if pivot > doubt else 0

    cdef bint is_unpenalized(self, Py_ssize_t last) noexcept nogil:
        """Whether the slots up to `last` are all free of any penalty and sign."""
        cdef Py_ssize_t i
        for i in range(last + 1):
            if self.state.members[i].factor > 0 or self.state.members[i].sign:
                return False
        return True

    cdef bint admit(self) noexcept nogil:
        """Extend the factor by the row of Z'VZ that waits in it, if H stays definite."""
        cdef Py_ssize_t m = self.size
        cdef double* row = self.factor.row(m)
        self.diagonal[m], self.bend[m] = row[m], self.state.bend[m]
        row[m] += self.bend[m]
        cdef double pivot = self.factor.border()
        # After one cancelled pivot, any later one may have inherited its error.
        cdef double doubtful = sqrt(CANCELLED) if self.delicate else CANCELLED
        if not pivot > doubtful * (self.diagonal[m] + fabs(self.bend[m])):
            pivot = self.examine()
            if pivot == 0 and self.has_null_model and self.is_unpenalized(m):
                # The columns are independent, so the loss is flat along this direction: the rows
                # that it moves are fitted exactly. A large pivot keeps it still.
                pivot = self.state.stiffness * self.state.members[m].norm ** 2
            if pivot == 0:
                return False
            self.delicate = True
        self.factor.accept(pivot)
        self.size += 1
        return True

    cdef bint wants_wide(self) noexcept nogil:
        cdef bint strictly_convex = self.state.penalty.convex and self.state.eta > 1
        if self.state.loss.coupled:  # the n x n form needs the root of V
            return False
        return strictly_convex and 2 * self.state.k > 3 * self.state.n + 16

    cdef void note_wide(self, Py_ssize_t slot) noexcept nogil:
        self.state.design.squares(1, self.state.columns + slot, self.v, self.diagonal + slot)
        self.bend[slot] = larger(self.state.bend[slot], SMALLEST_WIDE_BEND * self.diagonal[slot])

    cdef int refactor(self) except -1 nogil:
        """Factor H at the current point, as far as it is definite. Returns whether that is all."""
        cdef Py_ssize_t i, k = self.state.k
        self.factorizations += 1
        self.coupled = NOBODY
        self.size = self.factor.size = 0
        self.debt, self.delicate, self.version = 0, False, self.state.version
        memcpy(self.v, self.state.v, self.state.loss.width * sizeof(double))
        self.wide = self.wants_wide()
        if self.wide:
            for i in range(k):
                self.note_wide(i)
            self.woodbury.build(self.bend)
            self.size, self.gram_size = k, 0
            return True
        self.factor.reserve(k)
        if self.state.loss.quadratic:
            self.extend_gram()
        else:
            self.state.design.gram(k, self.state.columns, self.v, self.factor.L, self.factor.ld)
        for i in range(k):
            if self.state.loss.quadratic:
                memcpy(self.factor.row(i), self.gram_rows[i], (i + 1) * sizeof(double))
            if not self.admit():
                return False
            if i > 256:
                self.state.poll()
        return True

    cdef int complete(self) except -1 nogil:
        """Extend the factor to all active slots. If H is not definite, say so and set `weak`."""
        cdef Py_ssize_t i, k = self.state.k
        if self.size == k:
            return True
        if self.wide != self.wants_wide() or k - self.size > 1 + k // 4:
            return self.refactor()
        if self.wide:
            for i in range(self.size, k):
                self.note_wide(i)
                self.woodbury.add(i, self.bend[i])
            self.updates += k - self.size
            self.size = k
            return True
        self.factor.reserve(k)
        if self.state.loss.quadratic:
            self.extend_gram()
        for i in range(self.size, k):
            self.updates += 1
            if self.state.loss.quadratic:
                memcpy(self.factor.row(i), self.gram_rows[i], (i + 1) * sizeof(double))
            elif self.state.members[i].feature == self.coupled:
                memcpy(self.factor.row(i), self.coupling, i * sizeof(double))
                self.state.design.squares(1, self.state.columns + i, self.v, self.factor.row(i) + i)
            else:
                self.state.design.cross(
                    i + 1, self.state.columns, self.state.columns[i], self.v, self.factor.row(i)
                )
            self.coupled = NOBODY
            if not self.admit():
                return not self.is_current() and self.refactor()
        return True

    cdef int verify(self) except -1 nogil:
        """Like `complete`, but sure of the answer where the penalty can make H indefinite."""
        cdef Py_ssize_t i
        for i in range(0 if self.state.penalty.convex else self.state.k):
            if self.state.bend[i] < 0:
                return self.complete() if self.is_current() else self.refactor()
        return self.complete()

    cdef void drop(self, Py_ssize_t slot) noexcept nogil:
        """Deactivate a slot, in the state and here."""
        cdef Py_ssize_t i
        cdef double* row
        self.state.deactivate(slot)
        self.coupled = NOBODY
        if slot < self.gram_size:
            self.gram_size -= 1
            for i in range(self.gram_size):
                row = self.gram + i * self.gram_ld
                if i >= slot:
                    memcpy(row, row + self.gram_ld, (self.gram_size + 1) * sizeof(double))
                memmove(row + slot, row + slot + 1, (self.gram_size - slot) * sizeof(double))
        if slot < self.size:
            self.size -= 1
            self.updates += 1
            for i in range(slot, self.size):
                self.bend[i], self.diagonal[i] = self.bend[i + 1], self.diagonal[i + 1]
            if not self.wide:
                self.factor.remove(slot)

    cdef bint is_current(self) noexcept nogil:
        """Whether the factor is of H at this very point."""
        cdef Py_ssize_t i
        if self.wide or self.version != self.state.version:
            return False
        for i in range(self.size):
            if self.bend[i] != self.state.bend[i]:
                return False
        return True

    cdef bint is_within(self, double accuracy) noexcept nogil:
        """Whether the factor is of H to this relative accuracy, in every direction."""
        cdef Py_ssize_t i
        cdef const double* v = self.state.v
        if self.wide or self.delicate or self.state.loss.quadratic or self.size < self.state.k:
            return False
        if self.state.loss.coupled:  # its diagonal does not bound the rest
            return False
        for i in range(self.size):
            if not 0 <= self.bend[i] == self.state.bend[i]:
                return False
        for i in range(self.state.n):
            if not fabs(v[i] - self.v[i]) <= accuracy * self.v[i]:
                return False
        return True

    cdef void precondition(self, double* x) noexcept nogil:
        """x <- (nearly) H^-1 x"""
        cdef Py_ssize_t i, k = self.size
        cdef bint rescale = self.state.penalty.cusped  # its bends change by orders of magnitude
        for i in range(k if rescale else 0):
            self.spare[i] = sqrt(
                (self.diagonal[i] + self.bend[i]) / (self.diagonal[i] + self.state.bend[i])
            )
            x[i] *= self.spare[i]
        if self.wide:
            self.woodbury.solve(self.bend, x)
        else:
            self.factor.solve(x)
        for i in range(k if rescale else 0):
            x[i] *= self.spare[i]

    cdef double price(self) noexcept nogil:
        """The cost of a factorization, in preconditioned products."""
        cdef double n = self.state.n, k = self.state.k
        cdef double speed = self.state.design.gram_speed(self.state.k)
        if self.wide:
            return n / (8 * speed)
        if self.state.loss.quadratic:
            return k / 12
        return (n * k / 2 / speed + k * k / 6) / (2 * n + k)
