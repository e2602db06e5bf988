"""Segments that are exactly linear in rho = rho0 (1 - s), where events have a closed form."""

cimport cython
from libc.math cimport INFINITY

from sparsepath._core.kernels cimport larger, smaller

# The segment is screened a stretch at a time, since the watched columns alone may promise an
# event so far off that thousands of columns would be past their barriers there.
cdef double FIRST_STRETCH = 0.1  # as a share of rho
cdef double AT_THE_END = 1e-11  # an event this close to rho = 0, as a share of rho0, is rounding
cdef double OVERSHOOT = 1e-7  # room for `land` to move an event
cdef double END_SLACKS = 0.75  # a margin that ends within this many slacks of zero does not fire


@cython.final
cdef class Straight(Stepper):
    cdef void place(self, double s) noexcept nogil:
        cdef Py_ssize_t i
        self.state.rho = self.end if s >= self.span else larger(
            self.end, self.departure.rho * (1 - s)
        )
        for i in range(self.state.k):
            self.state.theta[i] = self.departure.theta[i] + s * self.departure.rate[i]

    cdef int visit(self, double s) except -1 nogil:
        """A state that watches more columns once it has their gradients needs their slopes."""
        cdef Py_ssize_t known = self.state.size
        cdef bint solved = Stepper.visit(self, s)
        if self.state.size == known:
            return solved
        self.departure.restore()
        self.departure.extend(known)
        return solved and self.visit(s)

    cdef double extrapolate(self, double s) noexcept nogil:
        """Put the residual at s in `rows`, and return the slack there."""
        cdef Py_ssize_t i
        for i in range(self.state.n):
            self.rows[i] = self.departure.r[i] + s * self.departure.r_rate[i]
        return self.state.slack_at(self.state.loss.norm(self.rows))

    cdef void find_event(self, Py_ssize_t first, double slack_ratio) noexcept nogil:
        """Update `event` and `nearest` from the slots from `first`."""
        cdef Py_ssize_t i, stride = self.margins.stride
        cdef double start, end, s, slack, level
        for i in range(first * stride, self.state.size * stride):
            start, slack = self.departure.start[i], self.departure.slacks[i]
            end = start + self.span * self.departure.slope[i]
            if not end < -END_SLACKS * slack * slack_ratio:
                continue
            level = self.departure.level(i) * slack
            start, end = larger(0, start - level), end - level * slack_ratio
            s = self.span * start / (start - end)
            if s < self.nearest and s < 1 - AT_THE_END:
                self.nearest, self.event = s, i

    cdef int advance(self) except -1 nogil:
        cdef Py_ssize_t known
        cdef double last = 0, stretch = FIRST_STRETCH, slack, slope
        self.span = 1 - self.end / self.departure.rho
        self.nearest, self.event = INFINITY, -1
        cdef double slack_ratio = self.extrapolate(self.span) / self.departure.slack
        self.find_event(0, slack_ratio)
        # The bound less the barrier is convex along the segment, so its ends decide.
        while last < smaller(self.span, self.nearest):
            last = 1 - (1 - last) * (1 - stretch) if self.screening.enabled else 1
            last = smaller(last, smaller(self.span, self.nearest + OVERSHOOT * (1 - self.nearest)
                                         if self.event >= 0 else 1))
            if not self.screening.enabled:
                break
            known, slack = self.state.size, self.extrapolate(last)
            if self.screening.screen(
                self.rows, self.departure.rho * (1 - last), self.state.eta, -slack / 2, 1, 0
            ):
                stretch = FIRST_STRETCH
            else:
                stretch = stretch * (2 - stretch)
            self.departure.extend(known)
            self.find_event(known, slack_ratio)
        self.steps += 1
        slope = self.departure.slope[self.event] if self.event >= 0 else 0
        return self.land(smaller(self.nearest, last), last, self.event, slope)
