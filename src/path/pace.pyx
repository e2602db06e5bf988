"""When a block of events pays, and how long it should be. That depends on no clock."""

cimport cython
from libc.math cimport expm1, log, sqrt

from sparsepath._core.kernels cimport smaller

cdef Py_ssize_t FEWEST_EVENTS = 8, MOST_EVENTS = 224, LONGEST_PAUSE = 64
cdef double EVENTS_PER_ROOT = 3.7  # of the number of active columns
# Costs, in entries read.
cdef double CURVED_COST = 2.5  # that a block saves per event, over that on a straight segment
cdef double PASS_COST = 1.2, COLUMN_COST = 250  # of a block, per entry and per column of X
cdef double ROW_COST = 25  # of a single event
cdef double SKETCH_COST = 0.2  # per entry of X
cdef double LEAST_WORK = 1.5e5  # of a single event
cdef double WIDEST = 8  # active columns per row, up to which blocks beat the n x n factor
cdef double MOST_ROW_ENTRIES = 1e7  # in the links of all nodes, unless the working set is larger
cdef double LONGEST_SPAN = 0.8
cdef double OVERSHOOT = 2  # the forecast looks this much further than the spacing suggests
cdef double MEMORY = 8  # events, over which the spacing is averaged
cdef double LARGEST_TOLERANCE = 1e-4  # over a barrier; beyond it events drown in the tolerance


@cython.final
cdef class Pace(Component):
    def __cinit__(self, Tangent tangent, Screening screening, Py_ssize_t forced):
        self.attach(tangent.state)
        self.hessian, self.screening, self.tangent = tangent.newton.hessian, screening, tangent
        self.forced = forced if self.state.penalty.elastic and self.state.design.entries else 0
        if self.working.lower != NULL:  # a block knows of no events at bounds
            self.forced = 0

    cdef void note_event(self) noexcept nogil:
        """After a single one."""
        cdef double time = log(self.last_event / self.point.rho) if self.last_event > 0 else 0
        self.spacing += (time - self.spacing) / (MEMORY if self.spacing > 0 else 1)
        self.last_event, self.waiting = self.point.rho, self.waiting - 1
        self.scanning += (self.read_so_far() - self.scanned - self.scanning) / (2 * MEMORY)
        self.scanned = self.read_so_far()

    cdef double read_so_far(self) noexcept nogil:
        """Less the survey."""
        cdef double passes = self.state.design.passes - 1
        passes += self.state.design.sampled / <double>self.state.design.p
        passes *= 1 if self.state.design.error_bound == NULL else SKETCH_COST
        return passes * self.state.design.entries

    cdef bint pays(self, double events) noexcept nogil:
        cdef double k = self.working.k, p = self.state.design.p, entries = self.state.design.entries
        cdef double work = k * (3 * entries / p + k) + ROW_COST * self.state.n
        work = work * (1 if self.tangent.linear else CURVED_COST) + self.scanning
        if self.waiting > 0 or events < FEWEST_EVENTS or work < LEAST_WORK:
            return False
        return work * events > (PASS_COST * entries + COLUMN_COST * p) * (2 - self.in_blocks)

    cdef Py_ssize_t size(self) noexcept nogil:
        """The events that a block should have here; 0 for none."""
        cdef double k = self.working.k, n = self.state.n
        cdef double held = k * self.state.design.entries / self.state.design.p
        if self.forced == 0 or self.hessian.ill_conditioned:
            return 0
        if self.hessian.wants_woodbury() and k > WIDEST * n:
            return 0
        if self.tols.margin > LARGEST_TOLERANCE * self.tols.max_penalty_gradient:
            return 0
        if self.forced > 0:
            return self.forced
        cdef double events = smaller(MOST_EVENTS, FEWEST_EVENTS + EVENTS_PER_ROOT * sqrt(k))
        if not self.state.loss.quadratic:
            events = smaller(events, max(MOST_ROW_ENTRIES, held) / n)
        return <Py_ssize_t>events if self.pays(events) else 0

    cdef Py_ssize_t attempt(self, Request* request) except -1 nogil:
        """From the tangent's point. Returns the nodes found, or -2 if it did not try."""
        cdef Py_ssize_t count, pivots, events = self.size()
        cdef double rho = self.point.rho, span = smaller(LONGEST_SPAN, 1 - request.end / rho)
        if events == 0 or not (self.forced > 0 or self.pays(2 * request.most_entries)):
            self.in_blocks = False
            return -2
        if self.block is None:
            with gil:
                self.block = Block(self.hessian, self.screening, self.tangent.linear)
        request.rate, request.g_rate = self.tangent.rate, self.tangent.g_rate
        request.link_rate, request.r_rate = self.tangent.link_rate, self.tangent.r_rate
        if self.forced < 0:
            span = smaller(span, -expm1(-OVERSHOOT * events * self.spacing))
        span = self.block.limit(request, span)
        if self.forced < 0 and not (span > 0 and self.pays(-log(1 - span) / self.spacing)):
            self.in_blocks = False
            return -2
        self.hessian.widest, self.in_blocks = WIDEST, False
        if self.hessian.uses_woodbury and not self.hessian.refactor():
            return 0
        count = self.block.attempt(request, span, events)
        pivots = count if request.stops == NULL or count == 0 else self.block.tableau.pivots
        if pivots < FEWEST_EVENTS // 2:
            self.pause = min(LONGEST_PAUSE, 2 * self.pause + 1)
            self.waiting = self.pause
        else:
            self.pause = 0
            self.last_event = self.block.nodes.at[count].rho
            self.spacing = log(rho / self.last_event) / pivots
        self.in_blocks, self.scanned = count > 0, self.read_so_far()
        self.blocks, self.events = self.blocks + self.in_blocks, self.events + pivots
        return count
