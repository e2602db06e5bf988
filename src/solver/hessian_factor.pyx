"""The Cholesky factor of H = Z'VZ + D, which admits a row only if H stays definite.

D is the penalty's Hessian. With plural groups the factor is of H in their frame, so that D is
always diagonal. A pivot in doubt is computed again along its own direction, `weak`.
"""

from libc.math cimport fabs, sqrt
from libc.string cimport memcpy, memset

from sparsepath._core.kernels cimport larger, simd
from sparsepath._core.state cimport State

# A pivot below this share of its diagonal has lost half its digits, and is computed again from
# the columns themselves.
cdef double CANCELLED = 1e-7
# A column this close to the span of the others (squared, relatively) has a gradient that differs
# from theirs by less than the tolerance. It counts as dependent.
cdef double DEPENDENT = 1e-18
# Rounding in a recomputed pivot, per term of the loss's part and of the penalty's.
cdef double LOSS_ROUNDING = 1e-28, PENALTY_ROUNDING = 1e-14
cdef double INVOLVED = 1e-6  # a share in a direction
cdef Py_ssize_t PANEL = 48  # rows of the factor that are made together


cdef class HessianFactor(Component):
    """The base of `Hessian`, which supplies the rows and decides when to start afresh."""

    def __cinit__(self, State state):
        self.attach(state)
        self.factor = Cholesky()
        self.v = state.arena.doubles(state.loss.width)
        memcpy(self.v, state.point.v, state.loss.width * sizeof(double))
        self.rows = state.arena.doubles(state.n)
        self.working.track(&self.D, sizeof(double))
        self.working.track(&self.diagonal, sizeof(double))
        self.working.track(&self.weak, sizeof(double))
        self.working.track(&self.spare, sizeof(double))
        if self.point.polar is not None:
            self.working.track(&self.mirror, sizeof(double))
            self.working.track(&self.turned, sizeof(double))

    cdef void product(
        self, Py_ssize_t k, const double* v, const double* x, double* out
    ) noexcept nogil:
        """out = Z'VZ x over the first k slots, from the columns."""
        self.state.design.sandwich(k, self.working.columns, x, v, out)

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
