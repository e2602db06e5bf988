"""The active Hessian H = Z'VZ + D, and a factor of it that may lag behind the point.

D is the penalty's Hessian, which is diagonal.
"""

from libc.math cimport fabs, sqrt
from libc.string cimport memcpy, memmove

from sparsepath._core.cholesky cimport grow_square
from sparsepath._core.kernels cimport larger, simd, smaller
from sparsepath._core.state cimport State

# A pivot below this share of its diagonal has lost half its digits, and is computed again from
# the columns themselves.
cdef double CANCELLED = 1e-7
# A column this close to the span of the others (squared, relatively) has a gradient that differs
# from theirs by less than the tolerance. It counts as dependent.
cdef double DEPENDENT = 1e-18
# Rounding in a recomputed pivot, per term of the loss's part and of the penalty's.
cdef double LOSS_ROUNDING = 1e-28, PENALTY_ROUNDING = 1e-14
cdef double WIDEST = 1.5
cdef int NOBODY = -2  # as a feature
cdef double LEAST_WOODBURY_DIAGONAL = 1e-8  # over Z'VZ's: the n x n form divides by D
cdef Py_ssize_t PANEL = 48  # rows of the factor that are made together
# Costs, in reads of an entry of X: of a solve with a factor, and of its share of the factorization.
cdef double SQUARE_COST = 0.75, CUBE_COST = 7e-4
cdef double LEAST_PATIENCE = 50, DIAGONAL_REFACTOR_COST = 200  # in products


cdef class Hessian(Component):
    def __cinit__(self, State state):
        self.attach(state)
        self.factor, self.woodbury = Cholesky(), Woodbury(state)
        self.v = state.arena.doubles(state.loss.width)
        memcpy(self.v, state.point.v, state.loss.width * sizeof(double))
        self.rows = state.arena.doubles(state.n)
        self.version = state.point.version
        self.working.track(&self.D, sizeof(double))
        self.working.track(&self.diagonal, sizeof(double))
        self.coupled, self.widest = NOBODY, WIDEST
        self.working.track(&self.coupling, sizeof(double))
        self.working.track(&self.weak, sizeof(double))
        self.working.track(&self.spare, sizeof(double))
        self.working.track(&self.gram_rows, sizeof(double*))

    cdef int fill_rows(self, Py_ssize_t first, double* matrix, Py_ssize_t ld) except -1 nogil:
        """The lower triangle of Z'VZ, from row `first`."""
        cdef Py_ssize_t k = self.working.k
        self.state.design.tally((k - first) * (k + first + 1.0) / 2, 0)
        while first < k:
            first = self.state.design.gram_part(first, k, self.working.columns, self.v, matrix, ld)
            if first < k:
                self.state.poll()
        return 0

    cdef int extend_gram(self) except -1 nogil:
        cdef Py_ssize_t i, j, k = self.working.k, known = self.gram_size
        if k > self.gram_ld:
            self.gram_ld = grow_square(self.state.arena, &self.gram, self.gram_ld, known, k)
            known = 0
        cdef Py_ssize_t ld = self.gram_ld
        for i in range(known, k):
            self.gram_rows[i] = self.gram + i * ld
        self.fill_rows(self.gram_size, self.gram, ld)
        for i in range(self.gram_size, k):
            for j in range(i):
                self.gram[j * ld + i] = self.gram[i * ld + j]
        self.gram_size = k
        return 0

    cdef void product(
        self, Py_ssize_t k, const double* v, const double* x, double* out
    ) noexcept nogil:
        """out = Z'VZ x over the first k slots, from the columns."""
        self.state.design.sandwich(k, self.working.columns, x, v, out)

    cdef void multiply(self, const double* x, double* out) noexcept nogil:
        """out = Z'VZ x at the current point."""
        cdef Py_ssize_t k = self.working.k
        if self.gram_size == k and not self.ill_conditioned:
            simd.products(k, k, self.gram_rows, x, out)
        else:
            self.product(k, self.point.v, x, out)

    cdef void couple(self, Py_ssize_t slot, double* out) noexcept nogil:
        """out = Z'V z for a watched column, at the factor's weights. Kept, in case it enters."""
        cdef Py_ssize_t k = self.working.k
        self.state.design.cross(k, self.working.columns, self.working.columns[slot], self.v, out)
        memcpy(self.coupling, out, k * sizeof(double))
        self.coupled = self.working.members[slot].feature if self.size == k else NOBODY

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
                self.spare[i] += self.D[i] * d[i]
            self.factor.solve(self.spare)
            simd.axpy(m, -1, self.spare, d)
        self.state.design.combine(m + 1, self.working.columns, d, NULL, self.rows)
        pivot = self.state.loss.energy(self.v, self.rows)
        for i in range(m + 1):
            term = self.D[i] * d[i] * d[i]
            pivot += term
            doubt += LOSS_ROUNDING * self.diagonal[i] * d[i] * d[i] + PENALTY_ROUNDING * fabs(term)
        return pivot if pivot > doubt else 0

    cdef bint is_unpenalized(self, Py_ssize_t last) noexcept nogil:
        """Whether the slots up to `last` are all free of any penalty and sign."""
        cdef Py_ssize_t i
        for i in range(last + 1):
            if self.working.members[i].factor > 0 or self.working.members[i].sign:
                return False
        return True

    cdef bint admit(self, Py_ssize_t known) noexcept nogil:
        """Extend the factor by the row of Z'VZ that waits in it, if H stays definite."""
        cdef Py_ssize_t m = self.size
        cdef double* row = self.factor.row(m)
        self.diagonal[m], self.D[m] = row[m], self.point.penalty_curvature[m]
        row[m] += self.D[m]
        cdef double pivot = self.factor.border(known)
        # After one cancelled pivot, any later one may have inherited its error.
        cdef double doubtful = sqrt(CANCELLED) if self.ill_conditioned else CANCELLED
        if not pivot > doubtful * (self.diagonal[m] + fabs(self.D[m])):
            pivot = self.examine()
            if pivot == 0 and self.has_null_model and self.is_unpenalized(m):
                # The columns are independent, so the loss is flat along this direction: the rows
                # that it moves are fitted exactly. A large pivot keeps it still.
                pivot = self.tols.max_loss_curvature * self.working.members[m].norm ** 2
            if pivot == 0:
                return False
            self.ill_conditioned = True
        self.factor.accept(pivot)
        self.size += 1
        return True

    cdef int admit_rows(self, Py_ssize_t known, Py_ssize_t last) except -1 nogil:
        """The same up to row `last`, where the first `known` entries are the factor's already."""
        cdef Py_ssize_t top = self.size
        self.state.design.tally(0, ((<double>last) ** 3 - (<double>top) ** 3) / 6)
        self.state.design.tally(0, -(last - top) * <double>known * known / 2)
        while self.size < last:
            top = self.size
            if top > 0:
                self.factor.reduce(known, min(PANEL, last - top), self.state.design.threads)
                self.state.poll()
            for _ in range(min(PANEL, last - top)):
                if not self.admit(top):
                    return False
        return True

    cdef double patience(self) noexcept nogil:
        """The products with the columns that cost as much as a solve with a factor."""
        cdef double k = self.working.k, n = self.state.n, m = smaller(k, n)
        cdef double product = self.state.design.entries * k / self.state.design.p + n + 3 * k
        return m * m * (SQUARE_COST + CUBE_COST * m) / product

    cdef bint wants_diagonal(self) noexcept nogil:
        """A ridge keeps H well conditioned, and products with a sparse X cost next to nothing."""
        if not self.state.penalty.smooth or self.state.penalty.infinite_curvature_at_zero:
            return False
        if self.needs_factor or not (self.state.design.entries and self.point.rho > 0):
            return False
        return self.has_null_model and self.patience() >= LEAST_PATIENCE

    cdef bint wants_woodbury(self) noexcept nogil:
        cdef bint strictly_convex = self.state.penalty.convex and self.point.eta > 1
        if not self.state.loss.has_root():
            return False
        return strictly_convex and self.working.k > self.widest * self.state.n + 8

    cdef void set_woodbury_diagonal(self, Py_ssize_t slot) noexcept nogil:
        self.state.design.squares(1, self.working.columns + slot, self.v, self.diagonal + slot)
        cdef double least = LEAST_WOODBURY_DIAGONAL * self.diagonal[slot]
        self.D[slot] = larger(self.point.penalty_curvature[slot], least)

    cdef int refactor(self) except -1 nogil:
        """Factor H at the current point, as far as it is definite. Returns whether that is all."""
        cdef Py_ssize_t i, k = self.working.k
        self.factorizations += 1
        self.coupled = NOBODY
        self.size = self.factor.size = 0
        self.extra_cg_products, self.ill_conditioned, self.version = 0, False, self.point.version
        memcpy(self.v, self.point.v, self.state.loss.width * sizeof(double))
        self.uses_diagonal = self.wants_diagonal()
        self.uses_woodbury = self.wants_woodbury() and not self.uses_diagonal
        if self.uses_diagonal:
            self.state.design.squares(k, self.working.columns, self.v, self.diagonal)
            self.size, self.gram_size = k, 0
            return True
        if self.uses_woodbury:
            for i in range(k):
                self.set_woodbury_diagonal(i)
            self.woodbury.build(self.D)
            self.size, self.gram_size = k, 0
            return True
        self.factor.reserve(k)
        if self.state.loss.quadratic:
            self.extend_gram()
        else:
            self.fill_rows(0, self.factor.L, self.factor.ld)
        for i in range(k if self.state.loss.quadratic else 0):
            memcpy(self.factor.row(i), self.gram_rows[i], (i + 1) * sizeof(double))
        return self.admit_rows(0, k)

    cdef int complete(self) except -1 nogil:
        """Extend the factor to all active slots. If H is not definite, say so and set `weak`."""
        cdef Py_ssize_t i, k = self.working.k
        if self.size == k:
            return True
        if self.uses_diagonal or self.wants_diagonal():
            return self.refactor()
        if self.uses_woodbury != self.wants_woodbury() or k - self.size > 1 + k // 4:
            return self.refactor()
        if self.uses_woodbury:
            for i in range(self.size, k):
                self.set_woodbury_diagonal(i)
                self.woodbury.add(i, self.D[i])
            self.updates += k - self.size
            self.size = k
            return True
        self.factor.reserve(k)
        cdef bint has_gram = self.state.loss.quadratic and self.gram_size >= self.size
        if has_gram:
            self.extend_gram()
        for i in range(self.size, k):
            self.updates += 1
            if has_gram:
                memcpy(self.factor.row(i), self.gram_rows[i], (i + 1) * sizeof(double))
            elif self.working.members[i].feature == self.coupled:
                memcpy(self.factor.row(i), self.coupling, i * sizeof(double))
                self.state.design.squares(
                    1, self.working.columns + i, self.v, self.factor.row(i) + i
                )
            else:
                self.state.design.cross(
                    i + 1, self.working.columns, self.working.columns[i], self.v, self.factor.row(i)
                )
            self.coupled = NOBODY
            if not self.admit(0):
                return not self.is_current() and self.refactor()
        return True

    cdef int verify(self) except -1 nogil:
        """Like `complete`, but sure of the answer where the penalty can make H indefinite."""
        cdef Py_ssize_t i
        for i in range(0 if self.state.penalty.convex else self.working.k):
            if self.point.penalty_curvature[i] < 0:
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
                self.D[i], self.diagonal[i] = self.D[i + 1], self.diagonal[i + 1]
            if not (self.uses_woodbury or self.uses_diagonal):
                self.factor.remove(slot)

    cdef int drop_many(
        self, Py_ssize_t count, const Py_ssize_t* slots, sp_vectors below
    ) except -1 nogil:
        """Those of `Cholesky.remove_many`, in a complete factor. The Gram matrix is given up."""
        cdef Py_ssize_t i, gone = 0
        self.coupled, self.gram_size, self.updates = NOBODY, 0, self.updates + count
        for i in range(count - 1, -1, -1):
            self.state.deactivate(slots[i])
        for i in range(self.size):
            if gone < count and slots[gone] == i:
                gone += 1
            else:
                self.D[i - gone], self.diagonal[i - gone] = self.D[i], self.diagonal[i]
        self.size -= count
        return self.factor.remove_many(count, slots, below)

    cdef bint is_current(self) noexcept nogil:
        """Whether the factor is of H at this very point."""
        cdef Py_ssize_t i
        if self.uses_woodbury or self.uses_diagonal or self.version != self.point.version:
            return False
        for i in range(self.size):
            if self.D[i] != self.point.penalty_curvature[i]:
                return False
        return True

    cdef bint is_within(self, double accuracy) noexcept nogil:
        """Whether the factor is of H to this relative accuracy, in every direction."""
        cdef Py_ssize_t i
        cdef const double* v = self.point.v
        if self.uses_woodbury or self.uses_diagonal:
            return False
        if self.ill_conditioned or self.size < self.working.k:
            return False
        if self.state.loss.quadratic or self.state.loss.coupled:  # v tells nothing, or too little
            return False
        for i in range(self.size):
            if not 0 <= self.D[i] == self.point.penalty_curvature[i]:
                return False
        for i in range(self.state.n):
            if not fabs(v[i] - self.v[i]) <= accuracy * self.v[i]:
                return False
        return True

    cdef void precondition(self, double* x) noexcept nogil:
        """x <- (nearly) H^-1 x"""
        cdef Py_ssize_t i, k = self.size
        cdef bint rescale = self.state.penalty.infinite_curvature_at_zero  # D changes by decades
        for i in range(k if rescale else 0):
            self.spare[i] = sqrt(
                (self.diagonal[i] + self.D[i])
                / (self.diagonal[i] + self.point.penalty_curvature[i])
            )
            x[i] *= self.spare[i]
        if self.uses_diagonal:
            for i in range(k):
                x[i] /= self.diagonal[i] + self.point.penalty_curvature[i]
        elif self.uses_woodbury:
            self.woodbury.solve(self.D, x)
        else:
            self.factor.solve(x)
        for i in range(k if rescale else 0):
            x[i] *= self.spare[i]

    cdef void count_extra_product(self) noexcept nogil:
        self.extra_cg_products += 1

    cdef double refactor_cost(self) noexcept nogil:
        """The cost of a factorization, in preconditioned products."""
        cdef double n = self.state.n, k = self.working.k
        cdef double speed = self.state.design.gram_speed(self.working.k)
        if self.uses_diagonal:
            return DIAGONAL_REFACTOR_COST
        if self.uses_woodbury:
            return n / (8 * speed)
        if self.state.loss.quadratic:
            return k / 12
        return (n * k / 2 / speed + k * k / 6) / (2 * n + k)
