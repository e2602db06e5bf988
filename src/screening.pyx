"""Safe screening: proves that columns outside the working set stay at zero, without reading them.

With Q the residuals of earlier passes, G = Z'Q, and c the coefficients of a new residual r on Q,

    |z_j'r| <= |G_j c| + |z_j| |r - Q c|.

Only columns whose bound reaches their barrier get a product. Where the design only estimates its
products, the bound has a term for that, and the few columns that remain in doubt are read exactly.
"""

cimport cython
from libc.float cimport FLT_EPSILON, FLT_MIN
from libc.math cimport INFINITY, fabs, pow, sqrt, sqrtf
from libc.string cimport memcpy, memset

from sparsepath._core.kernels cimport SP_BOUND_BLOCK, larger, simd, smaller, sp_bounds
from sparsepath._core.state cimport Member

cdef Py_ssize_t FEW_COLUMNS = 24  # watching this many costs less than screening them
cdef double RIDGE = 1e-11  # keeps c small where residuals are nearly dependent
cdef double FLOAT_ROUNDING = 8 * FLT_EPSILON  # of a bound, per unit of |c|
# The share of the blur, per row, that is rounding and so adds up over the rows of the table.
cdef double SKETCH_ROUNDING = 256 * FLT_EPSILON
cdef double LARGEST_LEVEL = 1e30  # within the range of a float
cdef double STALE_LEVELS = 0.125  # fall of rho after which the barriers are computed afresh
cdef int CURVATURE_TRIES = 4


@cython.final
cdef class Screening:
    def __cinit__(self, State state, bint enabled):
        cdef Py_ssize_t i
        self.state, self.p, self.factor = state, state.design.p, Cholesky()
        self.enabled = enabled and self.p > FEW_COLUMNS and not state.penalty.smooth
        self.curved = not (state.loss.quadratic or state.penalty.convex)
        self.known_a = -1
        # A watched column costs a product at each evaluation, and a curved step has many.
        self.near, self.far = 0.9, 0.85
        if not self.enabled:
            return
        self.stride = (self.p + SP_BOUND_BLOCK - 1) // SP_BOUND_BLOCK * SP_BOUND_BLOCK
        cdef size_t row = self.stride * sizeof(float)
        self.table = <float*>state.arena.take(MOST_RESIDUALS * row)
        self.levels = <float*>memset(state.arena.take(row), 0, row)
        self.candidates = <int*>state.arena.take(self.p * sizeof(int))
        self.factor.reserve(MOST_RESIDUALS)
        self.root_inverse_w = state.arena.doubles(state.n)
        self.scaled = state.arena.doubles(state.n)
        self.rest = state.arena.doubles(state.n)
        for i in range(state.n):
            self.root_inverse_w[i] = sqrt(state.loss.inverse_w[i])
        if self.curved:
            self.v = state.arena.doubles(state.n)
            self.curvature = <float*>state.arena.take(row)
            self.fragility = <float*>state.arena.take(row)
            self.lowered = <float*>memset(state.arena.take(row), 0, row)

    cdef bint usable(self, Py_ssize_t j) noexcept nogil:
        """Whether column j could join the working set."""
        if self.state.held[j] or self.state.design.norm[j] == 0:
            return False
        return self.state.up[j] < INFINITY or self.state.down[j] < INFINITY

    cdef double barrier(self, double a, double rho, double eta) noexcept nogil:
        if a != self.known_a or rho != self.known_rho or eta != self.known_eta:
            self.known_a, self.known_rho, self.known_eta = a, rho, eta
            self.known_barrier = self.state.penalty.barrier(a, rho, eta) if a > 0 else 0
        return self.known_barrier

    cdef double column_barrier(
        self, Py_ssize_t j, double a, double rho, double eta
    ) noexcept nogil:
        """The lower of the two signs' barriers. `a` counts only if the curvature changes."""
        cdef double norm = self.state.design.norm[j]
        rho *= smaller(self.state.up[j], self.state.down[j])
        return self.barrier(a if self.curved else norm * norm, rho, eta)

    cdef void set_level(self, Py_ssize_t j) noexcept nogil:
        cdef double norm = self.state.design.norm[j], level = INFINITY
        cdef double a = self.curvature[j] * self.v_unit * norm * norm if self.curved else 0
        if self.usable(j):
            level = self.column_barrier(j, a, self.rho, self.eta) / (norm * self.unit)
            level = smaller(level, LARGEST_LEVEL)
        self.levels[j] = <float>level

    cdef void set_levels(self, double rho, double eta) noexcept nogil:
        cdef Py_ssize_t j
        self.rho, self.eta = rho, eta
        self.unit = self.state.r_norm + self.state.slack if self.state.slack > 0 else 1
        for j in range(self.p):
            self.set_level(j)

    cdef int survey(self) except -1 nogil:
        """The first pass, at the state's point. Leaves the results in the design."""
        cdef Py_ssize_t j
        cdef bint first = not self.state.design.surveyed
        cdef const double* norm = self.state.design.norm
        if first:
            self.state.design.screened = self.enabled
            self.state.design.survey(self.state.r)
            self.state.design.surveyed = True
            self.state.design.passes = self.state.design.passes + 1
        if first and self.curved and self.state.design.blur != NULL and self.is_evenly_curved():
            for j in range(self.p):
                self.state.design.curvature[j] = self.state.stiffness * norm[j] * norm[j]
        elif self.curved or not first:
            self.state.design.sweep(self.state.r, self.state.v if self.curved else NULL)
            self.state.design.passes = self.state.design.passes + 1
        return 0

    cdef bint is_evenly_curved(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.state.n):
            if self.state.v[i] < (1 - FLOAT_ROUNDING) * self.state.stiffness * self.state.loss.w[i]:
                return False
        return True

    cdef int make_pass(self, const double* r) except -1 nogil:
        self.state.design.estimate(self.p, NULL, r, self.state.v if self.curved else NULL)
        self.state.design.passes = self.state.design.passes + 1
        return self.remember(r)

    cdef int begin(self) except -1 nogil:
        """Start screening at the state's rho, after `survey`."""
        cdef Py_ssize_t j
        for j in range(self.p):
            if not self.enabled or self.state.up[j] == 0 or self.state.down[j] == 0:
                if self.usable(j):
                    self.state.watch(j)
                    self.state.poll()
        if self.enabled:
            if self.state.design.blur == NULL:
                self.remember(self.state.r)
            else:  # the errors of the table's rows cancel only if all are estimates
                self.make_pass(self.state.r)
            self.set_levels(self.state.rho, self.state.eta)
        return 0

    cdef int remember(self, const double* r) except -1 nogil:
        """Add the pass that the design has just made, in place of the oldest."""
        cdef Py_ssize_t i, j, row = self.stored % MOST_RESIDUALS, n = self.state.n
        cdef double size = self.state.loss.norm(r)
        cdef double inverse = 1 / size if size > 0 else 0
        cdef const double* norm = self.state.design.norm
        cdef const double* gradient = self.state.design.gradient
        cdef float* table = self.table + row * self.stride
        if self.stored == row:
            self.residuals[row] = self.state.arena.doubles(n)
            self.rank += 1
        self.stored += 1
        self.spent, self.checks = 0, 0
        for i in range(n):
            self.residuals[row][i] = r[i] * self.root_inverse_w[i] * inverse
        for j in range(self.p):
            table[j] = <float>(gradient[j] * inverse / (norm[j] if norm[j] > 0 else 1))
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
            self.remember_curvature()
        return 0

    cdef void remember_curvature(self) noexcept nogil:
        cdef Py_ssize_t j, count = 0
        cdef double a, norm, total = 0
        memcpy(self.v, self.state.v, self.state.n * sizeof(double))
        self.v_unit = self.state.stiffness
        for j in range(self.p):
            a, norm = self.state.design.curvature[j], self.state.design.norm[j]
            self.curvature[j] = self.fragility[j] = 0
            if norm > 0 and a > FLT_MIN * self.v_unit * norm * norm:
                self.curvature[j] = <float>(a / (self.v_unit * norm * norm))
                self.fragility[j] = <float>smaller(
                    LARGEST_LEVEL, sqrt(self.state.design.quartic[j]) * self.v_unit / a
                )
                total += 1 / self.fragility[j]
                count += 1
        self.typical_fragility = count / total if count else 0

    cdef const float* current_levels(self) noexcept nogil:
        """Levels that allow for the fall in curvature since the last pass, at weights v0.

        For any share s, a_j >= s a0_j - |z_j^2| |(s v0 - v)+| by Cauchy-Schwarz.
        """
        cdef Py_ssize_t i, j, n = self.state.n
        cdef const double* v = self.state.v
        cdef double share, fall, lowest = INFINITY, overall = 0, before = 0
        cdef float best_share = 0, best_fall = 0, kept
        if not self.curved:
            return self.levels
        for i in range(n):
            if self.v[i] > 0:
                lowest = smaller(lowest, v[i] / self.v[i])
            overall += v[i]
            before += self.v[i]
        for j in range(CURVATURE_TRIES):
            share = lowest + (1.2 * overall / before - lowest) * j / (CURVATURE_TRIES - 1)
            for i in range(n):
                self.rest[i] = larger(0, share * self.v[i] - v[i])
            fall = self.state.loss.norm(self.rest) / self.v_unit
            if share - self.typical_fragility * fall > best_share - (
                self.typical_fragility * best_fall
            ):
                best_share, best_fall = <float>share, <float>fall
        cdef float* lowered = self.lowered
        cdef const float* levels = self.levels
        cdef const float* fragility = self.fragility
        for j in range(self.p):
            kept = best_share - fragility[j] * best_fall
            kept = kept if kept > <float>FLT_MIN else <float>FLT_MIN  # infinity times 0 is NaN
            lowered[j] = levels[j] * sqrtf(kept if kept < <float>1 else <float>1)
        return lowered

    cdef Py_ssize_t flag(
        self, const double* r, double rho, double eta, double doubt, double share
    ) noexcept nogil:
        """List the columns whose bound plus `doubt` reaches `share` of their barrier."""
        cdef Py_ssize_t i, n = self.state.n
        cdef double c[MOST_RESIDUALS]
        cdef float narrow[MOST_RESIDUALS]
        cdef const double** residuals = <const double**>self.residuals
        cdef double length = 0, size
        if eta != self.eta or rho > self.rho or 0 < rho < STALE_LEVELS * self.rho:
            self.set_levels(rho, eta)
        if rho != self.rho:
            share *= pow(rho / self.rho, self.state.penalty.elasticity(eta))
        for i in range(n):
            self.scaled[i] = r[i] * self.root_inverse_w[i] / self.unit
        size = sqrt(simd.dot(n, self.scaled, self.scaled))
        simd.products(n, self.rank, residuals, self.scaled, c)
        self.factor.solve(c)
        for i in range(self.rank):
            narrow[i] = <float>c[i]
            length += fabs(c[i])
            c[i] = -c[i]
        simd.combine(n, self.rank, residuals, c, self.scaled, self.rest)
        cdef double radius = sqrt(simd.dot(n, self.rest, self.rest))
        radius += FLOAT_ROUNDING * (length + radius) + doubt / self.unit
        size += SKETCH_ROUNDING * length * (n + 16)
        cdef sp_bounds bounds = sp_bounds(
            self.table, &narrow[0], self.current_levels(), self.state.design.blur, self.p,
            self.stride, self.rank, <float>radius, <float>size,
            <float>(share * (1 - FLOAT_ROUNDING)),
        )
        return simd.reaching(&bounds, self.candidates)

    cdef Py_ssize_t in_doubt(
        self, Py_ssize_t count, const double* r, double rho, double eta, double doubt, double share
    ) noexcept nogil:
        """Keep the candidates whose estimates may reach `share` of their barriers."""
        cdef Py_ssize_t i, j, kept = 0
        cdef double size, r_norm = self.state.loss.norm(r)
        for i in range(count):
            j = self.candidates[i]
            size = (doubt + self.state.design.blur[j] * r_norm) * self.state.design.norm[j]
            size += fabs(self.state.design.gradient[j])
            if size >= share * self.column_barrier(j, self.state.design.curvature[j], rho, eta):
                self.candidates[kept] = <int>j
                kept += 1
        return kept

    cdef int screen(
        self, const double* r, double rho, double eta, double doubt, double share, double lead
    ) except -1 nogil:
        """Watch every column whose gradient at r, plus `doubt`, reaches `share` of its barrier.

        Returns whether there was one. Those within `lead` of it are watched too, and so may be
        others that are near. The curvature is the state's.
        """
        cdef Py_ssize_t i, j
        cdef double size, barrier, norm
        cdef bint urgent = False
        cdef const double* v = self.state.v if self.curved else NULL
        if not self.enabled:
            return False
        cdef Py_ssize_t count = self.flag(r, rho, eta, doubt, share * (1 - lead))
        cdef double cost = self.state.design.cost(count, self.candidates)
        self.checks += 1
        # A new pass pays once this check would cost more than the average, pass included.
        if cost * self.checks > 1 + self.spent and count > FEW_COLUMNS:
            self.make_pass(r)
            if self.curved:
                self.set_levels(rho, eta)
            count = self.flag(r, rho, eta, doubt, share * smaller(self.near, 1 - lead))
        else:
            self.state.design.estimate(count, self.candidates, r, v)
            self.state.design.sampled = self.state.design.sampled + count
            self.spent += cost
        if self.state.design.blur != NULL:
            count = self.in_doubt(count, r, rho, eta, doubt, share * (1 - lead))
            self.state.design.sample(count, self.candidates, r, v)
        for i in range(count):
            j = self.candidates[i]
            norm = self.state.design.norm[j]
            size = fabs(self.state.design.gradient[j]) + doubt * norm
            barrier = share * self.column_barrier(j, self.state.design.curvature[j], rho, eta)
            if size > self.near * barrier and not self.state.held[j]:
                urgent = urgent or size > barrier
                self.state.watch(j)
                self.levels[j] = INFINITY
        return urgent

    cdef int is_clear(self, double doubt) except -1 nogil:
        """Whether the state's point at rho = 0 is valid. Watches nothing if it plainly is not."""
        cdef Py_ssize_t i, j
        if not self.enabled:
            return True
        cdef Py_ssize_t count = min(FEW_COLUMNS, self.flag(self.state.r, 0, self.eta, doubt, 1))
        self.state.design.sample(count, self.candidates, self.state.r, NULL)
        for i in range(count):
            j = self.candidates[i]
            if (self.state.up[j] if self.state.design.gradient[j] < 0 else self.state.down[j]) < (
                INFINITY
            ) and fabs(self.state.design.gradient[j]) > -doubt * self.state.design.norm[j]:
                return False
        return not self.screen(self.state.r, 0, self.eta, doubt, 1, 0)

    cdef void prune(self) noexcept nogil:
        """Stop watching columns that are far from their barriers at the state's point."""
        cdef Py_ssize_t j, slot
        cdef const Member* member
        cdef double barrier
        if not self.enabled:
            return
        for slot in range(self.state.size - 1, self.state.k - 1, -1):
            member = &self.state.members[slot]
            j = member.feature
            barrier = self.column_barrier(j, self.state.a[slot], self.state.rho, self.state.eta)
            if fabs(self.state.g[slot]) < self.far * barrier:
                self.state.forget(slot)
                self.set_level(j)
