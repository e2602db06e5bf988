"""A Markov chain over supports, by adds, drops and swaps, that visits each by its probability.

Each member has one of a few prior scales, whose shares among the columns are Dirichlet. Moves are
Gibbs steps of the quadratic model; for other losses they are proposals, which the true evidence
accepts or rejects. The numbers that drive the chain are one fixed sequence.
"""

cimport cython
from libc.math cimport INFINITY, exp, fabs, log

from sparsepath._core.kernels cimport larger, smaller

cdef double CONCENTRATION = 1.0 / SCALES  # so that the prior on supports is the beta-binomial
cdef double LARGEST_EXPONENT = 600
cdef double LEARNING = 0.2  # the weight of the latest move in `refusal`
cdef int RESCALING = 4  # one sweep in so many lets members change their scales
cdef double RARE = 0.01  # a column with less chance is visited in one sweep of RARE_PERIOD
cdef int RARE_PERIOD = 8
# In z^2. A member is swapped if some column has so large a gain, with those this near to it.
cdef double FIRM = 14, WINDOW = 14
cdef double VISIT_WORK = 110, MOVE_WORK = 0.3, SCAN_WORK = 2


@cython.final
cdef class SupportWalk:
    def __cinit__(self, Slab slab, double columns, Py_ssize_t largest, boosts):
        """The prior odds of each scale are multiplied by its entry in `boosts`."""
        cdef Submodel model = slab.model
        cdef Py_ssize_t j, m = model.pool
        self.model, self.slab, self.support = model, slab, QuadraticModel(model)
        self.offers, self.columns, self.largest = Offers(self.support), columns, largest
        self.checks = slab.has_signs or not model.loss.quadratic
        self.scale = <int*>model.arena.take(m * sizeof(int))
        self.period = <int*>model.arena.take(m * sizeof(int))
        self.rivals = <Py_ssize_t*>model.arena.take(m * sizeof(Py_ssize_t))
        self.chance, self.seen = model.arena.doubles(m), model.arena.doubles(m)
        self.totals, self.refusal = model.arena.doubles(m), model.arena.doubles(m)
        self.correction, self.weights = model.arena.doubles(m), model.arena.doubles(m + SCALES)
        for j in range(m):
            self.period[j] = model.factors[j] > 0 and model.design.group_size(j) > 0
        for j in range(SCALES):
            self.boost[j] = boosts[j]

    cdef double uniform(self) noexcept nogil:
        """SplitMix64, in (0, 1)."""
        self.sequence += 0x9E3779B97F4A7C15ULL
        cdef uint64_t x = self.sequence
        x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9ULL
        x = (x ^ (x >> 27)) * 0x94D049BB133111EBULL
        return (((x ^ (x >> 31)) >> 12) + 0.5) / 4503599627370496.0

    cdef Py_ssize_t choose(self, Py_ssize_t count, double total) noexcept nogil:
        """One of the `weights`."""
        cdef Py_ssize_t i
        total *= self.uniform()
        for i in range(count - 1):
            total -= self.weights[i]
            if total < 0:
                return i
        return count - 1

    cdef Py_ssize_t dimension(self, Py_ssize_t j) noexcept nogil:
        return self.model.design.group_size(j) + self.model.hidden(j)

    cdef int join(self, Py_ssize_t j, int scale) except -1 nogil:
        cdef Py_ssize_t i
        self.scale[j], self.counts[scale] = scale, self.counts[scale] + 1
        self.groups, self.dimensions = self.groups + 1, self.dimensions + self.dimension(j)
        for i in range(j, j + self.model.design.group_size(j)):
            self.support.add(i, self.slab.unit[j] * self.slab.share[scale])
        return 0

    cdef int leave(self, Py_ssize_t j) except -1 nogil:
        cdef Py_ssize_t i
        self.counts[self.scale[j]] -= 1
        self.groups, self.dimensions = self.groups - 1, self.dimensions - self.dimension(j)
        for i in range(j, j + self.model.design.group_size(j)):
            self.support.remove(self.support.slot[i])
        return 0

    cdef double refit(self) except? -1 nogil:
        """The true evidence of the current support."""
        cdef long before = self.slab.evaluations
        cdef double k = self.support.k, n = self.model.loss.n
        cdef double value = self.slab.fit(self.support, self.correction)
        cdef double each = k * (k * k / 40 + 4 * k + 20)
        if self.model.table == NULL:
            each += n * (10 + k / 3 + k * k / 20)
        self.work += (self.slab.evaluations - before) * each
        return value

    cdef int move(
        self, Py_ssize_t old, Py_ssize_t new, int scale, double expected
    ) except -1 nogil:
        """One group leaves and one joins; either may be -1. Returns whether the move stands.

        `expected` is the change of the log evidence by which it was proposed.
        """
        cdef Py_ssize_t i, j
        cdef int before = self.scale[old] if old >= 0 else 0
        cdef double value
        if old >= 0:
            self.leave(old)
        if new >= 0:
            self.join(new, scale)
        i = self.model.design.group_size(max(old, new))
        self.moves += i
        i *= self.support.k + 8
        self.work += MOVE_WORK * i * (self.support.pool + self.support.k + 30)
        if not self.checks:
            return True
        value = self.refit()
        self.misses += smaller(fabs(value - self.evidence - expected), 1)
        self.checked += 1
        if value - self.evidence - expected > log(self.uniform()):
            self.evidence = value
            for i in range(self.support.k):
                j = self.support.members[i]
                self.correction[j] = self.model.theta[i] - self.support.theta[i]
            return True
        if new >= 0:
            self.leave(new)
        if old >= 0:
            self.join(old, before)
        return False

    cdef int visit(self, Py_ssize_t j) except -1 nogil:
        """Decide anew whether a group is a member, and with which scale."""
        cdef Py_ssize_t slot = self.support.slot[j]
        cdef Py_ssize_t others = self.groups - (slot >= 0)
        cdef int c, own = self.scale[j] if slot >= 0 else -1
        cdef double factors[SCALES]
        cdef double total = 0, top = 0, objective = self.offers.leave_out(j)
        self.offers.consider(j)
        self.seen[j] += 1
        self.work += VISIT_WORK * self.offers.size * (1 + (self.offers.size - 1) / 4.0)
        if self.dimensions + (slot < 0) * self.dimension(j) > self.largest:
            self.chance[j] += slot >= 0
            return 0
        for c in range(SCALES):
            factors[c] = self.slab.log_factor(self.offers, c, objective)
            top = larger(top, factors[c])
        for c in range(SCALES):
            self.weights[c] = (self.counts[c] - (c == own) + CONCENTRATION) * self.boost[c]
            self.weights[c] *= exp(factors[c] - top)
            total += self.weights[c]
        cdef double absent = (self.columns - others) * exp(-smaller(top, LARGEST_EXPONENT))
        cdef double chance = total / (total + absent)
        cdef bint proposed = self.uniform() < chance
        if proposed and (slot < 0 or self.sweeps % RESCALING == 0):
            c = <int>self.choose(SCALES, total)
            if slot < 0:
                self.move(-1, j, c, factors[c])
            elif c != own:
                self.move(j, j, c, factors[c] - factors[own])
        elif not proposed and slot >= 0:
            self.move(j, -1, 0, -factors[own])
        # chance - proposed has mean 0. It cancels the noise of a move that stands, and only that.
        cdef bint is_member = self.support.slot[j] >= 0
        self.chance[j] += is_member + (chance - proposed) * (1 - self.refusal[j])
        if proposed != (slot >= 0):
            self.refusal[j] += LEARNING * ((is_member != proposed) - self.refusal[j])
        return 0

    cdef Py_ssize_t member(self, Py_ssize_t index) noexcept nogil:
        """The first column of one of the penalized groups."""
        cdef Py_ssize_t slot = self.model.free + (index if self.model.widest == 1 else -1)
        while self.model.widest > 1 and index >= 0:
            slot += 1
            index -= self.model.design.group_size(self.support.members[slot]) > 0
        return self.support.members[slot]

    cdef int swap(self, Py_ssize_t old) except -1 nogil:
        """Decide anew which group has a place. The rivals depend on the other members alone."""
        cdef Py_ssize_t i, j, count = 0, own = -1
        cdef Py_ssize_t room = self.largest - self.dimensions + self.dimension(old)
        cdef int scale = self.scale[old]
        cdef double best = 0, total = 0, objective = self.offers.leave_out(old)
        cdef double phi = self.slab.dispersion(objective), mine
        for j in range(self.model.design.p):
            self.weights[j] = -INFINITY
            if (self.support.slot[j] < 0 or j == old) and 0 < self.dimension(j) <= room:
                self.offers.consider(j)
                if self.offers.single.pull > 0 or not self.model.positive[j]:
                    self.weights[j] = self.offers.square(self.slab.unit[j] * self.slab.share[scale])
                    self.weights[j] -= (self.dimension(j) - 1) * phi
                    best = larger(best, self.weights[j])
        self.work += (SCAN_WORK if self.model.widest == 1 else VISIT_WORK) * self.support.pool
        if best < FIRM * phi or self.weights[old] < best - WINDOW * phi:
            return 0
        for j in range(self.model.design.p):
            if self.weights[j] >= best - WINDOW * phi:
                own, self.rivals[count], count = count if j == old else own, j, count + 1
        if count < 2:
            return 0
        best = -INFINITY
        for i in range(count):
            self.offers.consider(self.rivals[i])
            self.weights[i] = self.slab.log_factor(self.offers, scale, objective)
            best = larger(best, self.weights[i])
        mine = self.weights[own]
        for i in range(count):
            self.weights[i] = exp(self.weights[i] - best)
            total += self.weights[i]
        self.work += VISIT_WORK * count / SCALES
        i = self.choose(count, total)
        if i != own:
            self.move(old, self.rivals[i], scale, log(self.weights[i]) + best - mine)
        return 0

    cdef int sweep(self) except -1 nogil:
        cdef Py_ssize_t j, size
        self.sweeps += 1
        for j in range(self.model.design.p):
            if self.period[j] and (self.sweeps + j) % self.period[j] == 0:
                self.visit(j)
        size = self.groups
        for _ in range(size):
            self.swap(self.member(<Py_ssize_t>(size * self.uniform())))
        self.model.spend(<double>VISIT_WORK * (size + 10) * self.support.pool)
        if self.moves > 200 + 20 * self.support.k:
            self.moves = 0
            self.support.rebuild()
        return 0

    cdef int settle(self) except -1 nogil:
        """Leave the submodel at the current support's mode. False if there is none."""
        cdef Py_ssize_t i
        cdef double value = self.refit()
        if value == -INFINITY:
            return False
        self.evidence = value
        for i in range(self.support.k):
            self.correction[self.support.members[i]] = self.model.theta[i] - self.support.theta[i]
        return True

    cdef void remember(self) noexcept nogil:
        """Count the submodel's coefficients towards the next centre."""
        cdef Py_ssize_t i
        self.remembered += 1
        for i in range(self.model.k):
            self.totals[self.model.members[i]] += self.model.theta[i]

    cdef int centre(self) except -1 nogil:
        """Expand the loss about the mean of what was remembered, which then counts for half."""
        cdef Py_ssize_t j
        if not self.remembered:
            return 0
        self.model.k = 0
        for j in range(self.support.pool):
            if self.totals[j]:
                self.model.add(j, self.totals[j] / self.remembered)
            self.correction[j], self.totals[j] = 0, self.totals[j] / 2
        self.remembered /= 2
        self.support.expand()
        return self.settle()

    cdef void ration(self) noexcept nogil:
        """From now on, visit the columns seldom that have had little chance."""
        cdef Py_ssize_t j
        cdef bint is_rare
        for j in range(self.model.design.p):
            if self.period[j]:
                is_rare = self.chance[j] < RARE * self.seen[j] and self.support.slot[j] < 0
                self.period[j] = RARE_PERIOD if is_rare else 1
            self.chance[j] = self.seen[j] = 0
