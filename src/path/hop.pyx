"""A segment so short that its tangent predicts it: solves for the event without integrating.

The unknowns are theta and s, and the equations are stationarity and one margin = 0. Broyden's
method starts from the lagging factor, bordered by the tangent. Where the tangent sees no event,
s is fixed and Newton's method does. A hop is kept only if no margin can have dipped on the way.
"""

cimport cython
from libc.math cimport INFINITY, exp, expm1, fabs, log

from sparsepath._core.kernels cimport clip, larger, simd, smaller

cdef double LONGEST = 0.3  # in s, unless the penalty's slope is linear in it
cdef double LARGEST_MOVE = 0.5  # of a GLM's link, and of the coefficients over their size
cdef double OUTRUNNING = 4  # the fastest row may move this much further than that
cdef double TOWARDS_FOLD = 0.3  # share of the way
cdef double SHORTEST = 1e-7  # closer events are near ties, which `Stepper.land` resolves
cdef double MOST_BENT = 0.4  # distance from the tangent, over the distance moved
cdef double CUBIC_SHARE = 0.25  # third-order terms, over the largest second-order one
cdef int MOST_MARGINS_TRIED = 3
cdef int FRESH_ITERATIONS = 4  # what a fresh factor needs


@cython.final
cdef class Hop:
    def __cinit__(self, Departure departure):
        self.state, self.margins, self.departure = departure.state, departure.margins, departure
        self.state.track(&self.sensitivity, sizeof(double))
        self.state.track(&self.steps, MOST_ITERATIONS * sizeof(double))

    cdef double felt_speed(self) noexcept nogil:
        """The link's speed d as the residual feels it: |V d^3| / |V d^2|.

        That bounds the third-order terms by the second-order ones. Among many rows, the fastest
        are mostly those with no curvature left.
        """
        cdef Py_ssize_t i
        cdef double* term = self.state.work
        cdef const double* d = self.departure.link_rate
        cdef double fastest = self.departure.link_speed
        if self.state.loss.coupled or fastest == 0:
            return fastest
        for i in range(self.state.n):
            term[i] = self.departure.r_rate[i] * d[i]
        cdef double second = self.state.loss.norm(term) * self.state.loss.unit
        for i in range(self.state.n):
            term[i] *= d[i]
        if not second > 0:
            return fastest
        return clip(self.state.loss.norm(term) / second, fastest / OUTRUNNING, fastest)

    cdef Py_ssize_t predict(self, double end, double stride) noexcept nogil:
        """The margin that the tangent takes to zero first, if that is near enough; or -1.

        Sets `wanted`, the s at the end of the stride or of the path, and `longest`.
        """
        cdef Py_ssize_t i, index = -1
        cdef double slope, speed = self.departure.link_speed
        if self.state.direction:
            self.wanted = smaller(stride, fabs(log(end / self.departure.eta)))
        else:
            self.wanted = smaller(-expm1(-stride), 1 - end / self.departure.rho)
        self.longest = smaller(self.wanted, 1 if self.state.penalty.linear else LONGEST)
        self.longest = smaller(self.longest, LARGEST_MOVE / self.departure.speed)
        self.longest = smaller(self.longest, TOWARDS_FOLD * self.departure.fold)
        self.s = self.longest
        for i in range(self.state.size * self.margins.stride):
            slope = self.departure.slope[i]
            if slope < 0 and self.departure.start[i] < -self.s * slope:
                if self.departure.level(i) == 0:
                    self.s, index = self.departure.start[i] / -slope, i
        if 2 * self.s * speed > LARGEST_MOVE:
            speed = self.felt_speed()
        self.longest = smaller(self.longest, LARGEST_MOVE / speed)
        if self.s > self.longest:
            self.s, index = self.longest, -1
        return index if self.s > SHORTEST else -1

    cdef void move(self) noexcept nogil:
        if self.state.direction:
            self.state.eta = self.departure.eta * exp(self.state.direction * self.s)
        else:
            self.state.rho = self.departure.rho * (1 - self.s)

    cdef void improve(self, Py_ssize_t index, double excess, int iteration) noexcept nogil:
        """One step. Steps are stored scaled: theta by the column norms, s by the speed."""
        cdef Py_ssize_t i, k = self.state.k, length = k + 1
        cdef double* step = self.steps + iteration * length
        cdef double* theta = self.state.theta
        cdef const double* earlier = self.steps
        cdef double share = 0, speed = self.departure.speed * self.departure.size
        if speed == 0:
            speed = 1
        for i in range(k):
            step[i] = -self.state.defect[i]
        self.departure.newton.hessian.precondition(step)
        excess += simd.dot(k, self.sensitivity, step)
        cdef double ds = excess / -self.departure.slope[index]
        for i in range(k):
            step[i] = (step[i] + ds * self.departure.rate[i]) * self.state.members[i].norm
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
            theta[i] += step[i] / self.state.members[i].norm
        self.s += step[k] / speed

    cdef bint converge(self, Stepper stepper, Py_ssize_t index) noexcept nogil:
        cdef Py_ssize_t slot = index // self.margins.stride, k = self.state.k
        cdef double worst, excess, slope = self.departure.slope[index], before = INFINITY
        cdef int iteration
        cdef bint stationary
        for iteration in range(MOST_ITERATIONS):
            if not SHORTEST < self.s < self.longest:
                return False
            self.move()
            worst = self.state.assess()
            if worst == INFINITY:
                return False
            stationary = worst <= self.state.acceptable
            if stationary or iteration == 1:
                self.state.measure()
                stationary = worst <= self.state.target or before / 2 < worst <= (
                    self.state.acceptable
                )
            if slot >= k:
                self.state.gradients(slot, slot + 1)
            self.margins.compute_range(slot, slot + 1, stepper.values, stepper.slacks)
            excess = stepper.excess(index)
            if stationary and fabs(excess) <= stepper.precision(index, slope):
                return True
            if not fabs(excess) < INFINITY:
                return False
            if iteration == 0:
                if slot >= k:
                    self.departure.newton.hessian.couple(slot, self.sensitivity)
                self.margins.sensitivity(index, self.sensitivity)
            if iteration >= FRESH_ITERATIONS:
                self.departure.newton.hessian.debt = self.departure.newton.hessian.debt + 1
            self.improve(index, excess, iteration)
            before = worst
        return False

    cdef bint is_smooth(self, Stepper stepper) noexcept nogil:
        """Whether the hop stayed near the tangent, and every margin above zero.

        A cubic lies above the least of its Bezier points. Three are known, and the fourth follows
        from the end's slope, which is the parabola's to within the third-order terms.
        """
        cdef Py_ssize_t i, active = self.state.k * self.margins.stride
        cdef double start, end, rise, bent, doubt, lowest, apart = 0, active_bend = 0
        for i in range(self.state.k):
            bent = self.state.theta[i] - self.departure.theta[i] - self.s * self.departure.rate[i]
            apart = larger(apart, fabs(bent) * self.state.members[i].norm)
        if apart > self.s * self.departure.size * (MOST_BENT * self.departure.speed + SHORTEST):
            return False
        for i in range(self.state.n):
            bent = self.state.r[i] - self.departure.r[i]
            stepper.rows[i] = bent - self.s * self.departure.r_rate[i]
        cdef double residual_bend = self.state.loss.norm(stepper.rows)
        for i in range(active):
            bent = stepper.values[i] - self.departure.start[i] - self.s * self.departure.slope[i]
            if fabs(bent) < INFINITY and not self.margins.is_jump(i):
                active_bend = larger(active_bend, fabs(bent))
        for i in range(self.state.size * self.margins.stride):
            start, end = self.departure.start[i], stepper.values[i]
            rise = self.s * self.departure.slope[i]
            bent = fabs(end - start - rise)
            if not bent < INFINITY or bent + fabs(rise) < stepper.slacks[i]:
                continue  # absent, or as still as the copy of an active column
            doubt = active_bend if i < active and not self.margins.is_jump(i) else residual_bend
            doubt = bent + CUBIC_SHARE * doubt
            lowest = smaller(start + rise / 3, (2 * start + end + rise - doubt) / 3)
            if lowest < -stepper.slacks[i]:
                return False
        return True

    cdef int glide(self, Stepper stepper) except -1 nogil:
        """Solve at the s that was wanted, where the tangent sees no event."""
        self.move()
        if self.s == 1 - stepper.end / self.departure.rho:
            self.state.rho = stepper.end
        if not self.departure.newton.correct():
            return False
        self.state.gradients(self.state.k, self.state.size)
        self.margins.compute(0, stepper.values, stepper.slacks)
        return stepper.overrun(-1) < 0

    cdef int solve(self, Stepper stepper, Py_ssize_t index) except -1 nogil:
        """Solve for the event of margin `index`, or of one that turns out to come first."""
        cdef Py_ssize_t other
        for _ in range(MOST_MARGINS_TRIED):
            if not (self.departure.slope[index] < 0 and self.converge(stepper, index)):
                return False
            self.state.gradients(self.state.k, self.state.size)
            self.margins.compute(0, stepper.values, stepper.slacks)
            other = stepper.overrun(index)
            if other < 0:
                stepper.position = self.s
                stepper.event = stepper.first_twin(index)
                return True
            index = other
        return False

    cdef int attempt(self, Stepper stepper, double stride) except -1 nogil:
        """Land on the next event or the stride's end; or leave the state at the departure."""
        cdef Py_ssize_t index = self.predict(stepper.end, stride)
        if self.state.penalty.cusped or (
            index < 0 and (self.s < self.wanted or self.state.direction)
        ):
            return False
        simd.axpy(self.state.k, self.s, self.departure.rate, self.state.theta)
        stepper.event = -1
        if self.glide(stepper) if index < 0 else self.solve(stepper, index):
            if self.is_smooth(stepper) and (  # the unpenalized fit need not be unique
                self.state.rho == 0 or self.departure.newton.hessian.verify()
            ):
                stepper.time = self.s if self.state.direction else -log(1 - self.s)
                stepper.hops += 1
                return True
        stepper.rejections += 1
        self.departure.restore()
        return False
