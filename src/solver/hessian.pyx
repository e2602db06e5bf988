"""The active Hessian H = Z'VZ + D: products with it, and a factor that may lag behind the point.

The factor follows the active set, in whichever form is cheapest: Cholesky's, Woodbury's, or only
the diagonal.
"""

from libc.math cimport fabs, sqrt
from libc.string cimport memcmp, memcpy

from sparsepath._core.design cimport LARGE_GROUP
from sparsepath._core.gram cimport fill_rows
from sparsepath._core.kernels cimport larger, simd, smaller
from sparsepath._core.state cimport State

cdef double WIDEST = 1.5
cdef Py_ssize_t MOST_REMOVALS = 24  # a larger group takes the later rows of the factor with it
cdef int NOBODY = -2  # as a feature
cdef double LEAST_WOODBURY_DIAGONAL = 1e-8  # over Z'VZ's: the n x n form divides by D
# Costs, in reads of an entry of X: of a solve with a factor, and of its share of the factorization.
cdef double SQUARE_COST = 0.75, CUBE_COST = 7e-4
cdef double LEAST_PATIENCE = 50, DIAGONAL_REFACTOR_COST = 200  # in products


cdef class Hessian(HessianFactor):
    def __cinit__(self, State state):
        self.gram, self.woodbury = Gram(state), Woodbury(state)
        self.version = state.point.version
        self.coupled, self.widest = NOBODY, WIDEST
        self.working.track(&self.coupling, sizeof(double))

    cdef void multiply(self, const double* x, double* out) noexcept nogil:
        """out = Z'VZ x at the current point."""
        cdef Py_ssize_t k = self.working.k
        cdef double entries = self.state.design.entries / max(self.state.design.p, 1)
        cdef bint is_wide = self.point.polar is not None and k > entries
        if self.gram.size == k and not (self.ill_conditioned or is_wide):
            simd.products(k, k, self.gram.rows, x, out)
        else:
            self.product(k, self.point.v, x, out)

    cdef void apply(self, const double* x, double* out) noexcept nogil:
        """out = H x at the current point, in its frame."""
        cdef Py_ssize_t k = self.working.k
        if self.point.polar is None:
            self.multiply(x, out)
        else:
            memcpy(self.turned, x, k * sizeof(double))
            self.point.polar.reflect(self.point.polar.mirror, k, self.turned)
            self.multiply(self.turned, out)
            self.point.polar.reflect(self.point.polar.mirror, k, out)
        self.point.add_penalty_product(x, out)

    cdef void couple(self, Py_ssize_t slot, double* out) noexcept nogil:
        """out = Z'V z for a watched line, at the factor's weights. Kept, in case it enters."""
        cdef Py_ssize_t k = self.working.k
        if self.working.members[slot].size > 1:
            self.point.line_column(slot, self.rows)
            self.state.loss.weigh(self.v, self.rows)
            self.state.design.products(k, self.working.columns, self.rows, out)
            return
        self.state.design.cross(k, self.working.columns, self.working.columns[slot], self.v, out)
        memcpy(self.coupling, out, k * sizeof(double))
        self.coupled = self.working.members[slot].feature if self.size == k else NOBODY

    cdef int fill_factor(self) except -1 nogil:
        """Extend the factor to all active slots together, as far as H is definite."""
        cdef Py_ssize_t i, k = self.working.k
        self.factor.reserve(k)
        if self.state.loss.quadratic and self.gram.size >= self.size:
            self.gram.extend(self.v)
            for i in range(self.size, k):
                memcpy(self.factor.row(i), self.gram.rows[i], (i + 1) * sizeof(double))
        else:
            fill_rows(self.state, self.v, self.size, self.factor.L, self.factor.ld)
        if self.point.polar is not None:
            self.point.polar.reflect_rows(self.mirror, self.size, self.factor.L, self.factor.ld)
        return self.admit_rows(0, k)

    cdef void keep_frame(self) noexcept nogil:
        """That of the slots which are not factored yet."""
        if self.point.polar is not None:
            memcpy(
                self.mirror + self.size, self.point.polar.mirror + self.size,
                (self.working.k - self.size) * sizeof(double),
            )

    cdef double patience(self) noexcept nogil:
        """The products with the columns that cost as much as a solve with a factor."""
        cdef double k = self.working.k, n = self.state.n, m = smaller(k, n)
        cdef double product = self.state.design.entries * k / self.state.design.p + n + 3 * k
        return m * m * (SQUARE_COST + CUBE_COST * m) / product

    cdef bint wants_diagonal(self) noexcept nogil:
        """Products with a sparse X cost next to nothing, and H may be well conditioned.

        A ridge keeps it so, and so does the basis of a factor that has most of the columns.
        """
        cdef Py_ssize_t i, largest = 0
        if self.needs_factor or not self.state.design.entries:
            return False
        if self.state.penalty.infinite_curvature_at_zero:
            return False
        for i in range(self.working.k if self.point.polar is not None else 0):
            largest = max(largest, self.working.members[i].size)
        if not (largest > LARGE_GROUP or (self.state.penalty.smooth and self.point.rho > 0)):
            return False
        if not self.state.penalty.convex:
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
        self.keep_frame()
        self.has_pins, self.uses_diagonal = False, self.wants_diagonal()
        self.uses_woodbury = self.wants_woodbury() and not self.uses_diagonal
        if self.uses_diagonal:
            self.state.design.squares(k, self.working.columns, self.v, self.diagonal)
            self.size = k
            self.gram.truncate(0)
            return True
        if self.uses_woodbury:
            for i in range(k):
                self.set_woodbury_diagonal(i)
            self.woodbury.build(self.D)
            self.size = k
            self.gram.truncate(0)
            return True
        return self.fill_factor()

    cdef int complete(self) except -1 nogil:
        """Extend the factor to all active slots. If H is not definite, say so and set `weak`."""
        cdef Py_ssize_t i, k = self.working.k
        if self.point.polar is not None:
            if self.size < k:
                self.size = self.factor.size = self.working.start_of(self.size)
            if not self.point.polar.is_near(self.mirror, self.size):
                return self.refactor()
            self.keep_frame()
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
        if self.point.polar is not None:
            self.updates += k - self.size
            return self.fill_factor() or (not self.is_current() and self.refactor())
        self.factor.reserve(k)
        cdef bint has_gram = self.state.loss.quadratic and self.gram.size >= self.size
        if has_gram:
            self.gram.extend(self.v)
        for i in range(self.size, k):
            self.updates += 1
            if has_gram:
                memcpy(self.factor.row(i), self.gram.rows[i], (i + 1) * sizeof(double))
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
        """Deactivate a group, in the state and here."""
        cdef Py_ssize_t i, size = self.working.members[slot].size
        if size > MOST_REMOVALS:
            self.size = self.factor.size = min(self.size, slot)
            self.gram.truncate(slot)
        if self.has_pins:  # which may no longer be needed
            self.size = self.factor.size = 0
        for i in range(slot + size - 1, slot - 1, -1):
            self.drop_column(i)

    cdef void drop_column(self, Py_ssize_t slot) noexcept nogil:
        cdef Py_ssize_t i
        self.state.deactivate(slot)
        self.coupled = NOBODY
        self.gram.remove(slot)
        if slot < self.size:
            self.size -= 1
            self.updates += 1
            for i in range(slot, self.size):
                self.D[i], self.diagonal[i] = self.D[i + 1], self.diagonal[i + 1]
            for i in range(slot, self.size if self.point.polar is not None else 0):
                self.mirror[i] = self.mirror[i + 1]
            if not (self.uses_woodbury or self.uses_diagonal):
                self.factor.remove(slot)

    cdef int drop_many(
        self, Py_ssize_t count, const Py_ssize_t* slots, sp_vectors below
    ) except -1 nogil:
        """Those of `Cholesky.remove_many`, in a complete factor. The Gram matrix is given up."""
        cdef Py_ssize_t i, gone = 0
        self.coupled, self.updates = NOBODY, self.updates + count
        self.gram.truncate(0)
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
            if self.working.members[i].size > 1 and memcmp(
                self.mirror + i, self.point.polar.mirror + i,
                self.working.members[i].size * sizeof(double),
            ):
                return False
        return True

    cdef bint is_within(self, double accuracy) noexcept nogil:
        """Whether the factor is of H to this relative accuracy, in every direction."""
        cdef Py_ssize_t i
        cdef const double* v = self.point.v
        if self.uses_woodbury or self.uses_diagonal:
            return False
        if self.ill_conditioned or self.size < self.working.k or self.point.polar is not None:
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

    cdef double softening(self, Py_ssize_t slot) noexcept nogil:
        """The factor's diagonal over the point's, where D may change by decades; or else 1."""
        if self.working.members[slot].size and not self.state.penalty.infinite_curvature_at_zero:
            return 1
        cdef double now = self.diagonal[slot] + larger(0, self.point.penalty_curvature[slot])
        return (self.diagonal[slot] + larger(0, self.D[slot])) / now if now > 0 else 1

    cdef void solve_lagging(self, double* x) noexcept nogil:
        if self.uses_woodbury:
            self.woodbury.solve(self.D, x)
        else:
            self.factor.solve(x)

    cdef void precondition(self, double* x) noexcept nogil:
        """x <- (nearly) H^-1 x, in the frame."""
        cdef Py_ssize_t i, k = self.size
        cdef bint rescale = self.state.penalty.infinite_curvature_at_zero
        rescale = rescale or self.point.polar is not None
        if self.uses_diagonal:
            for i in range(k):
                x[i] /= self.diagonal[i] + larger(0, self.point.penalty_curvature[i])
            return
        for i in range(k if rescale else 0):
            self.spare[i] = sqrt(self.softening(i))
            x[i] *= self.spare[i]
        self.solve_lagging(x)
        for i in range(k if rescale else 0):
            x[i] *= self.spare[i]

    cdef void solve_roughly(self, double* x) noexcept nogil:
        """The same, but not symmetric: the change of a group's u is right, however short its t."""
        cdef Py_ssize_t i
        if self.point.polar is None or self.uses_diagonal or self.state.penalty.smooth:
            self.precondition(x)
            return
        self.solve_lagging(x)
        for i in range(self.size):
            x[i] *= self.softening(i)

    cdef void approximate(self, double* x) noexcept nogil:
        """The same from a gradient to a change of the coordinates."""
        if self.point.polar is not None:
            self.point.polar.reflect(self.point.polar.mirror, self.size, x)
        self.solve_roughly(x)
        if self.point.polar is not None:
            self.point.polar.from_frame(self.size, x)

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
