"""The path of the volatile columns alone: a complementarity problem, followed by pivoting.

Each column has a margin y, and an x that grows once y has reached 0: its coefficient if it entered,
its distance from the barrier if it left. With M a scaling of T,

    y = free(rho) + M x,    x >= 0,    y >= 0,    x'y = 0,

where `free` is known at the nodes of the previous round, and taken to be linear between them. At an
event x and y change places. The pivots are kept in product form, as in the simplex method.
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy, memset

from sparsepath._core.kernels cimport larger, simd, smaller
from sparsepath._core.nodes cimport NO_EVENT, Node
from sparsepath._core.schur cimport Volatile

cdef double NOISE = 1e-12  # of the largest barrier; the copy of an active column has no more
cdef double LEAST_PIVOT = 1e-6  # a smaller one is a column all but dependent on the active ones
cdef double TWINS = 1e-9, APART = 1e-8  # times between events: as good as none, and clearly some
# A margin's bend is taken as so many times its own estimate, plus the others' typical one.
cdef double OWN_BEND = 3


@cython.final
cdef class Tableau(Component):
    def __cinit__(self, Schur schur):
        self.attach(schur.state)
        self.schur = schur

    cdef int prepare(self, Py_ssize_t most_pivots, Py_ssize_t most_entries) except -1 nogil:
        """`most_entries` limits the growth of the penalized active set."""
        cdef Py_ssize_t i, count = self.schur.count
        cdef double per_unit = INFINITY
        cdef const Volatile* one
        self.count, self.most_pivots, self.most_entries = count, most_pivots, most_entries
        self.state.arena.reserve(&self.places, most_pivots * sizeof(Py_ssize_t))
        self.state.arena.reserve(&self.etas, (most_pivots + 5) * count * sizeof(double))
        self.state.arena.reserve(&self.flipped, count)
        self.now = self.etas + (most_pivots + 1) * count
        self.ahead, self.behind = self.now + count, self.now + 2 * count
        self.bend = self.now + 3 * count
        for i in range(count):
            one = &self.schur.volatiles[i]
            per_unit = smaller(per_unit, self.schur.members[one.variable].norm / one.unit)
        self.noise = NOISE * self.tols.max_penalty_gradient * per_unit
        self.tolerance = self.tols.margin / 4 * per_unit
        return 0

    cdef void apply(self, Py_ssize_t first, double* x) noexcept nogil:
        """Put a column through the pivots from `first`."""
        cdef Py_ssize_t t, j
        cdef double value
        for t in range(first, self.pivots):
            j = self.places[t]
            value = x[j] / self.etas[t * self.count + j]
            simd.axpy(self.count, -value, self.etas + t * self.count, x)
            x[j] = value

    cdef bint examine(self, Py_ssize_t j) noexcept nogil:
        """Make the column for a pivot on j. Returns whether that is safe."""
        cdef Py_ssize_t i
        cdef double* column = self.etas + self.pivots * self.count
        cdef const double* T = self.schur.complement + j * self.count
        cdef const Volatile* volatiles = self.schur.volatiles
        for i in range(self.count):
            column[i] = (1 if i >= self.schur.entering else -1) * T[i] * volatiles[i].scale
            column[i] = (i == j) if self.flipped[j] else column[i] * volatiles[j].scale
        self.apply(0, column)
        return self.is_safe(j)

    cdef bint is_safe(self, Py_ssize_t j) noexcept nogil:
        return LEAST_PIVOT < -self.etas[self.pivots * self.count + j] < 1 / LEAST_PIVOT

    cdef void pivot(self, Py_ssize_t j) noexcept nogil:
        """On the column that was just examined."""
        self.places[self.pivots], self.now[j] = j, 0
        self.pivots, self.flipped[j] = self.pivots + 1, not self.flipped[j]
        self.apply(self.pivots - 1, self.ahead)
        self.apply(self.pivots - 1, self.bend)
        memcpy(self.behind, self.now, self.count * sizeof(double))

    cdef Py_ssize_t first_due(self, double window, double* share) noexcept nogil:
        """The first margin to reach 0 on the way to `ahead`; of twins, the first column's."""
        cdef Py_ssize_t i, best = NO_EVENT
        cdef double time, start
        cdef const Volatile* volatiles = self.schur.volatiles
        share[0] = INFINITY
        for i in range(self.count):
            if self.ahead[i] < -self.noise:
                start = larger(0, self.now[i])
                time = start / (start - self.ahead[i])
                if time < share[0] - window or (
                    time < share[0] + window
                    and self.state.turn(self.schur.members[volatiles[i].variable].feature)
                    < self.state.turn(self.schur.members[volatiles[best].variable].feature)
                ):
                    best, share[0] = i, time
        return best

    cdef void set_bend(self, Nodes old) noexcept nogil:
        """How far the parabola through three nodes is from its chord, half way."""
        cdef Py_ssize_t i, middle = 0
        cdef const Node* first = &old.at[0]
        cdef const Node* last = &old.at[old.count - 1]
        cdef double share, half = (first.rho + last.rho) / 2
        for i in range(old.count):
            if fabs(old.at[i].rho - half) < fabs(old.at[middle].rho - half):
                middle = i
        share = (first.rho - old.at[middle].rho) / (first.rho - last.rho)
        for i in range(self.count):
            self.bend[i] = old.at[middle].free[i] - first.free[i]
            self.bend[i] -= share * (last.free[i] - first.free[i])
            self.bend[i] *= 1 / (4 * share * (1 - share)) if 0 < share < 1 else 0

    cdef bint may_dip(self, double length) noexcept nogil:
        """Whether a margin may have been negative since the last event, a share of the block ago.

        A parabola from a to b that sags by s stays above 0 if 4 s <= (sqrt(a) + sqrt(b))^2.
        """
        cdef Py_ssize_t i
        cdef double a, b, sag
        cdef double typical = sqrt(simd.dot(self.count, self.bend, self.bend) / self.count)
        for i in range(self.count):
            a, b = larger(0, self.behind[i]), larger(0, self.now[i])
            sag = 4 * (OWN_BEND * fabs(self.bend[i]) + typical) * length * length
            if a + b < sag and a + b + fabs(self.bend[i]) > self.tolerance:  # or it is a copy
                if a + b + 2 * sqrt(a * b) < sag - self.tolerance:
                    return True
        return False

    cdef void move(self, double share) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.count):
            self.now[i] += share * (self.ahead[i] - self.now[i])

    cdef void emit(
        self, Nodes old, Py_ssize_t after, double rho, Py_ssize_t event, Nodes new
    ) noexcept nogil:
        cdef Node* node = &new.at[new.count]
        node.rho, node.event, node.after, node.settled = rho, event, after, False
        node.share = (old.at[after].rho - rho) / (old.at[after].rho - old.at[after + 1].rho)
        memcpy(node.margin, self.now, self.count * sizeof(double))
        memcpy(node.flipped, self.flipped, self.count)
        new.count += 1

    cdef void follow(
        self, Nodes old, const double* stops, Py_ssize_t count, bint curved, Nodes new
    ) noexcept nogil:
        """Make new nodes: the start, the `stops` or else the events, and where it had to end.

        That is at the last old node, or before whatever a single step must deal with: a tie, a
        dependent column, a margin that may have dipped, or the limit on the active set.
        """
        cdef Py_ssize_t j, after = 0, entries = 0, growth
        cdef double share, goal, due, rho = old.at[0].rho, last = rho
        cdef double span = rho - old.at[old.count - 1].rho
        cdef size_t size = self.count * sizeof(double)
        self.pivots = new.count = 0
        memset(self.flipped, 0, self.count)
        memcpy(self.now, old.at[0].free, size)
        memcpy(self.behind, self.now, size)
        memcpy(self.ahead, old.at[1].free, size)
        self.set_bend(old)
        self.emit(old, 0, rho, NO_EVENT, new)
        while True:
            goal = old.at[after + 1].rho
            j = self.first_due(TWINS * rho / (rho - goal), &share) if rho > goal else NO_EVENT
            due = goal if j == NO_EVENT else larger(goal, rho - share * (rho - goal))
            if count and stops[0] >= due:
                self.move((rho - stops[0]) / (rho - goal) if rho > goal else 0)
                rho, stops, count = stops[0], stops + 1, count - 1
                self.emit(old, after, rho, NO_EVENT, new)
                if count == 0:
                    return
            elif j == NO_EVENT:
                memcpy(self.now, self.ahead, size)
                rho = goal
                if after + 2 == old.count:
                    break
                after += 1
                memcpy(self.ahead, old.at[after + 1].free, size)
                self.apply(0, self.ahead)
            elif not self.examine(j) and self.ahead[j] > -self.tolerance:
                self.ahead[j] = 0  # a copy, but for rounding
            else:
                self.move(share)
                rho = due
                growth = self.schur.members[self.schur.volatiles[j].variable].factor > 0
                entries += growth if self.flipped[j] != (j < self.schur.entering) else -growth
                if self.pivots == self.most_pivots or entries > self.most_entries:
                    break
                if not self.is_safe(j):
                    break
                if stops == NULL and (
                    last - rho < APART * rho or (curved and self.may_dip((last - rho) / span))
                ):
                    break
                self.pivot(j)
                last = rho
                if stops == NULL:
                    self.emit(old, after, rho, j, new)
        if rho < (1 - APART) * new.at[new.count - 1].rho:
            self.emit(old, after, rho, NO_EVENT, new)
