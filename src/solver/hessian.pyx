"""The active Hessian H = Z'VZ + D, and a factor of it that may lag behind the point.

D is the penalty's Hessian. With plural groups the factor is of H in their frame, so that D is
always diagonal.
"""

from libc.math cimport fabs, sqrt
from libc.string cimport memcmp, memcpy, memmove, memset

from sparsepath._core.cholesky cimport grow_square
from sparsepath._core.design cimport LARGE_GROUP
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
cdef double INVOLVED = 1e-6  # a share in a direction
cdef Py_ssize_t MOST_REMOVALS = 24  # a larger group takes the later rows of the factor with it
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
        if self.point.polar is not None:
            self.working.track(&self.mirror, sizeof(double))
            self.working.track(&self.turned, sizeof(double))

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
        cdef double entries = self.state.design.entries / max(self.state.design.p, 1)
        cdef bint is_wide = self.point.polar is not None and k > entries
        if self.gram_size == k and not (self.ill_conditioned or is_wide):
            simd.products(k, k, self.gram_rows, x, out)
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

    cdef Py_ssize_t turn_weak(self) noexcept nogil:
        """Put `weak` in `turned`, out of the frame. Returns the slots that it has there."""
        cdef Py_ssize_t count = self.size + 1
        cdef Py_ssize_t end = self.working.end_of(self.working.start_of(self.size))
        memset(self.weak + count, 0, (end - count) * sizeof(double))
        memcpy(self.turned, self.weak, end * sizeof(double))
        self.point.polar.reflect(self.mirror, end, self.turned)
        return end

    cdef Py_ssize_t aim_weak(self) noexcept nogil:
        """Make `weak` a direction of the coordinates, and return its length."""
        if self.point.polar is None:
            return self.size + 1
        cdef Py_ssize_t end = self.turn_weak()
        self.point.polar.from_frame(end, self.weak)
        return end

    cdef bint is_flat(self) noexcept nogil:
        """Whether `weak` moves a plural group, and nothing that the penalty has a hold on.

        So it is where the spans of two groups meet, as those of nested factors do, and both are
        past the last knot. Neither can leave that way.
        """
        cdef Py_ssize_t i
        cdef double largest = 0
        cdef bint is_plural = False
        for i in range(self.size + 1):
            largest = larger(largest, fabs(self.weak[i]) * self.working.members[i].norm)
        for i in range(self.size + 1):
            if fabs(self.weak[i]) * self.working.members[i].norm > INVOLVED * largest:
                if self.D[i] or self.point.line(self.working.start_of(i)).penalty_gradient:
                    return False
                is_plural = is_plural or self.working.members[i].size != 1
        return is_plural

    cdef double examine(self) noexcept nogil:
        """The bordered row's pivot as d'Hd, less its doubt, for d = `weak` = (-H^-1 h, 1)."""
        cdef Py_ssize_t i, end, m = self.size
        cdef double pivot, term, doubt = DEPENDENT * self.diagonal[m]
        cdef double* d = self.weak
        cdef bint has_frame = self.point.polar is not None
        cdef const double* moved = self.turned if has_frame else d
        for i in range(m):
            d[i] = -self.factor.row(m)[i]
        simd.backward(m, self.factor.L, self.factor.ld, d)
        d[m] = 1
        for _ in range(2):
            end = self.turn_weak() if has_frame else m + 1
            self.product(end, self.v, moved, self.spare)
            if has_frame:
                self.point.polar.reflect(self.mirror, end, self.spare)
            for i in range(m):
                self.spare[i] += self.D[i] * d[i]
            self.factor.solve(self.spare)
            simd.axpy(m, -1, self.spare, d)
        end = self.turn_weak() if has_frame else m + 1
        self.state.design.combine(end, self.working.columns, moved, NULL, self.rows)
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
            if pivot == 0 and self.point.polar is not None and self.is_flat():
                pivot = self.tols.max_loss_curvature * self.working.reach(m) ** 2
                self.has_pins = True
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

    cdef int fill_factor(self) except -1 nogil:
        """Extend the factor to all active slots together, as far as H is definite."""
        cdef Py_ssize_t i, k = self.working.k
        self.factor.reserve(k)
        if self.state.loss.quadratic and self.gram_size >= self.size:
            self.extend_gram()
            for i in range(self.size, k):
                memcpy(self.factor.row(i), self.gram_rows[i], (i + 1) * sizeof(double))
        else:
            self.fill_rows(self.size, self.factor.L, self.factor.ld)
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
            self.size, self.gram_size = k, 0
            return True
        if self.uses_woodbury:
            for i in range(k):
                self.set_woodbury_diagonal(i)
            self.woodbury.build(self.D)
            self.size, self.gram_size = k, 0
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
        """Deactivate a group, in the state and here."""
        cdef Py_ssize_t i, size = self.working.members[slot].size
        if size > MOST_REMOVALS:
            self.size, self.gram_size = min(self.size, slot), min(self.gram_size, slot)
            self.factor.size = self.size
        if self.has_pins:  # which may no longer be needed
            self.size = self.factor.size = 0
        for i in range(slot + size - 1, slot - 1, -1):
            self.drop_column(i)

    cdef void drop_column(self, Py_ssize_t slot) noexcept nogil:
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
            for i in range(slot, self.size if self.point.polar is not None else 0):
                self.mirror[i] = self.mirror[i + 1]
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
