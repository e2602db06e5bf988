"""Proves that the columns which a block took for settled were so, and cuts it where one was not.

One pass over X gives every gradient at a few nodes, the anchors. Between two of them a gradient is
within |z| |r - chord| of its own chord. The few columns that this leaves in doubt are read again.
"""

cimport cython
from libc.math cimport fabs, sqrt
from libc.string cimport memset

from sparsepath._core.kernels cimport larger, simd, smaller, sp_inner
from sparsepath._core.nodes cimport Node
from sparsepath._core.products cimport add_inner, listed, strided
from sparsepath._core.working_set cimport WorkingColumn

# A segment that is a share h of the block sags by at most this times h^2 times the block's own sag.
cdef double SAG_SAFETY = 4
cdef double BY_CHANCE = 4  # over sqrt(n): a column's cosine with a direction that it does not know
cdef double CROWDING = 1.3  # anchors lie closer towards the end, where margins are least certain
cdef double CANCELLED = 1e-6  # share of a sum's terms that is allowed for their errors
cdef double ALLOWED = 0.3  # of a margin's tolerance
cdef Py_ssize_t DOUBTFUL_PER_VOLATILE = 2, SPARE_DOUBTFUL = 64


cdef inline double share_of(
    Nodes nodes, Py_ssize_t i, Py_ssize_t first, Py_ssize_t last
) noexcept nogil:
    return (nodes.at[first].rho - nodes.at[i].rho) / (nodes.at[first].rho - nodes.at[last].rho)


cdef inline double sag_share(Nodes nodes, Py_ssize_t i, Py_ssize_t middle) noexcept nogil:
    """The sag of the segment before node i, over the middle node's distance from the chord."""
    cdef double at = share_of(nodes, middle, 0, nodes.count - 1)
    cdef double length = share_of(nodes, i, 0, nodes.count - 1)
    length -= share_of(nodes, i - 1, 0, nodes.count - 1)
    return SAG_SAFETY * length * length / (4 * at * (1 - at))


cdef Py_ssize_t find_middle(Nodes nodes) noexcept nogil:
    cdef Py_ssize_t i, best = 1, last = nodes.count - 1
    for i in range(2, last):
        if fabs(share_of(nodes, i, 0, last) - 0.5) < fabs(share_of(nodes, best, 0, last) - 0.5):
            best = i
    return best


@cython.final
cdef class Audit(Component):
    """`segments` asks for the curves between nodes too, and then there must be three nodes."""

    def __cinit__(self, Course course, Forecast forecast):
        cdef Py_ssize_t p = course.state.design.p
        self.attach(course.state)
        self.schur, self.course, self.forecast = course.schur, course, forecast
        self.quadratic = self.state.loss.quadratic
        self.table = <double*>self.state.arena.take(SP_MANY * p * sizeof(double))
        self.skipped = <char*>self.state.arena.take(p)
        self.doubtful = <int*>self.state.arena.take(p * sizeof(int))
        self.space = self.state.arena.doubles(self.state.n)

    cdef Py_ssize_t check_signs(self, Nodes nodes, bint segments) except -1 nogil:
        """No other active column may reach zero, nor a volatile one its other barrier.

        Returns how many nodes were cut.
        """
        cdef Py_ssize_t i, j, count = nodes.count, last = count - 1, middle = find_middle(nodes)
        cdef const WorkingColumn* member
        cdef const Node* node
        cdef double at, kink, room, bend = 0, k_sag = 0
        cdef bint valid = True
        self.state.arena.reserve(&self.products, self.schur.k * sizeof(double))
        cdef double* unit = self.products  # 0 where the sign is free, or is the tableau's concern
        for j in range(self.schur.k):
            unit[j] = self.schur.members[j].sign * self.schur.members[j].norm
        for j in range(self.schur.k if segments else 0):
            at = share_of(nodes, middle, 0, last)
            bend = larger(bend, fabs(unit[j] * (
                nodes.at[middle].theta[j] - (1 - at) * nodes.at[0].theta[j]
                - at * nodes.at[last].theta[j]
            )))
        for j in range(self.schur.entering, self.schur.count):
            unit[self.schur.volatiles[j].variable] = 0
        for i in range(1, count):
            node, kink = &nodes.at[i], self.state.penalty.kink(nodes.at[i].rho, self.point.eta)
            if segments:
                k_sag = bend * sag_share(nodes, i, middle)
            for j in range(self.schur.k):
                room = unit[j] * node.theta[j]  # a parabola that sags by s needs 4 s from its ends
                valid &= (unit[j] == 0) | (
                    (room >= 0) & (room + fabs(unit[j] * nodes.at[i - 1].theta[j]) >= 4 * k_sag)
                )
            for j in range(self.schur.count):
                member = &self.schur.members[self.schur.volatiles[j].variable]
                room = kink * (member.down if member.sign > 0 else member.up)
                valid &= member.sign * node.g[self.schur.volatiles[j].variable] < room
            if not valid:
                nodes.count = i
                break
        return count - nodes.count

    cdef int choose_anchors(self, Nodes nodes) except -1 nogil:
        """And make the pass."""
        cdef Py_ssize_t i, d, last = nodes.count - 1
        cdef const double* vectors[SP_MANY]
        self.anchor_count = min(nodes.count, SP_MANY)
        for d in range(self.anchor_count):
            i = last - <Py_ssize_t>(last * (1 - d / (self.anchor_count - 1.0)) ** CROWDING)
            self.anchors[d] = max(d, min(i, nodes.count - self.anchor_count + d))
        if self.quadratic:
            self.course.update_rows(nodes, self.anchors, self.anchor_count)
        for d in range(self.anchor_count):
            i = d if self.quadratic else self.anchors[d]
            vectors[d] = self.course.residuals + i * self.course.ld
        self.state.design.sweep_many(listed(vectors, self.anchor_count), self.table)
        self.state.design.passes = self.state.design.passes + 1
        self.state.design.tally(self.anchor_count * self.state.design.p, 0)
        return self.state.poll()

    cdef Py_ssize_t check_anchors(self, Nodes nodes) noexcept nogil:
        """Compare the inferred gradients with the pass's. The anchors also give the deviance."""
        cdef Py_ssize_t i, j, d, first = 0
        cdef const WorkingColumn* member
        cdef const double* r
        cdef Node* node
        cdef const double* own
        cdef double g, tolerance
        for d in range(self.anchor_count):
            node, r = &nodes.at[self.anchors[d]], self.course.residuals + d * self.course.ld
            tolerance = ALLOWED * self.tols.margin_at(self.state.loss.norm(r))
            for j in range(self.schur.size):
                member = &self.schur.members[j]
                if member.feature >= 0:
                    g = self.table[d * self.state.design.p + member.feature]
                else:
                    own = r + self.state.design.output_of(member.feature) * self.state.loss.rows
                    g = simd.dot(self.state.loss.rows, self.state.loss.counted, own)
                if not fabs(g - node.g[j]) <= tolerance * member.norm:
                    nodes.count, self.anchor_count = first, d
                    return 0
            node.deviance = self.state.loss.deviance(self.course.links + d * self.course.ld)
            for i in range(first, self.anchors[d]):
                self.course.set_deviance(&nodes.at[i], node)
            first = self.anchors[d] + 1
        return 0

    cdef double distance(
        self, Nodes nodes, Py_ssize_t i, Py_ssize_t first, Py_ssize_t last
    ) noexcept nogil:
        """Of node i's residual from the chord between two others."""
        cdef Py_ssize_t j, ld = self.course.ld
        cdef double term, total = 0, at = share_of(nodes, i, first, last)
        cdef const Node* a = &nodes.at[first]
        cdef const Node* b = &nodes.at[last]
        cdef const double* r = self.course.residuals
        if not self.quadratic:
            for j in range(self.state.n):
                self.space[j] = r[i * ld + j] - (1 - at) * r[first * ld + j] - at * r[last * ld + j]
            return self.state.loss.norm(self.space)
        for j in range(self.schur.size):  # d'Z'WZ d, for the same distance d of theta
            term = nodes.at[i].theta[j] - (1 - at) * a.theta[j] - at * b.theta[j]
            term *= nodes.at[i].g[j] - (1 - at) * a.g[j] - at * b.g[j]
            total += term + CANCELLED * fabs(term)
        return sqrt(fabs(total))

    cdef double felt_share(self, Nodes nodes) noexcept nogil:
        """The most that a gradient bends over the block, as a share of what the residual allows."""
        cdef Py_ssize_t j, d = (self.anchor_count - 1) // 2, p = self.state.design.p
        cdef Py_ssize_t last = self.anchors[self.anchor_count - 1]
        cdef const double* end = self.table + (self.anchor_count - 1) * p
        cdef double off, most = 0, at = share_of(nodes, self.anchors[d], 0, last)
        for j in range(p):
            off = fabs(self.table[d * p + j] - (1 - at) * self.table[j] - at * end[j])
            if off > most * self.state.design.norm[j]:
                most = off / self.state.design.norm[j]
        most /= self.distance(nodes, self.anchors[d], 0, last)
        return larger(most, BY_CHANCE / sqrt(self.state.n)) if most < 1 else 1

    cdef int measure(self, Nodes nodes, bint segments) except -1 nogil:
        cdef Py_ssize_t i, d, middle = find_middle(nodes)
        cdef double bend = self.distance(nodes, middle, 0, nodes.count - 1) if segments else 0
        self.state.arena.reserve(&self.radius, 2 * nodes.count * sizeof(double))
        self.radius[0], self.sag = 0, self.radius + nodes.count
        self.felt = self.felt_share(nodes) if segments and self.anchor_count > 2 else 1
        for d in range(1, self.anchor_count):
            for i in range(self.anchors[d - 1] + 1, self.anchors[d] + 1):
                self.radius[i] = self.distance(nodes, i, self.anchors[d - 1], self.anchors[d])
                self.sag[i] = bend * sag_share(nodes, i, middle) if segments else 0
        return 0

    cdef double margin(self, Py_ssize_t j, double g, double kink) noexcept nogil:
        return smaller(kink * self.working.up[j] + g, kink * self.working.down[j] - g)

    cdef bint is_clear(self, Nodes nodes, Py_ssize_t j, Py_ssize_t d) noexcept nogil:
        """The bound at each node up to anchor d. Margins are concave, so chords will do."""
        cdef Py_ssize_t i, first = self.anchors[d - 1], last = self.anchors[d]
        cdef const double* g = self.table + d * self.state.design.p + j
        cdef double at, doubt, rho = nodes.at[first].rho, eta = self.point.eta
        cdef double start = g[-self.state.design.p]
        start = self.margin(j, start, self.state.penalty.kink(rho, eta))
        cdef double end = self.margin(j, g[0], self.state.penalty.kink(nodes.at[last].rho, eta))
        for i in range(first, last + 1):
            at, doubt = share_of(nodes, i, first, last), self.radius[i]
            doubt += larger(self.sag[max(i, first + 1)], self.sag[min(i + 1, last)])
            if not start + at * (end - start) >= doubt * self.state.design.norm[j]:
                return False
        return True

    cdef Py_ssize_t list_doubtful(self, Nodes nodes) noexcept nogil:
        """Up to the first anchor where a column is surely past its barrier, or too many may be."""
        cdef Py_ssize_t i, j, d, known, count = 0, p = self.state.design.p
        cdef Py_ssize_t most = DOUBTFUL_PER_VOLATILE * self.schur.count + SPARE_DOUBTFUL
        cdef double radius, sag, low, high, margin
        cdef const double* norm = self.state.design.norm
        cdef const double* g
        cdef bint is_past = False
        most += 0 if self.quadratic else self.schur.size  # each then costs less
        for j in range(p):
            self.skipped[j] = norm[j] == 0
        for j in range(self.schur.size):
            if self.schur.members[j].feature >= 0:
                self.skipped[self.schur.members[j].feature] = True
        for d in range(1, self.anchor_count):
            radius, sag, known, g = 0, 0, count, self.table + d * p
            for i in range(self.anchors[d - 1] + 1, self.anchors[d] + 1):
                radius, sag = larger(radius, self.radius[i]), larger(sag, self.sag[i])
            high = self.state.penalty.kink(nodes.at[self.anchors[d - 1]].rho, self.point.eta)
            low = self.state.penalty.kink(nodes.at[self.anchors[d]].rho, self.point.eta)
            for j in range(p):
                margin = smaller(self.margin(j, g[j - p], high), self.margin(j, g[j], low))
                if margin >= (radius + sag) * norm[j] or self.skipped[j]:
                    continue
                if not self.is_clear(nodes, j, d):
                    self.doubtful[count], self.skipped[j] = <int>j, True
                    count, is_past = count + 1, is_past or margin < -self.tols.margin * norm[j]
            if count > most:
                nodes.count = self.anchors[d - 1] + 1
                return known
            if is_past:
                nodes.count = self.anchors[d] + 1
                break
        return count

    cdef int check_doubtful(self, Nodes nodes, Py_ssize_t count) except -1 nogil:
        """Their gradients at every node."""
        cdef Py_ssize_t i, j, c, size = self.schur.size, ld = count
        cdef const double* norm = self.state.design.norm
        cdef double kink, before, margin
        self.state.arena.reserve(&self.columns, count * sizeof(double*))
        self.state.arena.reserve(&self.products, count * (nodes.count + size) * sizeof(double))
        cdef double* g = self.products
        cdef double* crossed = g + count * nodes.count
        for c in range(count):
            self.columns[c] = self.state.design.hold(self.doubtful[c])
        self.state.design.sampled = self.state.design.sampled + count
        self.state.design.tally(count * (size if self.quadratic else nodes.count), 0)
        if self.quadratic:  # g = H theta, but for a constant
            self.state.design.cross_many(
                listed(self.schur.columns, size), listed(self.columns, count), self.point.v, size,
                strided(crossed, size, count),
            )
            memset(g, 0, count * nodes.count * sizeof(double))
            add_inner(sp_inner(
                size, strided(crossed, size, count), nodes.all(nodes.at.theta), NULL, 1, count,
                g, ld,
            ), 1)
        else:
            self.state.design.products_many(
                listed(self.columns, count),
                strided(self.course.residuals, self.course.ld, nodes.count),
                strided(g, ld, nodes.count),
            )
        for c in range(count):
            self.state.design.release(self.columns[c])
            j, before = self.doubtful[c], 0
            for i in range(nodes.count):
                kink = self.state.penalty.kink(nodes.at[i].rho, self.point.eta)
                margin = self.margin(j, self.table[j] + (g[i * ld + c] - g[c]), kink) / norm[j]
                margin += self.tols.newton
                if i and not (margin >= 0 and fabs(before) + margin >= 4 * self.felt * self.sag[i]):
                    nodes.count = i
                    break
                before = margin
        return self.state.poll()

    cdef Py_ssize_t check_outside(self, Nodes nodes, bint segments) except -1 nogil:
        """No other column may reach its barrier. Returns how many nodes were cut for that."""
        cdef Py_ssize_t d, count, doubtful, p = self.state.design.p
        self.choose_anchors(nodes)
        if self.quadratic:
            self.check_anchors(nodes)
        count = nodes.count
        if count < 2:
            return 0
        self.measure(nodes, segments)
        doubtful = self.list_doubtful(nodes)
        if doubtful:
            self.check_doubtful(nodes, doubtful)
        d = 1
        while self.anchors[d] < nodes.count - 1:
            d += 1
        self.forecast.learn(
            self.table + (d - 1) * p, nodes.at[self.anchors[d - 1]].rho, self.table + d * p,
            nodes.at[self.anchors[d]].rho,
        )
        return count - nodes.count
