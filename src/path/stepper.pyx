"""One step along a segment: a subclass predicts it, and `land` makes its end exact."""

from libc.math cimport INFINITY, NAN, fabs
from libc.string cimport memcpy, memset

from sparsepath._core.kernels cimport larger, smaller
from sparsepath._core.margins cimport MOST_MARGINS

cdef int MOST_VISITS = 150  # enough to bisect twice to the last digit; two is usual
cdef double EVENT_TIME = 5e-10  # error in an event's time; the promise is 1e-8
cdef double SHORTEST = 1e-14  # a bracket that cannot be split
cdef double ON_TARGET = 0.15, OVERRUN = 0.25  # of a margin's tolerance


cdef class Stepper(Component):
    def __cinit__(self, Tangent tangent, Screening screening, double end):
        self.attach(tangent.state)
        self.newton, self.margins = tangent.newton, tangent.margins
        self.tangent, self.screening, self.end, self.correcting = tangent, screening, end, True
        self.hopping = True
        self.rows = self.state.arena.doubles(self.state.n)
        self.working.track(&self.values, MOST_MARGINS * sizeof(double))
        self.working.track(&self.margin_tols, MOST_MARGINS * sizeof(double))
        self.working.track(&self.predicted, sizeof(double))
        self.working.track(&self.correction, sizeof(double))

    cdef void place(self, double s) noexcept nogil:
        """Set theta and the moving parameter to the prediction. Near 0, s is the time."""

    cdef int advance(self) except -1 nogil:
        """Move the state to the next event, or short of it. False if no step is possible."""
        return False

    cdef int visit(self, double s) except -1 nogil:
        """Solve at s and compute the margins. The last correction is a good guess at this one."""
        cdef Py_ssize_t i, k = self.working.k
        self.place(s)
        memcpy(self.predicted, self.point.coordinates(), k * sizeof(double))
        if not self.state.penalty.infinite_curvature_at_zero:
            self.point.step(1, self.correction, k)
        if not self.correcting:
            self.state.refresh()
        elif not self.newton.correct():
            return False
        for i in range(k):
            self.correction[i] = self.point.coordinates()[i] - self.predicted[i]
        self.state.gradients(k, self.working.size)
        self.margins.compute(0, self.values, self.margin_tols)
        return True

    cdef bint is_within_margins(self) noexcept nogil:
        """Whether no margin is past its tolerance at the point, which has all its gradients."""
        cdef Py_ssize_t i
        self.margins.compute(0, self.values, self.margin_tols)
        for i in range(self.working.size * self.margins.per_slot):
            if not self.values[i] >= -self.margin_tols[i]:
                return False
        return True

    cdef double excess(self, Py_ssize_t index) noexcept nogil:
        """How far a margin is above the level at which it fires."""
        return self.values[index] - self.tangent.level(index) * self.margin_tols[index]

    cdef double precision(self, Py_ssize_t index, double slope) noexcept nogil:
        """The excess that counts as zero."""
        cdef double tol = self.margin_tols[index]
        cdef double timely = EVENT_TIME * fabs(slope) * self.point.rho / self.tangent.rho
        cdef double attainable = smaller(ON_TARGET, 2 * self.tols.newton / self.tols.margin)
        attainable *= tol
        if not timely < INFINITY:
            return attainable
        # A coefficient that leaves is set to zero, so only the time matters.
        if not self.margins.is_leaving(index):
            timely = smaller(timely, ON_TARGET * tol)
        return larger(timely, attainable)

    cdef Py_ssize_t overrun(self, Py_ssize_t index) noexcept nogil:
        """Of the margins that were passed, `index` aside, the first by its chord; or -1."""
        cdef Py_ssize_t i, best = -1
        cdef double start, limit, share, earliest = INFINITY
        for i in range(self.working.size * self.margins.per_slot):
            if self.values[i] >= 0 or i == index:
                continue
            start, limit = self.tangent.margin[i], -self.margin_tols[i]
            if self.tangent.level(i) == 0:
                limit = larger(limit, smaller(start, 0) - OVERRUN * self.margin_tols[i])
            if self.values[i] < limit:
                share = 1 / (1 - self.values[i] / start) if start > self.margin_tols[i] else 0.999
                if share < earliest:
                    earliest, best = share, i
        return best

    cdef bint coincide(self, Py_ssize_t i, Py_ssize_t index) noexcept nogil:
        """Whether margin i fires where `index` does: as its copy, or by falling to zero too."""
        cdef const double* start = self.tangent.margin
        cdef double tol = self.margin_tols[i], apart
        if min(i, index) >= self.working.k * self.margins.per_slot and (
            fabs(self.values[i] - self.values[index]) <= ON_TARGET * tol
            and fabs(start[i] - start[index]) <= tol
        ):
            return self.margins.is_jump(i) == self.margins.is_jump(index)
        if not (fabs(self.values[i]) <= OVERRUN * tol < start[i] / 4):
            return False
        apart = self.values[i] / start[i] - self.values[index] / start[index]
        return fabs(apart) * self.position <= EVENT_TIME

    cdef Py_ssize_t first_twin(self, Py_ssize_t index) noexcept nogil:
        """Of the margins that fire with `index`, the first column's, so rounding has no say."""
        cdef Py_ssize_t i, best = index
        for i in range(self.working.size * self.margins.per_slot):
            if self.values[i] <= self.margin_tols[i] and self.coincide(i, index):
                if self.margins.turn_of(i) < self.margins.turn_of(best):
                    best = i
        return best

    cdef int land(self, double s, double last, Py_ssize_t index, double slope) except -1 nogil:
        """Find the exact point where margin `index` fires, from the guess s, and check the rest.

        A margin that fires earlier takes its place. With none, the step ends at `last`.
        """
        cdef Py_ssize_t other
        cdef double low = 0, high = INFINITY, value = 0, following, before_s = NAN, before = NAN
        cdef bint arrived, cornered = False
        memset(self.correction, 0, self.working.k * sizeof(double))
        for _ in range(MOST_VISITS):
            self.state.poll()
            if self.visit(s):
                other = self.overrun(index)
                if index >= 0:
                    value = self.excess(index)
                    if s != before_s and fabs(before) < INFINITY:
                        slope = (value - before) / (s - before_s)
                if other >= 0 and (index < 0 or value >= -self.precision(index, slope)):
                    index, value, low, high, cornered = other, self.excess(other), 0, s, False
                    before, slope = NAN, NAN
                    if self.tangent.margin[index] > self.tangent.margin_tols[index]:
                        slope = (value - self.tangent.margin[index]) / s
                    arrived = False
                elif index >= 0 and value > self.precision(index, slope) and s >= last:
                    index, arrived = -1, True
                else:
                    arrived = index < 0 or cornered or fabs(value) <= self.precision(index, slope)

                if not arrived:
                    low, high = (s, high) if value > 0 else (low, s)
                    following = s - value / slope
                    if not low < following < smaller(high, last) or (
                        high < INFINITY and fabs(value) > fabs(before) / 2
                    ):
                        following = (low + high) / 2 if high < INFINITY else last
                    cornered = high - low <= SHORTEST
                    before_s, before, s = s, value, low if cornered else following
                    continue
                if self.state.penalty.convex or self.newton.hessian.verify():
                    self.position = s
                    self.event = self.first_twin(index) if index >= 0 else -1
                    return True
            # The branch does not reach this far.
            self.rejections += 1
            s = last = s / 2
            index, low, high, cornered = -1, 0, INFINITY, False
            memset(self.correction, 0, self.working.k * sizeof(double))
            if s < SHORTEST:
                break
        return False
