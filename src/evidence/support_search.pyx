"""The search for the support of best evidence: the path's own, then steps away from the best."""

cimport cython
from libc.math cimport INFINITY, M_PI, exp, fabs, log, sqrt
from libc.string cimport memcpy

from sparsepath._core.kernels cimport clip, larger, simd, smaller
from sparsepath._core.memory cimport address
from sparsepath._core.prior cimport Coefficients, make_prior

cdef int PATIENCE = 6  # steps without a new best, after which a walk ends
cdef double HOPELESS = 10  # so does a support that cannot come this close to the best
cdef int MOST_MOVES = 100  # of one walk
cdef Py_ssize_t STRIDE = 16  # a support of size q moves by 1 + q / STRIDE coefficients at a time
cdef double ROUGH = 0.03, FINE = 1e-9  # tolerances of a candidate's refit, and of the winner's
cdef double DISAPPOINTING = 0.5  # a winner that loses this much had not settled: search finely
cdef double TIE = 1e-7  # scores this close are equal, and the first found stays
cdef double NEW_DIRECTION = 1e-6  # share of a column's curvature that the members must leave
cdef double TRUSTED = 1e-5  # a least-squares deviance below this share of the first may be rounding
cdef double PROBE = 0.02  # in log(rho), for differences of EB
cdef double FARTHEST = 1  # in log(rho), of one step towards the minimum of EB
cdef int MOST_PROBES = 4
cdef double LARGE_EFFECT = 2.5  # on the link, per standard deviation: a weakly informative scale
cdef double TEMPERING = 2  # of rho, in one step; a longer one may throw a member out


@cython.final
cdef class Search:
    def __cinit__(self, Laplace laplace, family, etas, size_cost):
        """The caller keeps both arrays alive."""
        cdef Submodel model = laplace.model
        cdef Saved* saved
        self.model, self.laplace, self.refit, self.family = model, laplace, Refit(laplace), family
        self.etas, self.size_cost = <const double*>address(etas), <const double*>address(size_cost)
        # A linear penalty adds no curvature, so one factor can serve both.
        laplace.prior = make_prior(family, self.etas[0])
        self.plain = laplace.factor if laplace.prior.penalty.linear else Subfactor(model)
        self.largest = len(size_cost) - 1
        self.record = model.arena.doubles(self.largest + 1)
        self.merit, self.entry = model.arena.doubles(model.pool), model.arena.doubles(model.pool)
        for i in range(2):
            saved = &self.walker if i else &self.best
            saved.theta = model.arena.doubles(model.pool)
            saved.members = <Py_ssize_t*>model.arena.take(model.pool * sizeof(Py_ssize_t))

    cdef int use(self, double eta) except -1 nogil:
        if eta != self.laplace.prior.eta:
            with gil:
                self.laplace.prior = make_prior(self.family, eta)
        return 0

    cdef void save(self, Saved* saved, double score) noexcept nogil:
        saved.score, saved.k = score, self.model.k
        saved.rho, saved.eta = self.laplace.rho, self.laplace.prior.eta
        memcpy(saved.members, self.model.members, saved.k * sizeof(Py_ssize_t))
        memcpy(saved.theta, self.model.theta, saved.k * sizeof(double))

    cdef int restore(self, const Saved* saved) except -1 nogil:
        cdef Py_ssize_t i
        self.model.k, self.laplace.rho = 0, saved.rho
        for i in range(saved.k):
            self.model.add(saved.members[i], saved.theta[i])
        self.model.evaluate()
        return self.use(saved.eta)

    cdef double floor(self) except? -1 nogil:
        """A score that the evaluated support cannot beat: no prior raises the best likelihood."""
        cdef Py_ssize_t k = self.model.k
        cdef double least = 0, spare = self.model.loss.total_weight - self.model.free
        cdef const double* x
        if not self.model.loss.floored:
            return -INFINITY
        if self.model.loss.quadratic and self.plain.update(NULL):
            x = self.plain.whitened_gradient()
            least = larger(0, (1 - TRUSTED) * self.model.deviance - simd.dot(k, x, x))
        if self.laplace.dispersed:
            least = spare * (1 + log(2 * M_PI * (least + self.laplace.resolution) / spare))
        return least / 2 + self.flat + self.size_cost[k - self.model.free]

    cdef double score(self) except? -1 nogil:
        """Refit the evaluated support, and keep it if it is the best so far."""
        self.refit.first_level()
        if not self.refit.run(self.tolerance, True):
            return INFINITY
        cdef Py_ssize_t q = self.model.k - self.model.free
        cdef double score = self.laplace.evidence() + self.size_cost[q]
        self.record[q] = smaller(self.record[q], score)
        if score < self.best.score - TIE:
            self.save(&self.best, score)
        return score

    cdef bint same_support(self, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
        cdef Py_ssize_t i = self.model.indptr[a], i_end = self.model.indptr[a + 1]
        cdef Py_ssize_t j = self.model.indptr[b], j_end = self.model.indptr[b + 1]
        cdef const double* values = self.model.values
        while i < i_end or j < j_end:
            if i < i_end and values[i] == 0:
                i += 1
            elif j < j_end and values[j] == 0:
                j += 1
            elif i == i_end or j == j_end or self.model.indices[i] != self.model.indices[j]:
                return False
            else:
                i, j = i + 1, j + 1
        return True

    cdef int scan(self) except -1 nogil:
        """Score the null model, then each support of the path from its last point."""
        cdef Py_ssize_t point, q, passed = 0, last = self.model.points - 1
        self.model.load(0)
        self.model.k = self.model.free
        self.model.evaluate()
        self.flat = -INFINITY
        if self.score() < INFINITY:
            self.flat = (self.laplace.log_det - self.model.k * log(2 * M_PI)) / 2
            if self.laplace.dispersed:
                self.flat = self.laplace.log_det / 2
            elif not self.model.loss.quadratic:  # a better fit may flatten the loss
                self.flat = smaller(0, self.flat)
        for point in range(last + 1):
            if point < last and self.same_support(point, point + 1) and (
                point or self.etas[0] == self.etas[last]
            ):
                continue
            self.model.load(point)
            q, passed = self.model.k - self.model.free, passed + 1
            if not 0 < q <= self.largest or (passed <= q // STRIDE * 2 and point < last):
                continue
            passed = 0
            self.use(self.etas[point])
            self.model.evaluate()
            if not self.laplace.prior.penalty.smooth and self.floor() < self.best.score:
                self.score()
        return 0

    cdef int drop(self, Py_ssize_t count, Py_ssize_t spared) except -1 nogil:
        """Remove the members of least Wald statistic. False if `spared` is the weakest."""
        cdef Py_ssize_t i, weakest, free = self.model.free
        if self.model.k == free or not self.plain.update(NULL):
            return False
        for i in range(free, self.model.k):
            self.merit[i] = self.model.theta[i] ** 2 / self.plain.inverse_diagonal(i)
        for _ in range(min(count, self.model.k - free)):
            weakest = free
            for i in range(free, self.model.k):
                if self.merit[i] < self.merit[weakest]:
                    weakest = i
            if self.model.members[weakest] == spared:
                return False
            if count == 1:  # let the others take its share
                for i in range(self.model.k):
                    self.entry[i] = i == weakest
                self.plain.cholesky.solve(self.entry)
                self.shift(-self.model.theta[weakest] / self.entry[weakest], self.entry)
            self.model.remove(weakest)
            for i in range(weakest, self.model.k):
                self.merit[i] = self.merit[i + 1]
        self.model.evaluate()
        return True

    cdef void shift(self, double length, const double* direction) noexcept nogil:
        """theta += length * direction, in the members that keep their sign by it."""
        cdef Py_ssize_t i
        cdef double moved
        for i in range(self.model.k):
            moved = self.model.theta[i] + length * direction[i]
            if moved * self.model.theta[i] > 0:
                self.model.theta[i] = moved

    cdef Py_ssize_t grow(self, Py_ssize_t count) except -2 nogil:
        """Add the pool's columns of greatest score statistic. Returns the last, or -1."""
        cdef Py_ssize_t i, j, strongest, added = -1, k = self.model.k
        cdef double g, own, pivot
        if not self.plain.update(NULL):
            return -1
        cdef double* row = self.plain.cholesky.row(k)
        cdef const double* pull = self.plain.whitened_gradient()
        cdef const double* gradient = self.model.gradients()
        for j in range(self.model.pool):
            self.merit[j] = 1
        for i in range(k):
            self.merit[self.model.members[i]] = 0
        for j in range(self.model.pool):
            if self.merit[j] > 0:
                self.model.couple(k, j, row)
                own, pivot = row[k], self.plain.cholesky.border()
                g = gradient[j] - simd.dot(k, row, pull)
                self.merit[j], self.entry[j] = g * g / pivot, -g / pivot
                if not pivot > NEW_DIRECTION * own or (self.model.positive[j] and g > 0):
                    self.merit[j] = 0
        for _ in range(min(count, self.largest - (k - self.model.free))):
            strongest = 0
            for j in range(self.model.pool):
                if self.merit[j] > self.merit[strongest] * (1 + TIE):
                    strongest = j
            if not self.merit[strongest] > 0:
                break
            added, self.merit[strongest] = strongest, 0
            if count == 1:  # let the others make room
                self.model.couple(k, added, row)
                self.plain.cholesky.solve(row)
                self.shift(-self.entry[added], row)
            self.model.add(added, self.entry[added])
        self.model.evaluate()
        return added

    cdef int backward(self, bint patient) except -1 nogil:
        """Drop from the best support: in strides while there is hope, or singly while it pays."""
        cdef double score
        self.restore(&self.best)
        for _ in range(MOST_MOVES):
            if not self.drop(1 + patient * (self.model.k - self.model.free) // STRIDE, -1):
                break
            score = self.score()
            if score > self.best.score + patient * HOPELESS:
                break
        return 0

    cdef int forward(self) except -1 nogil:
        """Floating selection: add, then drop whenever that beats every support of its size."""
        cdef Py_ssize_t q, added, idle = 0
        cdef double record, before = self.best.score
        self.restore(&self.best)
        for _ in range(MOST_MOVES):
            q = self.model.k - self.model.free
            if idle >= PATIENCE or q == self.largest:
                break
            added = self.grow(1 + q // STRIDE)
            if added < 0 or self.floor() > self.best.score + HOPELESS or self.score() == INFINITY:
                break
            idle += 1 + q // STRIDE
            for _ in range(self.model.k - self.model.free - 1):
                self.save(&self.walker, 0)
                record = self.record[self.model.k - self.model.free - 1]
                if not (self.drop(1, added) and self.score() < record - ROUGH):
                    self.restore(&self.walker)
                    break
            if self.best.score < before - ROUGH:
                idle, before = 0, self.best.score
        return 0

    cdef double score_at(self, double rho) except? -1 nogil:
        """The best support's score at another rho; infinite if it loses a member there."""
        self.restore(&self.best)
        self.laplace.rho = rho
        if not self.refit.run(FINE, False) or self.model.k < self.best.k:
            return INFINITY
        return self.laplace.evidence() + self.size_cost[self.model.k - self.model.free]

    cdef double finish(self) except? -1 nogil:
        """Refit the winner to full accuracy, and let det H have its say in rho.

        Only a minimum counts: towards the end of a branch EB falls for no good reason.
        """
        cdef double rho, below, above, step, score
        self.restore(&self.best)
        if not self.refit.run(FINE, True):
            return INFINITY
        score = self.laplace.evidence() + self.size_cost[self.model.k - self.model.free]
        self.save(&self.best, score)
        if self.model.k == self.model.free or self.laplace.factor.constant:
            return score
        for _ in range(MOST_PROBES):
            rho = self.best.rho
            below, above = self.score_at(rho * exp(-PROBE)), self.score_at(rho * exp(PROBE))
            if not 2 * self.best.score < below + above < INFINITY:
                break
            step = PROBE * (below - above) / (2 * (below + above - 2 * self.best.score))
            score = self.score_at(rho * exp(clip(step, -FARTHEST, FARTHEST)))
            if not score < self.best.score:
                break
            self.save(&self.best, score)
            if fabs(step) < PROBE:
                break
        self.restore(&self.best)
        return self.best.score

    cdef int temper(self) except -1 nogil:
        """If the winner separates y, raise its rho to that of large effects, and return True.

        Its likelihood tends to 1 as the coefficients grow, so its evidence improves for ever as rho
        falls, and says nothing of their size. rho rises only as far as the support stays whole.
        """
        cdef Py_ssize_t i
        cdef Coefficients c = self.model.penalized()
        cdef double level, size = LARGE_EFFECT * sqrt(self.model.loss.total_weight)
        if c.count == 0 or self.model.loss.quadratic or not self.model.loss.floored:
            return False
        if not self.model.loss.classifies(self.model.link):
            return False
        for i in range(c.count):
            self.entry[i] = size / self.model.design.norm[self.model.members[self.model.free + i]]
        c.theta = self.entry
        level = self.laplace.prior.estimate_rho(c, self.best.rho, 1)
        while self.best.rho < level:
            if self.score_at(smaller(level, TEMPERING * self.best.rho)) == INFINITY:
                break
            self.save(&self.best, self.best.score)
        self.restore(&self.best)
        return True

    cdef double run(self) except? -1 nogil:
        """Leave the best fit in the model, and return its score."""
        cdef Py_ssize_t q
        cdef int attempt
        cdef double promised, score = INFINITY
        for attempt in range(2):
            self.tolerance, self.best.score = FINE if attempt else ROUGH, INFINITY
            for q in range(self.largest + 1):
                self.record[q] = INFINITY
            self.scan()
            if self.best.score == INFINITY:
                break
            self.backward(True)
            self.forward()
            self.backward(False)
            promised = self.best.score
            score = self.finish()
            if score <= promised + DISAPPOINTING:
                break
        return score
