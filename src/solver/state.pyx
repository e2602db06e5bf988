"""All that the solver's components share: the problem, the working set, the point, the tolerances.

Each part is changed through its own methods. Those here change several together, or are what a
design with a basis of its own may do differently.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, fabs, isfinite
from libc.time cimport timespec

from sparsepath._core.memory cimport address


cdef extern from "<time.h>" nogil:
    enum:
        TIME_UTC
    int timespec_get(timespec*, int)

cdef double POLL_SECONDS = 0.1


cdef class State:
    def __cinit__(self, Design design, Loss loss, up, down, double tol, progress=None, bounds=None):
        """The caller keeps the penalty factors and the bounds alive, and calls `use` next."""
        self.design, self.loss, self.n, self.progress = design, loss, design.n, progress
        self.arena, self.working = Arena(), WorkingSet()
        cdef const double* limits = NULL
        if bounds is not None:
            limits = <const double*>address(bounds)
        self.working.setup(
            self.arena, design, <const double*>address(up), <const double*>address(down), limits
        )
        self.point = Point(self.working, loss)
        self.tols = Tolerances(self.point, tol)
        self.work = self.arena.doubles(self.n)

    cdef void use(self, Penalty penalty, double eta, int direction) noexcept:
        """`direction` is the way that eta will move, or 0 if rho will fall."""
        self.penalty = penalty
        self.point.set_penalty(penalty, eta, direction)

    cdef int poll(self) except -1 nogil:
        """Raise what a callback has; now and then, let Python handle signals and see progress."""
        cdef timespec clock
        self.loss.check()
        self.penalty.check()
        timespec_get(&clock, TIME_UTC)
        cdef double now = clock.tv_sec + 1e-9 * clock.tv_nsec
        if self.next_poll - POLL_SECONDS <= now < self.next_poll:
            return 0
        if self.next_poll > 0:
            with gil:
                PyErr_CheckSignals()
                if self.progress is not None:
                    self.progress(self.point.rho, self.point.eta, self.working.penalized())
        self.next_poll = now + POLL_SECONDS
        return 0

    cdef int64_t turn(self, Py_ssize_t feature) noexcept nogil:
        return self.loss.turn(feature, self.design.output_of(feature))

    cdef bint is_free(self, Py_ssize_t feature) noexcept nogil:
        """Whether nothing happens when this coefficient crosses zero."""
        if feature < 0:
            return True
        cdef double up = self.working.up[feature], down = self.working.down[feature]
        return up == down and (up == 0 or (self.penalty.smooth and up < INFINITY))

    cdef Py_ssize_t watch(self, Py_ssize_t feature) except -1 nogil:
        """Add a group to the working set, at zero, and return its slot. Arrays may move."""
        cdef Py_ssize_t i, slot = self.working.size
        for i in range(self.design.group_size(feature)):
            self.point.clear_slot(self.working.add(feature + i))
        return slot

    cdef void reverse(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        cdef Py_ssize_t i
        for i in range((last - first) // 2):
            self.working.swap(first + i, last - 1 - i)
            self.point.swap_slots(first + i, last - 1 - i)

    cdef void exchange(self, Py_ssize_t slot, Py_ssize_t place) noexcept nogil:
        """Move a watched group to one end of the watched slots, and split no other."""
        cdef Py_ssize_t i, size = self.working.members[slot].size, end = slot + size
        cdef Py_ssize_t edge = place + size if place < slot else place
        if place == slot:
            return
        if self.working.members[edge].size:
            for i in range(size):
                self.working.swap(slot + i, place + i)
                self.point.swap_slots(slot + i, place + i)
            return
        self.reverse(slot, end)
        self.reverse(place if place < slot else end, slot if place < slot else place + size)
        self.reverse(min(place, slot), max(place + size, end))

    cdef void forget(self, Py_ssize_t slot) noexcept nogil:
        """Drop a watched group. Later ones take its slots."""
        cdef Py_ssize_t place = self.working.size - self.working.members[slot].size
        self.exchange(slot, place)
        while self.working.size > place:
            self.working.remove()

    cdef Py_ssize_t activate(self, Py_ssize_t slot, int sign) noexcept nogil:
        """Make a watched group the last active one, and return its slot."""
        cdef Py_ssize_t last = self.working.k
        self.wake(slot)
        self.exchange(slot, last)
        self.working.activate(sign, self.is_free(self.working.members[last].feature))
        if self.working.members[last].size > 1:
            self.point.enter(last)
        cdef double rho = self.working.members[last].factor * self.point.rho
        cdef double t = fabs(self.point.line(last).theta)
        self.set_piece(last, self.penalty.piece(t, rho, self.point.eta))
        return last

    cdef void deactivate(self, Py_ssize_t slot) noexcept nogil:
        """Make an active column the first watched one. Later active ones move down.

        A group's columns must all go, from its last to its first.
        """
        self.working.deactivate(slot)
        self.point.retire_slot(slot)

    cdef void rest(self, int sign) noexcept nogil:
        """Put the column that was last deactivated at one of its bounds."""
        cdef Py_ssize_t slot = self.working.k
        cdef double t = self.working.limit(slot, sign)
        cdef double rho = self.working.members[slot].factor * self.point.rho
        self.working.set_rest(slot, sign)
        self.working.set_piece(slot, self.penalty.piece(t, rho, self.point.eta))
        self.point.set_coefficient(slot, sign * t)
        self.point.add_to_base(slot, sign * t)

    cdef void wake(self, Py_ssize_t slot) noexcept nogil:
        """End its rest, if it has one. Its coefficient stays, for the caller to deal with."""
        cdef int sign = self.working.members[slot].rest
        if sign:
            self.point.add_to_base(slot, -sign * self.working.limit(slot, sign))
            self.working.set_rest(slot, 0)

    cdef void truncate(self, Py_ssize_t count) noexcept nogil:
        """Keep only the first active columns, with their coefficients at zero."""
        cdef Py_ssize_t slot
        self.working.truncate(count)
        for slot in range(count):
            self.point.set_coefficient(slot, 0)

    cdef void set_piece(self, Py_ssize_t slot, int piece) noexcept nogil:
        self.working.set_piece(slot, piece)
        self.point.update_penalty(slot, slot + 1)
        if self.working.members[slot].size > 1:
            self.point.set_offset(slot)

    cdef bint evaluate(self) noexcept nogil:
        """Bring the rows and the penalty up to date with theta. False outside the domain."""
        self.point.update_rows()
        return self.point.update_penalty(0, self.working.k) and isfinite(self.point.r[0])

    cdef double assess(self) noexcept nogil:
        """Evaluate, with the active gradients. Returns `kkt_residuals`: infinite outside."""
        if self.loss.blockwise:  # tall columns are then read once, not twice
            self.point.update_rows_and_gradients()
            if not (self.point.update_penalty(0, self.working.k) and isfinite(self.point.r[0])):
                return INFINITY
        elif self.evaluate():
            self.gradients(0, self.working.k)
        else:
            return INFINITY
        return self.kkt_residuals()

    cdef double refresh(self) noexcept nogil:
        """Assess, and set the tolerances."""
        cdef double worst = self.assess()
        if worst == INFINITY:
            return INFINITY
        self.set_tolerances()
        return worst if isfinite(self.tols.r_norm) else INFINITY

    cdef void gradients(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        self.point.update_gradients(first, last)

    cdef void gradient_rates(
        self, Py_ssize_t first, const double* r_rate, double* g_rate
    ) noexcept nogil:
        """Z'r_rate for the watched slots from `first`, given that of the active ones."""
        self.design.products(
            self.working.size - first, self.working.columns + first, r_rate, g_rate + first
        )

    cdef double kkt_residuals(self) noexcept nogil:
        """Set them, and return the one number that the tolerances are compared with."""
        return self.point.update_kkt_residuals()

    cdef void set_tolerances(self) noexcept nogil:
        self.tols.update(0)


cdef class Component:
    """The base of the solver's components, which keeps the state's parts at hand."""

    cdef void attach(self, State state) noexcept:
        self.state, self.working = state, state.working
        self.point, self.tols = state.point, state.tols
