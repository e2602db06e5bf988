"""Segments that are exactly linear in rho = rho0 (1 - s), where events have a closed form."""

cimport cython
from libc.math cimport INFINITY

from sparsepath._core.kernels cimport larger, smaller

# The segment is screened a stretch at a time, since the watched columns alone may promise an
# event so far off that thousands of columns would be past their barriers there.
cdef double FIRST_STRETCH = 0.1  # as a share of rho
cdef double AT_THE_END = 1e-11  # an event this close to rho = 0, as a share of rho0, is rounding
cdef double OVERSHOOT = 1e-7  # room for `land` to move an event
cdef double END_TOLS = 0.75  # a margin that ends within this many tolerances of zero does not fire


@cython.final
cdef class Straight(Stepper):
    cdef void place(self, double s) noexcept nogil:
        cdef double rho = larger(self.end, self.tangent.rho * (1 - s))
        self.point.set_rho(self.end if s >= self.span else rho)
        self.point.set_on_line(self.tangent.theta, s, self.tangent.rate)

    cdef int visit(self, double s) except -1 nogil:
        """A state that watches more columns once it has their gradients needs their rates."""
        cdef Py_ssize_t known = self.working.size
        cdef bint solved = Stepper.visit(self, s)
        if self.working.size == known:
            return solved
        self.tangent.restore()
        self.tangent.extend(known)
        return solved and self.visit(s)

    cdef double extrapolate(self, double s) noexcept nogil:
        """Put the residual at s in `rows`, and return the tolerance there."""
        cdef Py_ssize_t i
        for i in range(self.state.n):
            self.rows[i] = self.tangent.r[i] + s * self.tangent.r_rate[i]
        return self.tols.margin_at(self.state.loss.norm(self.rows))

    cdef void find_event(self, Py_ssize_t first, double tol_ratio) noexcept nogil:
        """Update `event` and `nearest` from the slots from `first`."""
        cdef Py_ssize_t i, per_slot = self.margins.per_slot
        cdef double start, end, s, tol, level
        for i in range(first * per_slot, self.working.size * per_slot):
            start, tol = self.tangent.margin[i], self.tangent.margin_tols[i]
            end = start + self.span * self.tangent.margin_rate[i]
            if not end < -END_TOLS * tol * tol_ratio:
                continue
            level = self.tangent.level(i) * tol
            start, end = larger(0, start - level), end - level * tol_ratio
            s = self.span * start / (start - end)
            if s < self.nearest and s < 1 - AT_THE_END:
                self.nearest, self.event = s, i

    cdef int advance(self) except -1 nogil:
        cdef Py_ssize_t known
        cdef double last = 0, stretch = FIRST_STRETCH, tol, slope
        self.span = 1 - self.end / self.tangent.rho
        self.nearest, self.event = INFINITY, -1
        cdef double tol_ratio = self.extrapolate(self.span) / self.tangent.margin_tol
        self.find_event(0, tol_ratio)
        # The bound less the barrier is convex along the segment, so its ends decide.
        while last < smaller(self.span, self.nearest):
            last = 1 - (1 - last) * (1 - stretch) if self.screening.enabled else 1
            last = smaller(last, smaller(self.span, self.nearest + OVERSHOOT * (1 - self.nearest)
                                         if self.event >= 0 else 1))
            if not self.screening.enabled:
                break
            known, tol = self.working.size, self.extrapolate(last)
            if self.screening.screen(
                self.rows, self.tangent.rho * (1 - last), self.point.eta, -tol / 2, 1, 0
            ):
                stretch = FIRST_STRETCH
            else:
                stretch = stretch * (2 - stretch)
            self.tangent.extend(known)
            self.find_event(known, tol_ratio)
        self.steps += 1
        slope = self.tangent.margin_rate[self.event] if self.event >= 0 else 0
        return self.land(smaller(self.nearest, last), last, self.event, slope)
