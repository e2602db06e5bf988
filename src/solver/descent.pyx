"""Descent to a valid point at fixed rho and eta: at the start, after a jump, and out of trouble.

Newton's method solves on the support, and then the one coordinate that most wants to move does.
Every move lowers the objective, so no support comes twice.
"""

cimport cython
from libc.math cimport INFINITY, fabs

from sparsepath._core.line_search cimport DIVERGED, MOVED, SETTLED, STUCK
from sparsepath._core.margins cimport JUMP, MOST_MARGINS
from sparsepath._core.state cimport Member

cdef int MOST_STEPS = 400  # Newton steps on one support, beside those that drop a column
cdef int MOST_STALLS = 12  # full Newton steps that fail to halve the best defect
cdef int ROUNDS_PER_COLUMN = 50
cdef double VIOLATED = 0.5  # of a margin's slack
cdef double EQUAL = 1e-10  # margins this close, relatively, are a tie, which the first column wins


@cython.final
cdef class Descent:
    def __cinit__(self, Newton newton, Margins margins, Screening screening):
        self.state, self.hessian, self.newton = newton.state, newton.hessian, newton
        self.margins, self.screening, self.search = margins, screening, LineSearch(newton)
        self.state.track(&self.values, MOST_MARGINS * sizeof(double))
        self.state.track(&self.slacks, MOST_MARGINS * sizeof(double))

    cdef void follow_knots(self) noexcept nogil:
        """Put each coefficient on its piece. One that is at a knot keeps the piece it has."""
        cdef Py_ssize_t i
        cdef Member* member
        cdef double t, give, rho, eta = self.state.eta
        for i in range(self.state.k if self.state.penalty.knots else 0):
            member = &self.state.members[i]
            t, rho = fabs(self.state.theta[i]), member.factor * self.state.rho
            give = VIOLATED * self.margins.knot_slack(i) / self.margins.knot_unit(i)
            member.piece = min(
                max(member.piece, self.state.penalty.piece(t - give, rho, eta)),
                self.state.penalty.piece(t + give, rho, eta),
            ) if rho > 0 else self.state.penalty.knots

    cdef int optimize(self) except -1 nogil:
        """Find a local minimum on the active set, which may shrink. Returns an Outcome."""
        cdef double worst, before = INFINITY, best = INFINITY
        cdef int outcome, stalls = 0
        cdef bint definite
        for _ in range(MOST_STEPS + 2 * self.state.k):
            self.state.poll()
            self.follow_knots()
            worst = self.state.refresh()
            if worst == INFINITY:
                return STUCK
            if worst <= self.state.target or before / 2 < worst <= self.state.acceptable:
                if self.hessian.verify():
                    return DIVERGED if self.search.has_run_off() else SETTLED
                definite = False
            else:
                definite = self.newton.direction(worst)
            if not definite:
                outcome = self.search.escape(self.hessian.weak, self.hessian.size + 1, True)
            elif self.state.penalty.cusped:
                self.state.curvatures(0, self.state.k)
                outcome = self.search.charted()
            else:
                outcome = self.search.straight()
            if outcome == STUCK and definite and worst <= self.state.acceptable:
                before = 0
                continue
            if outcome != MOVED:
                return outcome
            before = worst if self.search.whole else INFINITY
            stalls = stalls + 1 if best / 2 < before < INFINITY else 0
            best = best if stalls else before
            if stalls > MOST_STALLS and worst < 1e3 * self.state.acceptable:
                return STUCK
        return STUCK

    cdef Py_ssize_t most_violated(self) noexcept nogil:
        """Among entries and jumps; -1 if there is none."""
        cdef Py_ssize_t i, best = -1, stride = self.margins.stride
        cdef double value
        for i in range(self.state.size * stride):
            value = self.values[i]
            if not value < -VIOLATED * self.slacks[i]:
                continue
            if i < self.state.k * stride and i % stride != JUMP:
                continue
            if best < 0 or value < self.values[best] * (1 + EQUAL):
                best = i
            elif value < self.values[best] * (1 - EQUAL):
                if self.margins.feature_of(i) < self.margins.feature_of(best):
                    best = i
        return best

    cdef void jump(self, Py_ssize_t index) noexcept nogil:
        """Move the coefficient of a jump margin across its gap."""
        cdef Py_ssize_t slot = index // self.margins.stride
        cdef int sign = self.margins.sign_of(index)
        self.state.theta[slot] = sign * self.margins.shortened(slot, sign)
        self.search.moved = True
        if slot >= self.state.k:
            self.state.activate(slot, sign)
        elif self.state.theta[slot] == 0:
            self.hessian.drop(slot)

    cdef int run(self, bint screen) except -1 nogil:
        """Returns an Outcome. If SETTLED, the state is measured and has all its gradients."""
        cdef Py_ssize_t index, known, rounds = 0, stride = self.margins.stride
        cdef int outcome
        cdef bint convex = self.state.penalty.convex
        self.runs += 1
        while rounds < ROUNDS_PER_COLUMN * (self.state.size + 2):
            rounds += 1
            outcome = self.optimize()
            if outcome != SETTLED:
                return outcome
            self.state.gradients(self.state.k, self.state.size)
            self.margins.compute(0, self.values, self.slacks)
            index = self.most_violated()
            # Where there are several minima, the one found must not depend on what is watched.
            if screen and (index < 0 or not convex):
                known = self.state.size
                self.screening.screen(
                    self.state.r, self.state.rho, self.state.eta, -self.state.slack / 2, 1, 0
                )
                self.state.gradients(known, self.state.size)
                self.margins.compute(known, self.values, self.slacks)
                index = self.most_violated()
            if index < 0:
                return SETTLED
            if self.margins.is_jump(index):
                self.jump(index)
            elif not self.state.penalty.smooth:
                self.state.activate(index // stride, self.margins.sign_of(index))
            else:  # without a kink half of the columns may want in, so all go at once
                for index in range(self.state.k * stride, self.state.size * stride):
                    if self.values[index] < -VIOLATED * self.slacks[index]:
                        self.state.activate(index // stride, -1 if index % 2 else 1)
        return STUCK
