"""Which columns may enter or leave during a block. A wrong forecast shortens it, and no more."""

cimport cython
from libc.math cimport INFINITY, sqrt
from libc.stdlib cimport qsort
from libc.string cimport memcpy, memset

from sparsepath._core.kernels cimport larger, smaller
from sparsepath._core.products cimport listed
from sparsepath._core.state cimport State
from sparsepath._core.working_set cimport WorkingColumn

cdef double FIRST_ERROR = 0.1
cdef double ENTERING_MULTIPLE = 2.3, LEAVING_MULTIPLE = 3.5  # a column that may leave costs less
# A multiple grows after it has cut a block short, and else shrinks.
cdef double WIDER = 1.25, NARROWER = 0.97, WIDEST = 40
cdef Py_ssize_t CANDIDATES_PER_EVENT = 4, SPARE_CANDIDATES = 32


cdef int by_time(const void* a, const void* b) noexcept nogil:
    cdef double x = (<const Candidate*>a).time, y = (<const Candidate*>b).time
    return (x > y) - (x < y) or (<const Candidate*>a).feature - (<const Candidate*>b).feature


cdef int by_early(const void* a, const void* b) noexcept nogil:
    cdef double x = (<const Candidate*>a).early, y = (<const Candidate*>b).early
    return (x > y) - (x < y) or by_time(a, b)


cdef void adapt(Lead* lead, Py_ssize_t cut, Py_ssize_t kept) noexcept nogil:
    lead.multiple *= WIDER if 4 * cut > kept else NARROWER if cut == 0 else 1
    lead.multiple = smaller(WIDEST, lead.multiple)


cdef void observe(Lead* lead, double squares, double share, double span) noexcept nogil:
    """`squares` is the mean square error after a share of rho; a short stretch tells nothing."""
    if 2 * share > span and squares >= 0 < lead.unit:
        lead.error = sqrt(squares) / (share * lead.unit)


@cython.final
cdef class Forecast(Component):
    def __cinit__(self, State state):
        cdef Py_ssize_t p = state.design.p
        self.attach(state)
        self.gradient, self.slope = state.arena.doubles(p), state.arena.doubles(p)
        self.slot_of = <int*>state.arena.take(p * sizeof(int))
        self.candidates = <Candidate*>state.arena.take((p + 1) * sizeof(Candidate))
        self.entering = Lead(ENTERING_MULTIPLE, FIRST_ERROR, 0)
        self.leaving = Lead(LEAVING_MULTIPLE, FIRST_ERROR, 0)
        self.stale = INFINITY

    cdef void learn(
        self, const double* before, double rho_before, const double* after, double rho
    ) noexcept nogil:
        """From the gradients of all columns at two points of the block."""
        cdef Py_ssize_t j, count = 0
        cdef double miss, squares = 0, per_rho = 1 / (rho - rho_before)
        cdef const double* norm = self.state.design.norm
        for j in range(self.state.design.p):
            if norm[j] > 0 and not 0 <= self.slot_of[j] < self.working.k:
                miss = (self.gradient[j] + (rho - self.rho) * self.slope[j] - after[j]) / norm[j]
                squares, count = squares + miss * miss, count + 1
            self.gradient[j], self.slope[j] = after[j], (after[j] - before[j]) * per_rho
        observe(&self.entering, squares / count, 1 - rho / self.point.rho, self.span)
        self.rho, self.stale = rho, rho - self.point.rho * self.span / 2

    cdef void review(self, const double* theta, double rho) noexcept nogil:
        """From the active coefficients at a point of the block."""
        cdef Py_ssize_t i, k = self.working.k
        cdef double miss, squares = 0, share = 1 - rho / self.point.rho
        for i in range(k):
            miss = self.point.theta[i] + share * self.rate[i] - theta[i]
            squares += (miss * self.working.members[i].norm) ** 2
        observe(&self.leaving, squares / k, share, self.span)

    cdef int look(self, const double* r_rate, double* space) except -1 nogil:
        """Make a pass, unless the last one will do. `space` is for `Design.sweep_many`."""
        cdef Py_ssize_t j, p = self.state.design.p
        cdef const double* both[2]
        if self.point.rho > self.stale:
            return 0
        both[0], both[1] = self.point.r, r_rate
        self.state.design.sweep_many(listed(both, 2), space)
        self.state.design.passes = self.state.design.passes + 1
        for j in range(p):
            self.gradient[j], self.slope[j] = space[j], -space[p + j] / self.point.rho
        self.rho = self.point.rho
        return 0

    cdef void locate(self) noexcept nogil:
        """Bring `slot_of` up to date."""
        cdef Py_ssize_t slot
        memset(self.slot_of, -1, self.state.design.p * sizeof(int))
        for slot in range(self.working.size):
            if self.working.members[slot].feature >= 0:
                self.slot_of[self.working.members[slot].feature] = <int>slot

    cdef void list_entering(self, const double* g_rate, double span) noexcept nogil:
        cdef Py_ssize_t j, slot
        cdef int sign
        cdef double g, rate, norm, barrier, margin, fall, rho = self.point.rho
        cdef double kink = self.state.penalty.kink(rho, self.point.eta)
        self.entering.unit = 0
        for slot in range(self.working.k):
            barrier = kink * self.working.members[slot].factor / self.working.members[slot].norm
            self.entering.unit = larger(self.entering.unit, barrier)
        cdef double lead = self.entering.multiple * self.entering.error * self.entering.unit
        for j in range(self.state.design.p):
            slot, norm = self.slot_of[j], self.state.design.norm[j]
            if 0 <= slot < self.working.k or norm == 0:
                continue
            g, rate = self.gradient[j] + (rho - self.rho) * self.slope[j], -rho * self.slope[j]
            if slot >= 0:
                g, rate = self.point.g[slot], g_rate[slot]
            sign = -1 if g + span / 2 * rate > 0 else 1
            if (self.working.up[j] if sign > 0 else self.working.down[j]) == INFINITY:
                sign = -sign
            barrier = kink * (self.working.up[j] if sign > 0 else self.working.down[j])
            margin, fall = larger(0, barrier + sign * g), barrier - sign * rate
            if margin < span * (fall + lead * norm) < INFINITY:
                self.candidates[self.count] = Candidate(
                    <int>j, sign, slot,
                    margin / fall if fall > 0 and margin > self.tols.margin * norm else INFINITY,
                    margin / (fall + lead * norm),
                )
                self.count += 1

    cdef void list_leaving(self, double span) noexcept nogil:
        cdef Py_ssize_t slot
        cdef const WorkingColumn* member
        cdef const double* rate = self.rate
        cdef double margin, fall, lead = 0
        for slot in range(self.working.k):
            lead += (rate[slot] * self.working.members[slot].norm) ** 2 / self.working.k
        self.leaving.unit = sqrt(lead)
        lead = self.leaving.multiple * self.leaving.error * self.leaving.unit
        for slot in range(self.working.k):
            member = &self.working.members[slot]
            margin = larger(0, member.sign * self.point.theta[slot] * member.norm)
            fall = -member.sign * rate[slot] * member.norm
            if member.sign and margin < span * (fall + lead):
                self.candidates[self.count] = Candidate(
                    member.feature, member.sign, slot, margin / fall if fall > 0 else INFINITY,
                    margin / (fall + lead),
                )
                self.count += 1

    cdef double choose(
        self, const double* rate, const double* g_rate, double span, Py_ssize_t events
    ) except -1 nogil:
        """List the candidates of a block of about so many events, and return its span."""
        cdef Py_ssize_t most = CANDIDATES_PER_EVENT * events + SPARE_CANDIDATES
        self.state.arena.reserve(&self.rate, self.working.k * sizeof(double))
        memcpy(self.rate, rate, self.working.k * sizeof(double))
        self.locate()
        self.count = 0
        self.list_entering(g_rate, span)
        self.list_leaving(span)
        qsort(self.candidates, self.count, sizeof(Candidate), by_time)
        if self.count > events and self.candidates[events].time < span:
            span = (self.candidates[events - 1].time + self.candidates[events].time) / 2
        qsort(self.candidates, self.count, sizeof(Candidate), by_early)
        if self.count > most and self.candidates[most].early < span:
            span = self.candidates[most].early
        while self.count and not self.candidates[self.count - 1].early < span:
            self.count -= 1
        self.span = span
        return span
