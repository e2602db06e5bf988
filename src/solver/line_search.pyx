"""Moves that lower the objective on the active set. A coefficient stops at zero or at a bound."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, copysign, fabs
from libc.string cimport memcpy

from sparsepath._core.kernels cimport larger, simd, smaller
from sparsepath._core.loss cimport BOUNDED, TAIL_SPEED
from sparsepath._core.working_set cimport WorkingColumn

cdef int MOST_HALVINGS = 60
cdef double SUFFICIENT = 1e-4  # share of the predicted decrease that a Newton step must deliver
cdef double LONGEST_LINK_STEP = 8  # beyond this an exponential's quadratic model means nothing
cdef double NEGLIGIBLE = 1e-6  # of a direction's largest entry
cdef double UNSEEN = 10  # tolerances; a row that adds less to any gradient is out of sight


@cython.final
cdef class LineSearch(Component):
    def __cinit__(self, Newton newton):
        self.attach(newton.state)
        self.newton = newton
        self.link_direction = self.state.arena.doubles(self.state.n)
        self.working.track(&self.prox_start, sizeof(double))
        self.working.track(&self.prox_end, sizeof(double))
        self.working.track(&self.displacement, sizeof(double))
        if self.point.polar is not None:
            self.working.track(&self.converted, sizeof(double))
            self.working.track(&self.bent, sizeof(double))
            self.bent_link = self.state.arena.doubles(self.state.n)

    cdef void aim(self, const double* direction, Py_ssize_t length) noexcept nogil:
        """Search along `direction`, which covers the first `length` slots."""
        self.direction, self.length, self.largest_link_change = direction, length, 0
        self.tangent = direction
        if self.point.polar is not None:
            self.tangent = <double*>memcpy(self.converted, direction, length * sizeof(double))
            self.point.polar.to_theta(length, self.converted)
        self.state.design.combine(
            length, self.working.columns, self.tangent, NULL, self.link_direction
        )
        if not self.state.loss.quadratic:
            self.largest_link_change = simd.peak(
                self.state.n, self.link_direction, self.state.loss.counted
            ) / self.state.loss.unit

    cdef double change(self, double step) noexcept nogil:
        """The objective's change. Sets `rounding`."""
        cdef Py_ssize_t i
        cdef const WorkingColumn* member
        cdef double move, t, rho, before, after, eta = self.point.eta
        cdef double size = 0, length = 0, total = 0
        cdef bint is_bent = self.point.polar is not None
        for i in range(self.length):
            member, move = &self.working.members[i], step * self.direction[i]
            t, rho = self.point.theta[i] + move, member.factor * self.point.rho
            if member.size > 1:
                t = self.point.polar.displace(i, step, self.direction, self.bent)
            if member.size != 1:
                move = self.bent[i]
            elif is_bent:
                self.bent[i] = move
            total += self.point.g[i] * move
            size += fabs(self.point.g[i] * move)
            length += fabs(move) * member.norm
            if rho > 0 and (member.size > 1 or (member.size and move != 0)):
                before = self.state.penalty.value(fabs(self.point.line(i).theta), rho, eta)
                after = self.state.penalty.value(fabs(t), rho, eta)
                total += after - before
                size += after + before + 2 * fabs(self.point.line(i).g) * (
                    self.point.polar.offset[i] if member.size > 1 else 0
                )
        if is_bent:
            self.state.design.combine(
                self.length, self.working.columns, self.bent, NULL, self.bent_link
            )
        total += self.state.loss.remainder(
            self.point.link, self.point.v, self.bent_link if is_bent else self.link_direction,
            1 if is_bent else step,
        )
        self.rounding = 4 * DBL_EPSILON * (size + length * self.tols.r_norm)
        return total if total == total else INFINITY

    cdef double reach(self, int sign) noexcept nogil:
        """The longest step that changes no sign, and passes no bound. Sets `blocker`."""
        cdef Py_ssize_t i
        cdef double rate, way, longest = INFINITY, t
        self.blocker = -1
        for i in range(self.length):
            if self.working.members[i].size > 1 and self.working.members[i].sign:
                t = self.point.polar.reach(i, self.direction, sign)
                if t < longest:
                    longest, self.blocker = t, i
            if self.working.members[i].size != 1:
                continue
            rate = -sign * self.working.members[i].sign * self.direction[i]
            t = larger(0, self.working.members[i].sign * self.point.theta[i])
            if not rate > 0:
                rate, way = fabs(self.direction[i]), copysign(1, sign * self.direction[i])
                t = larger(0, self.working.limit(i, way) - way * self.point.theta[i])
            if rate > 0 and t < longest * rate:
                longest, self.blocker = fabs(t) / rate, i  # not -0: `take` reads the sign
        return longest

    cdef bint diverges(self, int sign) noexcept nogil:
        """Whether the loss falls for ever this way, while the penalty stays as it is."""
        cdef Py_ssize_t i
        cdef double largest = 0
        cdef const WorkingColumn* member
        if self.state.loss.quadratic:
            return False
        for i in range(self.length):
            largest = larger(largest, fabs(self.tangent[i]) * self.working.members[i].norm)
        for i in range(self.length):
            member = &self.working.members[i]
            if fabs(self.tangent[i]) * member.norm > NEGLIGIBLE * largest:
                if self.point.line(self.working.start_of(i)).penalty_gradient:
                    return False
                if member.size == 1 and sign * member.sign * self.direction[i] < 0:
                    return False
                if self.working.limit(i, sign * self.direction[i]) < INFINITY:
                    return False
                if self.state.penalty.smooth and member.factor * self.point.rho > 0:
                    return False
        for i in range(self.state.n):
            self.state.work[i] = sign * self.link_direction[i]
        return self.state.loss.recession(self.state.work) != BOUNDED

    cdef bint is_endless(self) noexcept nogil:
        """Aim along Newton's step, and say whether the objective falls for ever."""
        self.aim(self.newton.step, self.working.k)
        return self.largest_link_change > TAIL_SPEED and self.diverges(1)

    cdef int has_run_off(self) except -1 nogil:
        """Whether the KKT residuals are small only because some rows have gone far downhill.

        Newton's step need not show it, since it may turn the farthest rows back. So fit the links
        of those rows, and zero for the others, whose curvature holds them still.
        """
        cdef Py_ssize_t i
        cdef double far, unseen = UNSEEN * self.tols.margin
        cdef double* pull = self.link_direction
        cdef bint found = False
        if self.state.loss.quadratic or self.tols.max_penalty_gradient > 0:
            return False
        for i in range(self.state.n):
            pull[i] = 0
            if self.point.r[i] ** 2 < unseen**2 * self.state.loss.w[i]:
                far = self.state.loss.level(self.point.link, i) - self.state.loss.offset[i]
                if self.state.loss.downhill(i) * far > 0:
                    pull[i], found = -far, True
        if not found:
            return False
        self.state.loss.weigh(self.point.v, pull)
        self.state.design.products(self.working.k, self.working.columns, pull, self.prox_start)
        if not self.newton.solve(self.prox_start, self.displacement, NEGLIGIBLE**2, False):
            return False
        self.aim(self.displacement, self.working.k)
        return self.diverges(1)

    cdef void take(self, double step, Py_ssize_t blocker) noexcept nogil:
        self.moved = self.moved or step != 0
        self.point.step(step, self.direction, self.length)
        if blocker < 0:
            return
        cdef double way = copysign(1, step) * self.direction[blocker]
        if self.working.members[blocker].size > 1 or self.working.members[blocker].sign * way < 0:
            self.newton.hessian.drop(blocker)
        else:
            self.rest(blocker, way)

    cdef void rest(self, Py_ssize_t slot, double way) noexcept nogil:
        """Put an active coefficient at its bound in that direction."""
        self.newton.hessian.drop(slot)
        self.state.rest(1 if way > 0 else -1)

    cdef void rest_overshot(self) noexcept nogil:
        cdef Py_ssize_t i
        if self.working.lower == NULL:
            return
        for i in range(self.working.k - 1, -1, -1):
            if fabs(self.point.theta[i]) > self.working.limit(i, self.point.theta[i]):
                self.rest(i, self.point.theta[i])

    cdef bint drop_blocked(self, const double* direction, bint is_target) noexcept nogil:
        """Deactivate what `direction` would take from zero to the wrong sign, or past its bound.

        If it `is_target`, it is an argument of `Point.prox` and no move.
        """
        cdef Py_ssize_t i, k = self.working.k
        cdef double theta, move
        for i in range(k - 1, -1, -1):
            if not self.working.members[i].size:
                continue
            theta = self.point.line(i).theta
            if theta == 0 and self.working.members[i].sign * self.point.along(i, direction) < 0:
                self.newton.hessian.drop(i)
            elif fabs(theta) >= self.working.limit(i, theta):
                move = self.point.prox(i, direction[i]) - theta if is_target else direction[i]
                if theta * move > 0:
                    self.rest(i, theta)
        return self.working.k < k

    cdef Outcome straight(self) noexcept nogil:
        """Backtrack along Newton's step."""
        self.whole = False
        if self.drop_blocked(self.newton.step, False):
            return MOVED
        if self.is_endless():
            return DIVERGED
        cdef double longest = self.reach(1)
        cdef double step = smaller(longest, LONGEST_LINK_STEP / self.largest_link_change)
        cdef double slope = simd.dot(self.length, self.point.kkt_residual, self.tangent)
        step = smaller(step, 1)
        for _ in range(MOST_HALVINGS):
            if self.change(step) - SUFFICIENT * step * slope <= self.rounding:
                self.whole = step == 1 and step < longest
                self.take(step, self.blocker if step == longest else -1)
                return MOVED
            step /= 2
        return STUCK

    cdef Outcome along_prox(self) noexcept nogil:
        """Backtrack along Newton's step in the argument of `Point.prox`."""
        cdef Py_ssize_t i, k = self.working.k
        cdef double step = 1, y, slope = simd.dot(k, self.point.kkt_residual, self.newton.step)
        cdef const double* theta = self.point.theta
        self.whole = False
        if self.tols.max_penalty_gradient == 0 and self.is_endless():
            return DIVERGED
        self.newton.prox_rate(self.newton.step, self.prox_end)
        for i in range(k):
            self.prox_start[i] = theta[i] + self.point.penalty_gradient[i] / self.point.a[i]
            self.prox_end[i] += theta[i] - self.point.g[i] / self.point.a[i]
        if self.drop_blocked(self.prox_end, True):
            return MOVED
        for _ in range(MOST_HALVINGS):
            for i in range(k):
                y = self.prox_start[i] + step * (self.prox_end[i] - self.prox_start[i])
                self.newton.image[i] = 0 if self.working.members[i].sign * y < 0 else y
            self.point.prox_all(self.newton.image)
            for i in range(k):
                y = self.newton.image[i]
                self.newton.image[i] = copysign(smaller(self.working.limit(i, y), fabs(y)), y)
                self.displacement[i] = self.newton.image[i] - theta[i]
            self.aim(self.displacement, k)
            if self.change(1) - SUFFICIENT * step * slope <= self.rounding:
                # Not a sum, which would lose a coefficient that shrinks a lot.
                self.point.set_coordinates(self.newton.image)
                self.moved, self.whole = True, step == 1
                return MOVED
            step /= 2
        return STUCK

    cdef bint cross_knot(self, int sign) noexcept nogil:
        """Go to the first end of a concave piece, and on to the next piece, if that costs nothing.

        Where a ridge part has just ceased to outweigh the concavity, the valley between two copies
        of a column is too flat for any gain to show.
        """
        cdef Py_ssize_t i, first = -1
        cdef const WorkingColumn* member
        cdef double rate, step, shortest = self.reach(sign)
        cdef int knot, piece = 0
        for i in range(self.length if self.state.penalty.ridged else 0):
            member = &self.working.members[i]
            rate = sign * member.sign * self.point.along(i, self.direction) if member.size else 0
            knot = member.piece - (rate < 0)
            if self.point.penalty_curvature[i] < 0 and rate != 0 and knot >= 0:
                step = self.state.penalty.knot(knot, member.factor * self.point.rho, self.point.eta)
                step = larger(0, (step - fabs(self.point.line(i).theta)) / rate)
                if step < shortest:
                    shortest, first, piece = step, i, knot + (rate > 0)
        if first < 0 or not self.change(sign * shortest) <= self.rounding:
            return False
        self.take(sign * shortest, -1)
        self.state.set_piece(first, piece)
        return True

    cdef Outcome escape(
        self, const double* direction, Py_ssize_t length, bint both_ways
    ) noexcept nogil:
        """Move far along a direction of negative or no curvature.

        Where the objective is flat, the last group shrinks: so of two copies the first stays.
        """
        cdef Py_ssize_t i, blocker, best_blocker = -1, last = self.working.start_of(length - 1)
        cdef double size = self.tols.max_penalty_gradient / self.tols.max_loss_curvature, rate = 0
        cdef double step, value, best = INFINITY, best_step = 0, before
        cdef int sign = 1
        self.aim(direction, length)
        cdef double slope = simd.dot(length, self.point.kkt_residual, self.tangent)
        self.whole = False
        for i in range(length):
            size = larger(size, fabs(self.point.theta[i]) * self.working.members[i].norm)
            rate = larger(rate, fabs(direction[i]) * self.working.members[i].norm)
        if both_ways and fabs(slope) > self.tols.margin * self.working.members[last].norm / 4:
            sign = -1 if slope > 0 else 1
        elif both_ways and self.working.members[last].sign * self.point.along(last, direction) > 0:
            sign = -1
        for _ in range(1 + both_ways):
            step, blocker, before = self.reach(sign), self.blocker, INFINITY
            if blocker < 0 or step * rate * NEGLIGIBLE > size:
                step, blocker = 4 * size / rate, -1
            for _ in range(MOST_HALVINGS if step > 0 else 1):
                value = self.change(sign * step)
                if value <= self.rounding if blocker >= 0 else value < -self.rounding:
                    if value < best - self.rounding:
                        best, best_step, best_blocker = value, sign * step, blocker
                if before < 0 and value >= before:
                    break
                step, blocker, before = step / 2, -1, value + self.rounding
            sign = -sign
        if best == INFINITY:
            if self.cross_knot(sign) or (both_ways and self.cross_knot(-sign)):
                return MOVED
            return DIVERGED if self.diverges(1) or self.diverges(-1) else STUCK
        self.take(best_step, best_blocker)
        return MOVED
