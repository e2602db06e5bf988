"""The event functions. Each is positive while the current signs and pieces remain right.

They are in units of the gradient of a column of norm 1, and each has a slack: how far below
zero it may be at a valid point.
"""

cimport cython
from libc.float cimport DBL_EPSILON, DBL_MAX
from libc.math cimport INFINITY, fabs
from libc.string cimport memset

from sparsepath._core.kernels cimport clip, larger, smaller
from sparsepath._core.state cimport Member

cdef double LEAVE_WEIGHT = 8  # so that zeroing a coefficient within its slack disturbs little
cdef double JUMP_SLACK = 1e-7  # of the pull; the promise is 1e-6 of the penalty
cdef double EARLIEST_JUMP = 0.12  # of a gap's width in the pull; the far branch lasts that long
cdef double KNOT_SLACK = 1e-8  # of the knot
# The true objective is consulted from this share of the pull before the model would jump, so
# that the margin is continuous where it is small.
cdef double NEAR_JUMP = 0.05
cdef double LONG_REFUSED = 0.5  # this far past it, a cheap proof of refusal is tried first


@cython.final
cdef class Margins:
    def __cinit__(self, State state, bint jumps):
        self.state, self.jumps = state, jumps and not state.penalty.convex
        self.stride = MOST_MARGINS if self.jumps else 2
        self.space = state.arena.doubles(state.n)
        self.gap_a = -1

    cdef bint find_gap(self, double a, double rho) noexcept nogil:
        if a != self.gap_a or rho != self.gap_rho or self.state.eta != self.gap_eta:
            self.gap_a, self.gap_rho, self.gap_eta = a, rho, self.state.eta
            self.has_gap = rho < INFINITY and self.state.penalty.gap(
                a, rho, self.state.eta, &self.gap
            )
        return self.has_gap

    cdef bint is_upward(self, Py_ssize_t slot) noexcept nogil:
        """Whether the coefficient is below its gap."""
        return slot >= self.state.k or (
            self.state.penalty.knots and not self.state.members[slot].piece
        )

    cdef double destination(self, Py_ssize_t slot, int sign) noexcept nogil:
        """The size that a coefficient would jump to: the gap's far end until the model jumps."""
        cdef const Member* member = &self.state.members[slot]
        cdef double t = sign * self.state.theta[slot], a = self.state.a[slot]
        cdef double rho = (member.up if sign > 0 else member.down) * self.state.rho
        if not self.find_gap(a, rho):
            return t
        cdef bint upward = self.is_upward(slot)
        cdef double pull = a * t - sign * self.state.g[slot]
        if upward != (pull > self.gap.pull):
            return self.gap.high if upward else self.gap.low
        return self.state.penalty.shrink(a, pull, rho, self.state.eta)

    cdef double jump(self, Py_ssize_t slot, int sign) noexcept nogil:
        """Negative if a jump lowers the objective and its quadratic model. Sets `gap`."""
        cdef const Member* member = &self.state.members[slot]
        cdef double t = sign * self.state.theta[slot], a = self.state.a[slot]
        cdef double rho = (member.up if sign > 0 else member.down) * self.state.rho
        if not self.find_gap(a, rho):
            return INFINITY
        cdef double g = sign * self.state.g[slot], margin
        if slot >= self.state.k:
            margin = self.gap.pull + g
        else:
            margin = a * t + sign * self.state.slope[slot] - self.gap.pull
            if self.state.penalty.knots and member.piece < self.state.penalty.knots:
                if self.state.bend[slot] < 0:  # inside the gap, which only a jump can end
                    return INFINITY
                margin = -margin
        if self.state.loss.quadratic or margin > NEAR_JUMP * self.gap.pull:
            return margin
        # The objective may refuse the model's proposal at every rho > 0. Once the whole barrier
        # is within the tolerance it loses its say, and the jump is `shortened` instead.
        cdef double to, cap = self.gap.pull - self.state.slack * member.norm
        if slot >= self.state.k and margin < -LONG_REFUSED * self.gap.pull:
            # The loss's remainder per unit of move grows with the move, which is at least this.
            to = self.gap.high - margin / a
            if g + self.remainder(slot, sign * to) / to >= cap:
                return larger(cap, margin)
        to = self.destination(slot, sign)
        if to == t:
            return margin
        return larger(smaller(self.change(slot, sign, to) / fabs(to - t), cap), margin)

    cdef double remainder(self, Py_ssize_t slot, double move) noexcept nogil:
        cdef const double* z = self.state.design.expand(self.state.columns[slot], self.space)
        return self.state.loss.remainder(self.state.link, self.state.v, z, move)

    cdef double change(self, Py_ssize_t slot, int sign, double to) noexcept nogil:
        """The objective's change if one coefficient moves to sign * to."""
        cdef const Member* member = &self.state.members[slot]
        cdef double theta = self.state.theta[slot], move = sign * to - theta
        cdef double rho = (member.up if sign > 0 else member.down) * self.state.rho
        return (
            self.state.g[slot] * move
            + self.remainder(slot, move)
            + self.state.penalty.value(to, rho, self.state.eta)
            - self.state.penalty.value(fabs(theta), rho, self.state.eta)
        )

    cdef double shortened(self, Py_ssize_t slot, int sign) noexcept nogil:
        """The destination; where the barrier is negligible, halved until the objective gains."""
        cdef double to = self.destination(slot, sign)
        if self.gap.pull < 4 * self.state.slack * self.state.members[slot].norm:
            while to > 2 * self.gap.high and not self.change(slot, sign, to) < 0:
                to = smaller(to, DBL_MAX) / 2
        return to

    cdef double knot_unit(self, Py_ssize_t slot) noexcept nogil:
        """At least the error in the slope per unit of distance on the wrong side of a knot."""
        return larger(1, 1 / self.state.eta) / self.state.members[slot].norm

    cdef double knot_slack(self, Py_ssize_t slot) noexcept nogil:
        cdef double size = fabs(self.state.theta[slot]) * self.knot_unit(slot)
        return clip(self.state.slack, 16 * DBL_EPSILON * size, KNOT_SLACK * size)

    cdef void compute(self, Py_ssize_t first, double* values, double* slacks) noexcept nogil:
        """The margins of all slots from `first`, given g. `slacks` may be NULL."""
        self.compute_range(first, self.state.size, values, slacks)

    cdef void compute_range(
        self, Py_ssize_t first, Py_ssize_t last, double* values, double* slacks
    ) noexcept nogil:
        cdef Py_ssize_t slot, which, stride = self.stride, k = self.state.k
        cdef const Member* member
        cdef double* out
        cdef double t, unit, level, rho = self.state.rho, eta = self.state.eta
        cdef double kink = INFINITY, kink_factor = INFINITY
        cdef int sign
        if self.jumps:
            self.state.curvatures(first, last)
        if slacks != NULL:
            for which in range(first * stride, last * stride):
                slacks[which] = self.state.slack
        for slot in range(first, last):
            member, out = &self.state.members[slot], values + slot * stride
            unit = 1 / member.norm
            for which in range(stride):
                out[which] = INFINITY
            if slot >= k:
                for which in range(2):
                    level = member.down if which else member.up
                    if level != kink_factor:
                        kink_factor, kink = level, INFINITY
                        if level < INFINITY:
                            kink = self.state.penalty.kink(level * rho, eta)
                    out[which] = (kink + (1 - 2 * which) * self.state.g[slot]) * unit
            elif member.sign and self.state.penalty.cusped and member.factor > 0 and rho > 0:
                out[FLOOR] = -member.sign * self.state.g[slot] * unit  # theta only touches zero
            elif member.sign:
                t, level = member.sign * self.state.theta[slot], member.factor * rho
                out[FLOOR] = LEAVE_WEIGHT * self.state.leverage(slot) * t
                if self.state.penalty.knots and member.factor > 0:
                    if member.piece > 0:
                        out[FLOOR] = self.knot_unit(slot) * (
                            t - self.state.penalty.knot(member.piece - 1, level, eta)
                        )
                    if member.piece < self.state.penalty.knots:
                        out[CEILING] = self.knot_unit(slot) * (
                            self.state.penalty.knot(member.piece, level, eta) - t
                        )
                    if slacks != NULL and t > 0:
                        for which in range(member.piece == 0, 2):
                            slacks[slot * stride + which] = self.knot_slack(slot)
            for which in range(JUMP, stride if slot >= k else min(stride, JUMP + abs(member.sign))):
                sign = member.sign if slot < k else 1 if which == JUMP_UP else -1
                out[which] = self.jump(slot, sign) * unit
                if self.has_gap:
                    t = self.jump_slack(slot, &out[which])
                    if slacks != NULL:
                        slacks[slot * stride + which] = t

    cdef double jump_slack(self, Py_ssize_t slot, double* margin) noexcept nogil:
        """The slack of the jump margin that was just computed, which this may lower.

        Where rounding exceeds the promise, a jump away from zero comes that much early, and the
        way back is given room so that it does not follow at once. A gap that is itself within the
        tolerance is no more than an entry.
        """
        cdef double unit = 1 / self.state.members[slot].norm, most = self.state.slack
        cdef double promised = JUMP_SLACK * self.gap.pull * unit
        cdef double slack = clip(promised, 4 * self.state.noise, most)
        if slack <= promised:
            return slack
        cdef double width = self.state.a[slot] * (self.gap.high - self.gap.low) * unit
        cdef double early = smaller(slack - promised, EARLIEST_JUMP * width)
        if self.is_upward(slot):
            margin[0] -= early
        else:
            slack += 3 * early
        return larger(slack, most * smaller(1, most / width))

    cdef void sensitivity(self, Py_ssize_t index, double* out) noexcept nogil:
        """Roughly, a margin's derivatives in the active coefficients.

        For a watched column, `out` must hold its products with the active ones.
        """
        cdef Py_ssize_t i, slot = index // self.stride, k = self.state.k
        cdef const Member* member = &self.state.members[slot]
        cdef double unit = self.sign_of(index) / member.norm
        if slot >= k:
            for i in range(k):
                out[i] *= unit
            return
        memset(out, 0, k * sizeof(double))
        if self.is_jump(index):
            unit *= self.state.a[slot] + self.state.bend[slot]
            out[slot] = -unit if self.is_upward(slot) else unit
        elif self.is_leaving(index):
            out[slot] = member.sign * LEAVE_WEIGHT * self.state.leverage(slot)
        else:
            unit = member.sign * self.knot_unit(slot)
            out[slot] = unit if index % self.stride == FLOOR else -unit

    cdef bint is_jump(self, Py_ssize_t index) noexcept nogil:
        return index & (self.stride - 1) >= JUMP  # the stride is a power of two

    cdef bint is_leaving(self, Py_ssize_t index) noexcept nogil:
        """Whether it is an active coefficient's distance from zero."""
        cdef const Member* member = &self.state.members[index // self.stride]
        if index >= self.state.k * self.stride or index % self.stride != FLOOR:
            return False
        return member.piece == 0 or member.factor == 0

    cdef int sign_of(self, Py_ssize_t index) noexcept nogil:
        """The sign that the coefficient has, or would get."""
        if index // self.stride < self.state.k:
            return self.state.members[index // self.stride].sign
        return -1 if index % 2 else 1

    cdef int feature_of(self, Py_ssize_t index) noexcept nogil:
        return self.state.members[index // self.stride].feature
