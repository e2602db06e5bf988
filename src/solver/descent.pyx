"""Descent to a valid point at fixed rho and eta: at the start, after a jump, and out of trouble.

Newton's method solves on the support, and then the one group that most wants to move does.
Every move lowers the objective, so a support that keeps coming back is the work of rounding.
"""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdint cimport uint64_t

from sparsepath._core.line_search cimport DIVERGED, MOVED, SETTLED, STUCK
from sparsepath._core.margins cimport JUMP, MOST_MARGINS
from sparsepath._core.working_set cimport WorkingColumn

cdef int MOST_STEPS = 400  # Newton steps on one support, beside those that drop a column
cdef int MOST_STALLS = 12  # full Newton steps that fail to halve the best KKT residual
cdef int ROUNDS_PER_COLUMN = 50, MOST_RETURNS = 20
cdef double VIOLATED = 0.5  # of a margin's tolerance
cdef double EQUAL = 1e-10  # margins this close, relatively, are a tie, which the first column wins


@cython.final
cdef class Descent(Component):
    def __cinit__(self, Newton newton, Margins margins, Screening screening):
        self.attach(newton.state)
        self.hessian, self.newton = newton.hessian, newton
        self.margins, self.screening, self.search = margins, screening, LineSearch(newton)
        self.working.track(&self.values, MOST_MARGINS * sizeof(double))
        self.working.track(&self.margin_tols, MOST_MARGINS * sizeof(double))

    cdef void follow_knots(self) noexcept nogil:
        """Put each coefficient on its piece. One that is at a knot keeps the piece it has."""
        cdef Py_ssize_t i
        cdef const WorkingColumn* member
        cdef int piece
        cdef double t, give, rho, eta = self.point.eta
        for i in range(self.working.size if self.state.penalty.knots else 0):
            if self.margins.is_at_zero(i) or not self.working.members[i].size:
                continue
            member = &self.working.members[i]
            t, rho = fabs(self.point.line(i).theta), member.factor * self.point.rho
            give = VIOLATED * self.margins.knot_tol(i) / self.margins.knot_unit(i)
            piece = self.state.penalty.knots
            if rho > 0:
                piece = max(member.piece, self.state.penalty.piece(t - give, rho, eta))
                piece = min(piece, self.state.penalty.piece(t + give, rho, eta))
            self.working.set_piece(i, piece)

    cdef int optimize(self) except -1 nogil:
        """Find a local minimum on the active set, which may shrink. Returns an Outcome."""
        cdef double worst, before = INFINITY, best = INFINITY
        cdef int outcome, stalls = 0
        cdef bint definite
        for _ in range(MOST_STEPS + 2 * self.working.k):
            self.state.poll()
            self.search.rest_overshot()
            self.follow_knots()
            worst = self.state.refresh()
            if worst == INFINITY:
                return STUCK
            self.point.set_offsets()
            if worst <= self.tols.newton or before / 2 < worst <= self.tols.accept:
                if self.hessian.verify():
                    return DIVERGED if self.search.has_run_off() else SETTLED
                definite = False
            else:
                definite = self.newton.direction(worst)
            if not definite:
                outcome = self.search.escape(self.hessian.weak, self.hessian.aim_weak(), True)
            elif self.state.penalty.infinite_curvature_at_zero:
                self.point.update_curvatures(0, self.working.k)
                outcome = self.search.along_prox()
            else:
                outcome = self.search.straight()
            if outcome == STUCK and definite and worst <= self.tols.accept:
                before = 0
                continue
            if outcome != MOVED:
                return outcome
            before = worst if self.search.whole else INFINITY
            stalls = stalls + 1 if best / 2 < before < INFINITY else 0
            best = best if stalls else before
            if stalls > MOST_STALLS and worst < 1e3 * self.tols.accept:
                return STUCK
        return STUCK

    cdef Py_ssize_t most_violated(self) noexcept nogil:
        """Among entries, departures from a bound, and jumps; -1 if there is none."""
        cdef Py_ssize_t i, best = -1, per_slot = self.margins.per_slot
        cdef double value
        for i in range(self.working.size * per_slot):
            value = self.values[i]
            if not value < -VIOLATED * self.margin_tols[i]:
                continue
            if (i < self.working.k * per_slot and i % per_slot != JUMP) or self.margins.is_knot(i):
                continue
            if best < 0 or value < self.values[best] * (1 + EQUAL):
                best = i
            elif value < self.values[best] * (1 - EQUAL):
                if self.margins.turn_of(i) < self.margins.turn_of(best):
                    best = i
        return best

    cdef void jump(self, Py_ssize_t index) noexcept nogil:
        """Move the coefficient of a jump margin across its gap."""
        cdef Py_ssize_t slot = index // self.margins.per_slot
        cdef int sign = self.margins.sign_of(index)
        cdef double t = self.margins.shortened(slot, sign)
        if slot >= self.working.k and self.working.members[slot].size > 1:
            self.point.polar.face(slot, self.point.g, -1)
        self.point.set_on_own_line(slot, sign * t)
        self.search.moved = True
        if slot >= self.working.k:
            slot = self.state.activate(slot, sign)
        if t == 0:
            self.hessian.drop(slot)
        elif t >= self.working.limit(slot, sign):
            self.search.rest(slot, sign)

    cdef int run(self, bint screen) except -1 nogil:
        """Returns an Outcome. If SETTLED, the state has its tolerances and all its gradients."""
        cdef Py_ssize_t index, known, rounds = 0, per_slot = self.margins.per_slot
        cdef int outcome, returns = 0
        cdef uint64_t digest, seen = 0
        cdef bint convex = self.state.penalty.convex
        self.runs += 1
        while rounds < ROUNDS_PER_COLUMN * (self.working.size + 2):
            rounds += 1
            outcome = self.optimize()
            if outcome != SETTLED:
                return outcome
            self.state.gradients(self.working.k, self.working.size)
            self.margins.compute(0, self.values, self.margin_tols)
            index = self.most_violated()
            # Where there are several minima, the one found must not depend on what is watched.
            if screen and (index < 0 or not convex):
                if self.witness is not None:
                    with gil:
                        self.witness()
                known = self.working.size
                self.screening.screen(
                    self.point.r, self.point.rho, self.point.eta, -self.tols.margin / 2, 1, 0
                )
                self.state.gradients(known, self.working.size)
                self.margins.compute(known, self.values, self.margin_tols)
                index = self.most_violated()
            if index < 0:
                return SETTLED
            digest = self.margins.digest()
            returns += digest == seen
            if returns > MOST_RETURNS:
                return STUCK
            if not rounds & (rounds - 1):  # Brent's method
                seen = digest
            if self.margins.is_jump(index):
                self.jump(index)
            elif not self.state.penalty.smooth:
                self.state.activate(index // per_slot, self.margins.sign_of(index))
            else:  # without a kink half of the columns may want in, so all go at once
                for index in range(self.working.k * per_slot, self.working.size * per_slot):
                    if self.values[index] < -VIOLATED * self.margin_tols[index]:
                        self.state.activate(index // per_slot, self.margins.sign_of(index))
        return STUCK
