"""The event functions. Each is positive while the current signs and pieces remain right.

They are in units of the gradient of a column of norm 1, and each has a tolerance: how far below
zero it may be at a valid point.
"""

cimport cython
from libc.float cimport DBL_EPSILON, DBL_MAX
from libc.math cimport INFINITY, fabs
from libc.string cimport memset

from sparsepath._core.kernels cimport clip, larger, smaller
from sparsepath._core.point cimport Line
from sparsepath._core.state cimport State
from sparsepath._core.working_set cimport WorkingColumn

cdef double LEAVE_WEIGHT = 8  # so that zeroing a coefficient within its tolerance disturbs little
cdef double JUMP_TOL = 1e-7  # of the pull; the promise is 1e-6 of the penalty
cdef double EARLIEST_JUMP = 0.12  # of a gap's width in the pull; the far branch lasts that long
cdef double KNOT_TOL = 1e-8  # of the knot
# The true objective is consulted from this share of the pull before the model would jump, so
# that the margin is continuous where it is small.
cdef double NEAR_JUMP = 0.05
cdef double LONG_REFUSED = 0.5  # this far past it, a cheap proof of refusal is tried first


@cython.final
cdef class Margins(Component):
    def __cinit__(self, State state, bint jumps):
        self.attach(state)
        self.jumps = jumps and not state.penalty.convex
        self.per_slot = MOST_MARGINS if self.jumps or self.working.lower != NULL else 2
        self.space = state.arena.doubles(state.n)
        self.gap_a = -1

    cdef bint find_gap(self, Py_ssize_t slot, int sign) noexcept nogil:
        cdef const WorkingColumn* member = &self.working.members[slot]
        cdef double a = self.point.a[slot], eta = self.point.eta
        cdef double rho = (member.up if sign > 0 else member.down) * self.point.rho
        cdef double limit = self.working.limit(slot, sign)
        if a != self.gap_a or rho != self.gap_rho or eta != self.gap_eta or limit != self.gap_limit:
            self.gap_a, self.gap_rho, self.gap_eta, self.gap_limit = a, rho, eta, limit
            self.has_gap = rho < INFINITY and self.state.penalty.gap(a, rho, eta, &self.gap)
            if self.has_gap and limit < self.gap.high:
                self.has_gap = self.state.penalty.narrow(a, rho, eta, limit, &self.gap)
        return self.has_gap

    cdef bint is_at_zero(self, Py_ssize_t slot) noexcept nogil:
        return slot >= self.working.k and not self.working.members[slot].rest

    cdef bint is_upward(self, Py_ssize_t slot) noexcept nogil:
        """Whether the coefficient is below its gap."""
        if slot >= self.working.k:
            return not self.working.members[slot].rest
        return self.state.penalty.knots and not self.working.members[slot].piece

    cdef double destination(self, Py_ssize_t slot, int sign) noexcept nogil:
        """The size that a coefficient would jump to: the gap's far end until the model jumps."""
        cdef Line line = self.point.line(slot)
        cdef double t = sign * line.theta, a = self.point.a[slot]
        if not self.find_gap(slot, sign):
            return t
        cdef bint upward = self.is_upward(slot)
        cdef double pull = a * t - sign * line.g
        if upward != (pull > self.gap.pull):
            return self.gap.high if upward else self.gap.low
        if upward or self.gap.high < self.gap_limit:
            t = self.state.penalty.shrink(a, pull, self.gap_rho, self.point.eta)
            return smaller(self.gap_limit, t)
        if self.gap.low == 0:
            return 0
        # On the first piece, which is straight, though without the bound another would be lower.
        t = self.state.penalty.kink(self.gap_rho, self.point.eta)
        return self.gap.low * larger(0, pull - t) / (self.gap.pull - t)

    cdef double jump(self, Py_ssize_t slot, int sign) noexcept nogil:
        """Negative if a jump lowers the objective and its quadratic model. Sets `gap`."""
        cdef const WorkingColumn* member = &self.working.members[slot]
        if not self.find_gap(slot, sign):
            return INFINITY
        cdef Line line = self.point.line(slot)
        cdef double t = sign * line.theta, a = self.point.a[slot], g = sign * line.g, margin
        if member.rest:
            margin = a * t - g - self.gap.pull
        elif slot >= self.working.k:
            margin = self.gap.pull + g
        else:
            margin = a * t + sign * line.penalty_gradient - self.gap.pull
            if self.state.penalty.knots and member.piece < self.state.penalty.knots:
                if self.point.penalty_curvature[slot] < 0:  # inside the gap, which only a jump ends
                    return INFINITY
                margin = -margin
        if self.state.loss.quadratic or margin > NEAR_JUMP * self.gap.pull:
            return margin
        # The objective may refuse the model's proposal at every rho > 0. Once the whole barrier
        # is within the tolerance it loses its say, and the jump is `shortened` instead.
        cdef double to, cap = self.gap.pull - self.tols.margin * self.working.reach(slot)
        if self.is_at_zero(slot) and margin < -LONG_REFUSED * self.gap.pull:
            # The loss's remainder per unit of move grows with the move, which is at least this.
            to = smaller(self.gap_limit, self.gap.high - margin / a)
            if g + self.remainder(slot, sign * to) / to >= cap:
                return larger(cap, margin)
        to = self.destination(slot, sign)
        if to == t:
            return margin
        return larger(smaller(self.change(slot, sign, to) / fabs(to - t), cap), margin)

    cdef double remainder(self, Py_ssize_t slot, double move) noexcept nogil:
        cdef const double* z = self.point.line_column(slot, self.space)
        return self.state.loss.remainder(self.point.link, self.point.v, z, move)

    cdef double change(self, Py_ssize_t slot, int sign, double to) noexcept nogil:
        """The objective's change if the coefficient of one line moves to sign * to."""
        cdef const WorkingColumn* member = &self.working.members[slot]
        cdef Line line = self.point.line(slot)
        cdef double theta = line.theta, move = sign * to - theta
        cdef double rho = (member.up if sign > 0 else member.down) * self.point.rho
        return (
            line.g * move
            + self.remainder(slot, move)
            + self.state.penalty.value(to, rho, self.point.eta)
            - self.state.penalty.value(fabs(theta), rho, self.point.eta)
        )

    cdef double shortened(self, Py_ssize_t slot, int sign) noexcept nogil:
        """The destination; where the barrier is negligible, halved until the objective gains."""
        cdef double to = self.destination(slot, sign)
        if self.gap.pull < 4 * self.tols.margin * self.working.reach(slot):
            while to > 2 * self.gap.high and not self.change(slot, sign, to) < 0:
                to = smaller(to, DBL_MAX) / 2
        return to

    cdef double knot_unit(self, Py_ssize_t slot) noexcept nogil:
        """At least the error in the gradient per unit of distance on the wrong side of a knot."""
        return larger(1, 1 / self.point.eta) / self.working.reach(slot)

    cdef double knot_tol(self, Py_ssize_t slot) noexcept nogil:
        cdef double size = fabs(self.point.line(slot).theta) * self.knot_unit(slot)
        return clip(self.tols.margin, 16 * DBL_EPSILON * size, KNOT_TOL * size)

    cdef void compute(self, Py_ssize_t first, double* values, double* margin_tols) noexcept nogil:
        """The margins of all slots from `first`, given g. `margin_tols` may be NULL."""
        self.compute_range(first, self.working.size, values, margin_tols)

    cdef void compute_range(
        self, Py_ssize_t first, Py_ssize_t last, double* values, double* margin_tols
    ) noexcept nogil:
        cdef Py_ssize_t slot, which, end, per_slot = self.per_slot, k = self.working.k
        cdef const WorkingColumn* member
        cdef double* out
        cdef Line line
        cdef double t, unit, level, rho = self.point.rho, eta = self.point.eta
        cdef double kink = INFINITY, kink_factor = INFINITY
        cdef bint touches_zero = self.state.penalty.infinite_curvature_at_zero and rho > 0
        cdef int sign
        if self.jumps:
            self.point.update_curvatures(first, last)
        if margin_tols != NULL:
            for which in range(first * per_slot, last * per_slot):
                margin_tols[which] = self.tols.margin
        for slot in range(first, last):
            member, out = &self.working.members[slot], values + slot * per_slot
            for which in range(per_slot):
                out[which] = INFINITY
            if not member.size:
                continue
            line, unit = self.point.line(slot), 1 / self.working.reach(slot)
            if member.rest:
                self.set_knots(slot, values, margin_tols)
            elif slot >= k:
                for which in range(2):
                    level = member.down if which else member.up
                    if level != kink_factor:
                        kink_factor, kink = level, INFINITY
                        if level < INFINITY:
                            kink = self.state.penalty.kink(level * rho, eta)
                    out[which] = (kink + (1 - 2 * which) * line.g) * unit
            elif member.sign and touches_zero and member.factor > 0:
                out[FLOOR] = -member.sign * line.g * unit  # theta only touches zero
            elif member.sign:
                t = member.sign * line.theta
                out[FLOOR] = LEAVE_WEIGHT * self.tols.kkt_sensitivity(slot) * t
                if self.state.penalty.knots:
                    self.set_knots(slot, values, margin_tols)
            if self.working.lower != NULL and (slot < k or member.rest) and member.size == 1:
                self.set_bounds(slot, out)
            sign = member.sign + member.rest
            end = per_slot if slot >= k and not sign else JUMP + abs(sign)
            for which in range(JUMP, end if self.jumps else 0):
                if end == per_slot:
                    sign = 1 if which == JUMP_UP else -1
                out[which] = self.jump(slot, sign) * unit
                if self.has_gap:
                    t = self.jump_tol(slot, &out[which])
                    if margin_tols != NULL:
                        margin_tols[slot * per_slot + which] = t

    cdef void set_knots(self, Py_ssize_t slot, double* values, double* margin_tols) noexcept nogil:
        cdef const WorkingColumn* member = &self.working.members[slot]
        cdef Py_ssize_t which, first = slot * self.per_slot
        cdef double t = (member.sign + member.rest) * self.point.line(slot).theta
        cdef double rho = member.factor * self.point.rho, eta = self.point.eta
        if not (self.state.penalty.knots and member.factor > 0):
            return
        if member.piece > 0:
            values[first + FLOOR] = self.knot_unit(slot) * (
                t - self.state.penalty.knot(member.piece - 1, rho, eta)
            )
        if member.piece < self.state.penalty.knots:
            values[first + CEILING] = self.knot_unit(slot) * (
                self.state.penalty.knot(member.piece, rho, eta) - t
            )
        for which in range(member.piece == 0, 2 if margin_tols != NULL and t > 0 else 0):
            margin_tols[first + which] = self.knot_tol(slot)

    cdef void set_bounds(self, Py_ssize_t slot, double* out) noexcept nogil:
        cdef const WorkingColumn* member = &self.working.members[slot]
        cdef double weight, slope = 0, theta = self.point.theta[slot]
        cdef int sign = member.sign or 1
        if member.rest:
            if member.factor > 0:
                slope = self.state.penalty.terms(
                    fabs(theta), member.piece, member.factor * self.point.rho, self.point.eta
                ).first
            out[BOUND] = (-member.rest * self.point.g[slot] - slope) / member.norm
            return
        weight = LEAVE_WEIGHT * self.tols.kkt_sensitivity(slot)
        out[BOUND] = weight * (self.working.limit(slot, sign) - sign * theta)
        if not member.sign:
            out[FLOOR] = weight * (self.working.limit(slot, -1) + theta)

    cdef double jump_tol(self, Py_ssize_t slot, double* margin) noexcept nogil:
        """The tolerance of the jump margin that was just computed, which this may lower.

        Where rounding exceeds the promise, a jump away from zero comes that much early, and the
        way back is given room so that it does not follow at once. A gap that is itself within the
        tolerance is no more than an entry.
        """
        cdef double unit = 1 / self.working.reach(slot), most = self.tols.margin
        cdef double promised = JUMP_TOL * self.gap.pull * unit
        cdef double tol = clip(promised, 4 * self.tols.rounding, most)
        if tol <= promised:
            return tol
        cdef double width = self.point.a[slot] * (self.gap.high - self.gap.low) * unit
        cdef double early = smaller(tol - promised, EARLIEST_JUMP * width)
        if self.is_upward(slot):
            margin[0] -= early
        else:
            tol += 3 * early
        return larger(tol, most * smaller(1, most / width))

    cdef void sensitivity(self, Py_ssize_t index, double* out) noexcept nogil:
        """Roughly, a margin's derivatives in the active coordinates.

        For a watched column, `out` must hold its products with the active ones.
        """
        cdef Py_ssize_t i, slot = index // self.per_slot, k = self.working.k
        cdef const WorkingColumn* member = &self.working.members[slot]
        cdef double unit = self.sign_of(index) / self.working.reach(slot)
        if slot >= k:
            if member.rest:
                unit = 0 if self.is_knot(index) else -unit
            for i in range(k):
                out[i] *= unit
            if self.point.polar is not None:
                self.point.polar.to_theta(k, out)
            return
        memset(out, 0, k * sizeof(double))
        if self.is_jump(index):
            unit *= self.point.a[slot] + self.point.penalty_curvature[slot]
            out[slot] = -unit if self.is_upward(slot) else unit
        elif self.bound_of(index):
            out[slot] = -self.bound_of(index) * LEAVE_WEIGHT * self.tols.kkt_sensitivity(slot)
        elif self.is_leaving(index):
            out[slot] = member.sign * LEAVE_WEIGHT * self.tols.kkt_sensitivity(slot)
        else:
            unit = member.sign * self.knot_unit(slot)
            out[slot] = unit if index % self.per_slot == FLOOR else -unit
        for i in range(slot + member.size - 1 if member.size > 1 else -1, slot - 1, -1):
            out[i] = out[slot] * self.point.polar.way[i]

    cdef bint is_jump(self, Py_ssize_t index) noexcept nogil:
        cdef Py_ssize_t which = index & (self.per_slot - 1)  # which is a power of two
        return which == JUMP or (which == JUMP_DOWN and self.is_at_zero(index // MOST_MARGINS))

    cdef bint is_leaving(self, Py_ssize_t index) noexcept nogil:
        """Whether it is an active coefficient's distance from zero."""
        cdef const WorkingColumn* member = &self.working.members[index // self.per_slot]
        if index >= self.working.k * self.per_slot or index % self.per_slot != FLOOR:
            return False
        return member.sign != 0 and (member.piece == 0 or member.factor == 0)

    cdef int bound_of(self, Py_ssize_t index) noexcept nogil:
        """If it is an active coefficient's distance from a bound, the sign of that; or else 0."""
        cdef Py_ssize_t slot = index // self.per_slot, which = index % self.per_slot
        cdef int sign = self.working.members[slot].sign
        if slot >= self.working.k:
            return 0
        return (sign or 1) if which == BOUND else -(which == FLOOR and not sign)

    cdef bint is_knot(self, Py_ssize_t index) noexcept nogil:
        if index % self.per_slot >= JUMP or self.is_at_zero(index // self.per_slot):
            return False
        return not (self.is_leaving(index) or self.bound_of(index))

    cdef int sign_of(self, Py_ssize_t index) noexcept nogil:
        """The sign that the coefficient has, or would get."""
        cdef const WorkingColumn* member = &self.working.members[index // self.per_slot]
        if self.is_at_zero(index // self.per_slot):
            return -1 if index % 2 else 1
        return member.sign + member.rest

    cdef int64_t turn_of(self, Py_ssize_t index) noexcept nogil:
        return self.state.turn(self.working.members[index // self.per_slot].feature)

    cdef uint64_t digest(self) noexcept nogil:
        """Of the active set with its signs and pieces, in any order."""
        cdef Py_ssize_t i
        cdef uint64_t code, digest = 1
        cdef const WorkingColumn* member
        for i in range(self.working.size):
            if self.is_at_zero(i):
                continue
            member = &self.working.members[i]
            code = 32 * <uint64_t>(member.feature + 1) + 8 * member.piece
            code += member.sign + 2 * member.rest + 3
            code *= 0x9E3779B97F4A7C15ULL
            digest += (code ^ (code >> 29)) * 0xBF58476D1CE4E5B9ULL
        return digest
