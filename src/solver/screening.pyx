"""Safe screening: proves that columns outside the working set stay at zero, without reading them.

With Q the residuals of earlier passes, G = Z'Q, and c the coefficients of a new residual r on Q,

    |z_j'r| <= |G_j c| + |z_j| |r - Q c|.

The same holds for the norm of a group's gradient, with its reach for |z_j|.

Only columns whose bound reaches their barrier get a product. Where the design only estimates its
products, the bound has a term for that, and the few columns that remain in doubt are read exactly.
"""

cimport cython
from libc.float cimport DBL_MIN, FLT_EPSILON
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy, memset

from sparsepath._core.kernels cimport SP_BOUND_BLOCK, larger, simd, smaller
from sparsepath._core.shortlist cimport make_shortlist
from sparsepath._core.state cimport State
from sparsepath._core.working_set cimport WorkingColumn

cdef Py_ssize_t FEW_COLUMNS = 24  # watching this many costs less than screening them
cdef double RIDGE = 1e-11  # keeps c small where residuals are nearly dependent
cdef double FLOAT_ROUNDING = 8 * FLT_EPSILON  # of a bound, per unit of |c|
cdef float ONE = 1


@cython.final
cdef class Screening(Component):
    def __cinit__(self, State state, bint enabled):
        cdef Py_ssize_t i
        self.attach(state)
        self.p, self.factor = state.design.p, Cholesky()
        self.enabled = enabled and self.p > FEW_COLUMNS and not state.penalty.smooth
        self.barriers = Barriers(state)
        self.curved = self.barriers.curved
        # A watched column costs a product at each evaluation, and a curved step has many.
        self.near, self.far = 0.9, 0.85
        if not self.enabled:
            return
        self.stride = (self.p + SP_BOUND_BLOCK - 1) // SP_BOUND_BLOCK * SP_BOUND_BLOCK
        cdef size_t row = self.stride * sizeof(float)
        self.table = <float*>state.arena.take(SP_MOST_RANK * row)
        self.barriers.allocate(self.stride)
        self.candidates = <int*>state.arena.take(self.p * sizeof(int))
        if state.design.has_plural:
            self.by_group = <float*>state.arena.doubles(self.stride // 2)
        elif not self.curved:  # otherwise the levels change at every check
            self.shortlist = make_shortlist(state.arena, state.n, self.p)
        self.factor.reserve(SP_MOST_RANK)
        self.root_inverse_w = state.arena.doubles(state.n)
        self.scaled = state.arena.doubles(state.n)
        self.rest = state.arena.doubles(state.n)
        for i in range(state.n):
            self.root_inverse_w[i] = sqrt(state.loss.inverse_w[i])

    cdef int survey(self) except -1 nogil:
        """The first pass, at the state's point. Leaves the results in the design."""
        cdef Py_ssize_t j
        cdef bint first = not self.state.design.surveyed
        cdef const double* norm = self.state.design.norm
        if first:
            self.state.design.screened = self.enabled
            self.state.design.survey(self.point.r)
            self.state.design.surveyed = True
            self.state.design.passes = self.state.design.passes + 1
        cdef bint sketched = self.state.design.error_bound != NULL
        if first and self.curved and sketched and self.is_evenly_curved():
            for j in range(self.p):
                self.state.design.curvature[j] = self.tols.max_loss_curvature * norm[j] * norm[j]
        elif self.curved or not first:
            self.state.design.sweep(self.point.r, self.point.v if self.curved else NULL)
            self.state.design.passes = self.state.design.passes + 1
        return 0

    cdef bint is_evenly_curved(self) noexcept nogil:
        cdef Py_ssize_t i
        cdef double least = (1 - FLOAT_ROUNDING) * self.tols.max_loss_curvature
        for i in range(self.state.n):
            if self.point.v[i] < least * self.state.loss.w[i]:
                return False
        return self.state.loss.has_root()

    cdef int make_pass(self, const double* r) except -1 nogil:
        self.state.design.estimate(self.p, NULL, r, self.point.v if self.curved else NULL)
        self.state.design.passes = self.state.design.passes + 1
        return self.remember(r)

    cdef int begin(self) except -1 nogil:
        """Start screening at the state's rho, after `survey`."""
        cdef Py_ssize_t j
        for j in range(self.p):
            if not self.enabled or self.working.up[j] == 0 or self.working.down[j] == 0:
                if self.barriers.usable(j):
                    self.state.watch(j)
                    self.state.poll()
        if self.enabled:
            if self.state.design.error_bound == NULL:
                self.remember(self.point.r)
            else:  # the errors of the table's rows cancel only if all are estimates
                self.make_pass(self.point.r)
            self.barriers.set_all(self.point.rho, self.point.eta)
        return 0

    cdef int remember(self, const double* r) except -1 nogil:
        """Add the pass that the design has just made, in place of the oldest."""
        cdef Py_ssize_t i, j, row = self.stored % SP_MOST_RANK, n = self.state.n
        cdef double size = self.state.loss.norm(r)
        cdef double inverse = 1 / size if size > 0 else 0
        cdef const double* norm = self.state.design.reach
        cdef const double* gradient = self.state.design.gradient
        cdef float* table = self.table + row * self.stride
        if self.stored == row:
            self.residuals[row] = self.state.arena.doubles(n)
            self.rank += 1
        self.stored += 1
        self.spent, self.checks, self.listed_version = 0, 0, -1
        for i in range(n):
            self.residuals[row][i] = r[i] * self.root_inverse_w[i] * inverse
        for j in range(self.p):
            table[j] = <float>(gradient[j] * inverse / larger(norm[j], DBL_MIN))
        memset(table + self.p, 0, (self.stride - self.p) * sizeof(float))
        simd.products(
            n, self.rank, <const double**>self.residuals, self.residuals[row], self.overlap[row]
        )
        self.factor.size = 0
        for i in range(self.rank):
            self.overlap[i][row] = self.overlap[row][i]
        for i in range(self.rank):
            memcpy(self.factor.row(i), self.overlap[i], (i + 1) * sizeof(double))
            self.factor.accept(larger(0, self.factor.border()) + RIDGE)
        if self.curved:
            self.barriers.remember_curvature()
        return 0

    cdef void combine_groups(self, sp_bounds* bounds) noexcept nogil:
        """Make the bounds those of groups, with a table of one row."""
        cdef Py_ssize_t i, j, end
        cdef float* out = <float*>memset(self.by_group, 0, self.p * sizeof(float))
        cdef const float* row
        cdef float c
        cdef double total
        for i in range(self.rank):
            row, c = self.table + i * self.stride, bounds.c[i]
            for j in range(self.p):
                out[j] += c * row[j]
        j = 0
        while j < self.p:
            end, total = j + self.state.design.groups[j].size, 0
            for i in range(j, end):
                total += <double>out[i] * out[i]
            out[j], j = <float>sqrt(total), end
        bounds.table, bounds.c, bounds.rank = out, &ONE, 1

    cdef Py_ssize_t flag(
        self, const double* r, double rho, double eta, double doubt, double share
    ) noexcept nogil:
        """List the columns whose bound plus `doubt` reaches `share` of their barrier."""
        cdef Py_ssize_t i, n = self.state.n
        cdef double c[SP_MOST_RANK]
        cdef float narrow[SP_MOST_RANK]
        cdef const double** residuals = <const double**>self.residuals
        cdef double length = 0, size
        share *= self.barriers.share_at(rho, eta)
        cdef double per_unit = 1 / self.barriers.unit
        for i in range(n):
            self.scaled[i] = r[i] * self.root_inverse_w[i] * per_unit
        size = sqrt(simd.dot(n, self.scaled, self.scaled))
        simd.products(n, self.rank, residuals, self.scaled, c)
        self.factor.solve(c)
        for i in range(self.rank):
            narrow[i] = <float>c[i]
            length += fabs(c[i])
            c[i] = -c[i]
        simd.combine(n, self.rank, residuals, c, self.scaled, self.rest)
        cdef double radius = sqrt(simd.dot(n, self.rest, self.rest))
        radius += FLOAT_ROUNDING * (length + radius) + doubt * per_unit
        # This share of the error bound is rounding, and so adds up over the rows of the table.
        size += 256 * self.state.design.error_rounding * length
        cdef sp_bounds bounds = sp_bounds(
            self.table, &narrow[0], self.barriers.current(), self.state.design.error_bound, self.p,
            self.stride, self.rank, <float>radius, <float>size,
            <float>(share * (1 - FLOAT_ROUNDING)),
        )
        if self.by_group != NULL:
            self.combine_groups(&bounds)
        if self.shortlist is None:
            return simd.reaching(&bounds, self.candidates)
        if self.listed_version != self.barriers.version:
            self.listed_version = self.barriers.version
            self.shortlist.clear()
        return self.shortlist.reaching(
            bounds, self.scaled, doubt * per_unit, self.tols.max_penalty_gradient * per_unit,
            self.candidates
        )

    cdef Py_ssize_t in_doubt(
        self, Py_ssize_t count, const double* r, double rho, double eta, double doubt, double share
    ) noexcept nogil:
        """Keep the candidates whose estimates may reach `share` of their barriers."""
        cdef Py_ssize_t i, j, kept = 0
        cdef double a, size, r_norm = self.state.loss.norm(r)
        cdef const double* norm = self.state.design.reach
        cdef const float* error_bound = self.state.design.error_bound
        cdef const float* levels = self.barriers.levels
        cdef double per_level = share * self.barriers.share_at(rho, eta) * (1 - FLOAT_ROUNDING)
        per_level *= self.barriers.unit
        for i in range(count):
            j = self.candidates[i]
            size = fabs(self.state.design.slope(j)) + (doubt + error_bound[j] * r_norm) * norm[j]
            self.candidates[kept] = <int>j
            if self.curved:
                a = self.barriers.least_curvature(j)
                kept += size >= share * self.barriers.of_column(j, a, rho, eta)
            else:
                kept += size >= per_level * levels[j] * norm[j]
        return kept

    cdef int screen(
        self, const double* r, double rho, double eta, double doubt, double share, double lead
    ) except -1 nogil:
        """Watch every column whose gradient at r, plus `doubt`, reaches `share` of its barrier.

        Returns whether there was one. Those within `lead` of it are watched too, and so may be
        others that are near. The curvature is the state's.
        """
        cdef Py_ssize_t i, j
        cdef double size, barrier
        cdef bint urgent = False
        cdef const double* v = self.point.v if self.curved else NULL
        if not self.enabled:
            return False
        cdef Py_ssize_t count = self.flag(r, rho, eta, doubt, share * (1 - lead))
        cdef double cost = self.state.design.cost(count, self.candidates)
        self.checks += 1
        # A new pass pays once this check would cost more than the average, pass included.
        if cost * self.checks > 1 + self.spent and count > FEW_COLUMNS:
            self.make_pass(r)
            if self.curved:
                self.barriers.set_all(rho, eta)
            count = self.flag(r, rho, eta, doubt, share * smaller(self.near, 1 - lead))
        else:
            self.state.design.estimate(count, self.candidates, r, v)
            self.state.design.sampled = self.state.design.sampled + count
            self.spent += cost
        if self.state.design.error_bound != NULL:
            count = self.in_doubt(count, r, rho, eta, doubt, share * (1 - lead))
            self.state.design.sample(count, self.candidates, r, v)
        for i in range(count):
            j = self.candidates[i]
            size = fabs(self.state.design.slope(j)) + doubt * self.state.design.reach[j]
            barrier = share * self.barriers.of_column(j, self.barriers.least_curvature(j), rho, eta)
            if self.curved and size > self.near * barrier and not self.state.design.is_plain(j):
                barrier = self.barriers.of_column(j, self.barriers.line_curvature(j), rho, eta)
                barrier *= share
            if size > self.near * barrier and not self.working.held[j]:
                urgent = urgent or size > barrier
                self.watch(j)
        return urgent

    cdef int is_clear(self, double doubt) except -1 nogil:
        """Whether the state's point at rho = 0 is valid. Watches nothing if it plainly is not."""
        cdef Py_ssize_t i, j
        cdef double g, factor
        if not self.enabled:
            return True
        cdef Py_ssize_t count = self.flag(self.point.r, 0, self.point.eta, doubt, 1)
        count = min(count, FEW_COLUMNS)
        self.state.design.sample(count, self.candidates, self.point.r, NULL)
        for i in range(count):
            j = self.candidates[i]
            g = self.state.design.slope(j)
            factor = self.working.up[j] if g < 0 else self.working.down[j]
            if factor < INFINITY and fabs(g) > -doubt * self.state.design.reach[j]:
                return False
        return not self.screen(self.point.r, 0, self.point.eta, doubt, 1, 0)

    cdef bint is_idle(self) noexcept nogil:
        """Whether every column that could enter is watched."""
        cdef Py_ssize_t j
        for j in range(self.p if self.enabled else 0):
            if self.barriers.usable(j):
                return False
        return True

    cdef Py_ssize_t watch(self, Py_ssize_t j) except -1 nogil:
        if self.enabled:
            self.barriers.levels[j] = INFINITY
        return self.state.watch(j)

    cdef void forget(self, Py_ssize_t slot) noexcept nogil:
        """Leave a watched column to the bounds, if there are any, and it has a barrier."""
        cdef Py_ssize_t j = self.working.members[slot].feature
        if self.working.members[slot].rest:
            return
        if self.enabled and self.working.up[j] > 0 and self.working.down[j] > 0:
            self.state.forget(slot)
            self.barriers.set_range(j, j + 1)
            if self.shortlist is not None:
                self.shortlist.add(<int>j)

    cdef int prune(self) except -1 nogil:
        """Stop watching columns that are far from their barriers at the state's point.

        Once few columns are left at zero, watch them all for good, so that steps see every event.
        """
        cdef Py_ssize_t j, slot, known = self.working.size
        cdef const WorkingColumn* member
        cdef double barrier, rho = self.point.rho
        if not self.enabled:
            return 0
        if self.p - self.working.k <= FEW_COLUMNS:
            for j in range(self.p):
                if self.barriers.usable(j):
                    self.state.watch(j)
            self.state.gradients(known, self.working.size)
            self.enabled = False
            return 0
        for slot in range(self.working.size - 1, self.working.k - 1, -1):
            member = &self.working.members[slot]
            if not member.size:
                continue
            j = member.feature
            barrier = self.barriers.of_column(j, self.point.a[slot], rho, self.point.eta)
            if fabs(self.point.line(slot).g) < self.far * barrier:
                self.forget(slot)
        return 0
