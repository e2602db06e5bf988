"""A segment so short that its tangent predicts it: solves for the event without integrating.

The unknowns are theta and s, and the equations are stationarity and one margin = 0. Broyden's
method starts from the lagging factor, bordered by the tangent. Where the tangent sees no event,
s is fixed and Newton's method does. A hop is kept only if no margin can have dipped on the way.
"""

cimport cython
from libc.math cimport INFINITY, expm1, fabs, log

from sparsepath._core.kernels cimport clip, larger, simd, smaller

cdef double LONGEST = 0.3  # in s, unless the penalty's slope is linear in it
cdef double LARGEST_MOVE = 0.5  # of a GLM's link, and of the coefficients over their size
cdef double FASTEST_ROW_RATIO = 4  # the fastest row may move this much further than that
cdef double TOWARDS_FOLD = 0.3  # share of the way
cdef double SHORTEST = 1e-7  # closer events are near ties, which `Stepper.land` resolves
cdef double MOST_DEVIATION = 0.4  # distance from the tangent, over the distance moved
cdef double CUBIC_SHARE = 0.25  # third-order terms, over the largest second-order one
cdef double STALL = 10  # times Newton's tolerance; a higher stall is the factor's lag, not rounding
cdef int MOST_MARGINS_TRIED = 3
cdef int FRESH_ITERATIONS = 4  # what a fresh factor needs


@cython.final
cdef class Hop(Component):
    def __cinit__(self, Tangent tangent):
        self.attach(tangent.state)
        self.margins, self.tangent = tangent.margins, tangent
        self.working.track(&self.sensitivity, sizeof(double))
        self.working.track(&self.move, sizeof(double))
        self.working.track(&self.steps, MOST_ITERATIONS * sizeof(double))

    cdef double effective_link_speed(self) noexcept nogil:
        """The link's speed d as the residual feels it: |V d^3| / |V d^2|.

        That bounds the third-order terms by the second-order ones. Among many rows, the fastest
        are mostly those with no curvature left.
        """
        cdef Py_ssize_t i
        cdef double* term = self.state.work
        cdef const double* d = self.tangent.link_rate
        cdef double fastest = self.tangent.link_speed
        if self.state.loss.coupled or fastest == 0:
            return fastest
        for i in range(self.state.n):
            term[i] = self.tangent.r_rate[i] * d[i]
        cdef double second = self.state.loss.norm(term) * self.state.loss.unit
        for i in range(self.state.n):
            term[i] *= d[i]
        if not second > 0:
            return fastest
        return clip(self.state.loss.norm(term) / second, fastest / FASTEST_ROW_RATIO, fastest)

    cdef Py_ssize_t predict(self, double end, double max_step) noexcept nogil:
        """The margin that the tangent takes to zero first, if that is near enough; or -1.

        Sets `wanted`, the s at the end of the longest step or of the path, and `longest`.
        """
        cdef Py_ssize_t i, index = -1
        cdef double slope, speed = self.tangent.link_speed
        if self.point.direction:
            self.wanted = smaller(max_step, fabs(log(end / self.tangent.eta)))
        else:
            self.wanted = smaller(-expm1(-max_step), 1 - end / self.tangent.rho)
        self.longest = smaller(self.wanted, 1 if self.state.penalty.linear else LONGEST)
        self.longest = smaller(self.longest, LARGEST_MOVE / self.tangent.speed)
        self.longest = smaller(self.longest, TOWARDS_FOLD * self.tangent.fold)
        self.s = self.longest
        for i in range(self.working.size * self.margins.per_slot):
            slope = self.tangent.margin_rate[i]
            if slope < 0 and self.tangent.margin[i] < -self.s * slope:
                if self.tangent.level(i) == 0:
                    self.s, index = self.tangent.margin[i] / -slope, i
        if 2 * self.s * speed > LARGEST_MOVE:
            speed = self.effective_link_speed()
        self.longest = smaller(self.longest, LARGEST_MOVE / speed)
        if self.s > self.longest:
            self.s, index = self.longest, -1
        return index if self.s > SHORTEST else -1

    cdef void improve(self, Py_ssize_t index, double excess, int iteration) noexcept nogil:
        """One step. Steps are stored scaled: theta by the column norms, s by the speed."""
        cdef Py_ssize_t i, k = self.working.k, length = k + 1
        cdef double* step = self.steps + iteration * length
        cdef const double* earlier = self.steps
        cdef double share = 0, speed = self.tangent.speed * self.tangent.size
        if speed == 0:
            speed = 1
        for i in range(k):
            step[i] = -self.point.kkt_residual[i]
        self.tangent.newton.hessian.approximate(step)
        excess += simd.dot(k, self.sensitivity, step)
        cdef double ds = excess / -self.tangent.margin_rate[index]
        for i in range(k):
            step[i] = (step[i] + ds * self.tangent.rate[i]) * self.working.members[i].norm
        step[k] = ds * speed
        # The rank-one updates of the inverse, from the earlier steps alone.
        for i in range(iteration):
            share = simd.dot(length, earlier, step) / simd.dot(length, earlier, earlier)
            earlier += length
            if i + 1 < iteration:
                simd.axpy(length, share, earlier, step)
        if iteration and share < 0.5:
            share = 1 / (1 - share)
            for i in range(length):
                step[i] *= share
        for i in range(k):
            self.move[i] = step[i] / self.working.members[i].norm
        self.point.step(1, self.move, k)
        self.s += step[k] / speed

    cdef bint converge(self, Stepper stepper, Py_ssize_t index) noexcept nogil:
        cdef Py_ssize_t slot = index // self.margins.per_slot, k = self.working.k
        cdef Py_ssize_t end = self.working.end_of(slot)
        cdef double worst, excess, slope = self.tangent.margin_rate[index], before = INFINITY
        cdef int iteration
        cdef bint stationary
        for iteration in range(MOST_ITERATIONS):
            if not SHORTEST < self.s < self.longest:
                return False
            self.point.set_parameter(self.tangent.parameter_at(self.s))
            worst = self.state.assess()
            if worst == INFINITY:
                return False
            stationary = worst <= self.tols.accept
            if stationary or iteration == 1:
                self.state.set_tolerances()
                stationary = worst <= self.tols.newton or before / 2 < worst <= smaller(
                    self.tols.accept, STALL * self.tols.newton
                )
            if slot >= k:
                self.state.gradients(slot, end)
            self.margins.compute_range(slot, end, stepper.values, stepper.margin_tols)
            excess = stepper.excess(index)
            if stationary and fabs(excess) <= stepper.precision(index, slope):
                return True
            if not fabs(excess) < INFINITY:
                return False
            if iteration == 0:
                if slot >= k:
                    self.tangent.newton.hessian.couple(slot, self.sensitivity)
                self.margins.sensitivity(index, self.sensitivity)
            if iteration >= FRESH_ITERATIONS:
                self.tangent.newton.hessian.count_extra_product()
            self.improve(index, excess, iteration)
            before = worst
        return False

    cdef bint skips_no_event(self, Stepper stepper) noexcept nogil:
        """Whether the hop stayed near the tangent, and every margin above zero.

        A cubic lies above the least of its Bezier points. Three are known, and the fourth follows
        from the end's slope, which is the parabola's to within the third-order terms.
        """
        cdef Py_ssize_t i, active = self.working.k * self.margins.per_slot
        cdef double start, end, rise, deviation, doubt, lowest, apart = 0, active_deviation = 0
        for i in range(self.working.k):
            deviation = self.point.coordinates()[i] - self.tangent.theta[i]
            deviation -= self.s * self.tangent.rate[i]
            apart = larger(apart, fabs(deviation) * self.working.members[i].norm)
        if apart > self.s * self.tangent.size * (MOST_DEVIATION * self.tangent.speed + SHORTEST):
            return False
        for i in range(self.state.n):
            deviation = self.point.r[i] - self.tangent.r[i]
            stepper.rows[i] = deviation - self.s * self.tangent.r_rate[i]
        cdef double residual_deviation = self.state.loss.norm(stepper.rows)
        for i in range(active):
            deviation = stepper.values[i] - self.tangent.margin[i]
            deviation -= self.s * self.tangent.margin_rate[i]
            if fabs(deviation) < INFINITY and not self.margins.is_jump(i):
                active_deviation = larger(active_deviation, fabs(deviation))
        for i in range(self.working.size * self.margins.per_slot):
            start, end = self.tangent.margin[i], stepper.values[i]
            rise = self.s * self.tangent.margin_rate[i]
            deviation = fabs(end - start - rise)
            if not deviation < INFINITY or deviation + fabs(rise) < stepper.margin_tols[i]:
                continue  # absent, or as still as the copy of an active column
            doubt = residual_deviation
            if i < active and not self.margins.is_jump(i):
                doubt = active_deviation
            doubt = deviation + CUBIC_SHARE * doubt
            lowest = smaller(start + rise / 3, (2 * start + end + rise - doubt) / 3)
            if lowest < -stepper.margin_tols[i]:
                return False
        return True

    cdef int step_without_event(self, Stepper stepper) except -1 nogil:
        """Solve at the s that was wanted, where the tangent sees no event."""
        self.point.set_parameter(self.tangent.parameter_at(self.s))
        if self.s == 1 - stepper.end / self.tangent.rho:
            self.point.set_rho(stepper.end)
        if not self.tangent.newton.correct():
            return False
        self.state.gradients(self.working.k, self.working.size)
        self.margins.compute(0, stepper.values, stepper.margin_tols)
        return stepper.overrun(-1) < 0

    cdef int solve(self, Stepper stepper, Py_ssize_t index) except -1 nogil:
        """Solve for the event of margin `index`, or of one that turns out to come first."""
        cdef Py_ssize_t other
        for _ in range(MOST_MARGINS_TRIED):
            if not (self.tangent.margin_rate[index] < 0 and self.converge(stepper, index)):
                return False
            self.state.gradients(self.working.k, self.working.size)
            self.margins.compute(0, stepper.values, stepper.margin_tols)
            other = stepper.overrun(index)
            if other < 0:
                stepper.position = self.s
                stepper.event = stepper.first_twin(index)
                return True
            index = other
        return False

    cdef int attempt(self, Stepper stepper, double max_step) except -1 nogil:
        """Land on the next event or the longest step's end; or leave the state where it was."""
        cdef Py_ssize_t index = self.predict(stepper.end, max_step)
        if self.state.penalty.infinite_curvature_at_zero or (
            index < 0 and (self.s < self.wanted or self.point.direction)
        ):
            return False
        if index < 0 and self.tangent.trail.guess_at(self.tangent.parameter_at(self.s)):
            self.point.set_coordinates(self.tangent.trail.guess)
        else:
            self.point.step(self.s, self.tangent.rate, self.working.k)
        stepper.event = -1
        if self.step_without_event(stepper) if index < 0 else self.solve(stepper, index):
            if self.skips_no_event(stepper) and (  # the unpenalized fit need not be unique
                self.point.rho == 0 or self.tangent.newton.hessian.verify()
            ):
                stepper.time = self.s if self.point.direction else -log(1 - self.s)
                stepper.hops += 1
                return True
        stepper.rejections += 1
        self.tangent.restore()
        return False
