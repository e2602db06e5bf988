"""The search for the support of best evidence: the path's own, then walks away from the best.

A score is the evidence plus the cost of the support's size.
"""

cimport cython
from libc.math cimport INFINITY, M_PI, exp, fabs, log

from sparsepath._core.kernels cimport clip, larger, smaller
from sparsepath._core.memory cimport Arena, address
from sparsepath._core.prior cimport Coefficients
from sparsepath._core.scorer cimport ADD, DROP, MOST_WALKS, NOBODY, Saved, Schedule, Scorer, Walk

cdef double ROUGH = 0.03, FINE = 1e-9  # tolerances of a candidate's refit, and of the winner's
cdef double DISAPPOINTING = 0.5  # a winner that loses this much had not settled
cdef Py_ssize_t MEDIUM = 40  # columns; a larger winner may lose more, in proportion
cdef double PROBE = 0.02  # in log(rho), for differences of EB
cdef double FARTHEST = 1  # in log(rho), of one step towards the minimum of EB
cdef int MOST_PROBES = 4
cdef double SHRINKING_STEP = 2  # a factor of rho; a longer one may throw a column out


@cython.final
cdef class SupportSearch:
    cdef Arena arena
    cdef Scorer scorer
    cdef Schedule schedule
    cdef const double* size_cost  # minus the log prior of a support, by its size
    cdef double* record  # the best score, by size
    cdef double tolerance  # of the refits
    cdef double flat  # at most the unpenalized coefficients' share of any score
    cdef double promised  # the winner's score before its last refit
    cdef Saved best, walker

    def __cinit__(self, Scorer scorer, size_cost):
        """The caller keeps `size_cost` alive. Its length bounds the support."""
        cdef Saved* saved
        scorer.largest = len(size_cost) - 1
        self.arena, self.scorer, self.schedule = Arena(), scorer, scorer.schedule()
        self.size_cost = <const double*>address(size_cost)
        self.record = self.arena.doubles(len(size_cost))
        for i in range(2):
            saved = &self.walker if i else &self.best
            saved.values = <double*>self.arena.take(scorer.room * sizeof(double))
            saved.columns = <int*>self.arena.take(scorer.room * sizeof(int))

    cdef void save(self, Saved* saved, double score) noexcept nogil:
        saved.score = score
        saved.rho, saved.eta = self.scorer.laplace.rho, self.scorer.laplace.prior.eta
        self.scorer.save(saved)

    cdef int restore(self, const Saved* saved) except -1 nogil:
        self.scorer.use(saved.eta)
        self.scorer.laplace.rho = saved.rho
        return self.scorer.restore(saved)

    cdef Py_ssize_t nonzeros(self) noexcept nogil:
        cdef Coefficients c = self.scorer.penalized()
        cdef Py_ssize_t i, count = 0
        for i in range(c.count):
            count += c.theta[i] != 0
        return count

    cdef double with_cost(self, double evidence) noexcept nogil:
        return evidence + self.size_cost[self.nonzeros()] if evidence < INFINITY else INFINITY

    cdef double lower_bound(self) except? -1 nogil:
        """A score that the proposal cannot beat."""
        cdef double deviance = self.scorer.least_deviance()
        if deviance == -INFINITY:
            return -INFINITY
        cdef double least = self.scorer.laplace.least_evidence(deviance, self.scorer.unpenalized)
        return least + self.flat + self.size_cost[self.scorer.size()]

    cdef double score(self) except? -1 nogil:
        """Refit the proposal, and keep it if it is the best so far."""
        self.scorer.to_beat = self.best.score - self.size_cost[self.scorer.size()]
        cdef double score = self.with_cost(self.scorer.refit(self.tolerance, True))
        if score < INFINITY:
            self.record[self.nonzeros()] = smaller(self.record[self.nonzeros()], score)
        if score < self.best.score - self.schedule.tie:
            self.save(&self.best, score)
        return score

    cdef int scan(self) except -1 nogil:
        """Score the null model, and the supports that the path suggests."""
        cdef double excess = 0, phi = self.scorer.laplace.phi
        self.scorer.propose_null()
        self.flat = -INFINITY
        if self.score() < INFINITY:
            self.flat = self.scorer.last_log_det / 2
            if not self.scorer.laplace.dispersed:
                self.flat -= self.scorer.unpenalized * log(2 * M_PI * phi) / 2
                if not self.scorer.loss.quadratic:  # a better fit may flatten the loss
                    self.flat = smaller(0, self.flat)
        while self.scorer.propose_next(excess):
            excess = self.lower_bound() - self.best.score
            if not excess >= 0:
                excess = self.score()
                excess = excess - self.best.score if excess < INFINITY else 0
        return 0

    cdef int float_back(self, Py_ssize_t added, double hopeless) except -1 nogil:
        """Drop others than `added`, for as long as that beats every support of its size.

        Few large sizes have been tried, so those must also stay near the best.
        """
        cdef double record
        cdef Py_ssize_t size = self.scorer.size()
        hopeless *= INFINITY if size < MEDIUM else smaller(1, 2.0 * MEDIUM / size)
        for _ in range(size - 1):
            self.save(&self.walker, 0)
            record = smaller(self.record[self.scorer.size() - 1], self.best.score + hopeless)
            if not (self.scorer.drop(1, added) and self.score() < record - self.schedule.gain):
                return self.restore(&self.walker)
        return 0

    cdef int step(self, const Walk* walk, Py_ssize_t count) except -1 nogil:
        """Make one move, and score it. Returns whether the walk goes on."""
        cdef Py_ssize_t added
        cdef double score
        if walk.move != ADD:
            if not (self.scorer.drop(count, NOBODY) if walk.move == DROP else self.scorer.slide()):
                return False
            score = self.score()
            return score <= self.best.score + walk.hopeless
        if self.scorer.size() == self.scorer.largest:
            return False
        added = self.scorer.add(count)
        if added == NOBODY or self.lower_bound() > self.best.score + walk.hopeless:
            return False
        if self.score() == INFINITY:
            return walk.hopeless == INFINITY
        if walk.floating:
            self.float_back(added, walk.hopeless)
        return True

    cdef int walk(self, const Walk* walk) except -1 nogil:
        cdef Py_ssize_t count, idle = 0
        cdef double before = self.best.score
        self.restore(&self.best)
        for _ in range(walk.most_steps):
            count = 1 + self.scorer.size() // walk.batch if walk.batch else 1
            if 0 < walk.patience <= idle or not self.step(walk, count):
                break
            idle += count
            if self.best.score < before - self.schedule.gain:
                idle, before = 0, self.best.score
        return 0

    cdef double score_at(self, double rho) except? -1 nogil:
        """The best support's score at another rho."""
        self.restore(&self.best)
        return self.with_cost(self.scorer.refit_at(rho, FINE))

    cdef int tune_rho(self) except -1 nogil:
        """Only a minimum counts: towards the end of a branch EB falls for no good reason."""
        cdef double rho, below, above, step, score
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
        return self.restore(&self.best)

    cdef double finish(self) except? -1 nogil:
        """Refit the winner to full accuracy."""
        self.restore(&self.best)
        cdef double score = self.with_cost(self.scorer.refit(FINE, False))
        if score == INFINITY:
            return INFINITY
        self.save(&self.best, score)
        if self.scorer.has_moving_determinant():
            self.tune_rho()
        return self.best.score

    cdef double attempt(self, double tolerance) except? -1 nogil:
        cdef Py_ssize_t i
        cdef double before
        self.tolerance, self.best.score, self.promised = tolerance, INFINITY, INFINITY
        for i in range(self.scorer.largest + 1):
            self.record[i] = INFINITY
        self.scan()
        if self.best.score == INFINITY:
            return INFINITY
        for _ in range(self.schedule.most_rounds):
            before = self.best.score
            for i in range(MOST_WALKS):
                self.walk(&self.schedule.walks[i])
            if self.best.score > before - self.schedule.gain:
                break
        self.promised = self.best.score
        return self.finish()

    cdef double run(self) except? -1 nogil:
        """Leave the scorer at the best fit, and return its score."""
        cdef double score = self.attempt(ROUGH)
        cdef double allowed = DISAPPOINTING * larger(1, self.scorer.size() / <double>MEDIUM)
        if self.schedule.may_repeat and score > self.promised + allowed:
            score = self.attempt(FINE)
        if score == INFINITY and self.best.score < INFINITY:  # its last refit failed
            self.restore(&self.best)
        return self.best.score

    cdef int shrink(self) except -1 nogil:
        """Raise the winner's rho to the scorer's least, as far as the support stays whole.

        Returns whether its effects are that large.
        """
        cdef double level = self.scorer.least_final_rho()
        if not level > (1 - PROBE) * self.best.rho:
            return False
        while self.best.rho < level:
            if self.score_at(smaller(level, SHRINKING_STEP * self.best.rho)) == INFINITY:
                break
            self.save(&self.best, self.best.score)
        self.restore(&self.best)
        return True


def search(Scorer scorer, size_cost, Py_ssize_t most_dimensions):
    cdef SupportSearch searcher = SupportSearch(scorer, size_cost)
    cdef double score
    cdef bint shrunk
    scorer.most_dimensions = most_dimensions
    with nogil:
        score = searcher.run()
        shrunk = score < INFINITY and searcher.shrink()
    scorer.check()
    coef, intercept = scorer.export()
    if scorer.translation is not None:
        coef, intercept = scorer.translation.fit_out(coef, intercept)
    return {
        "score": score, "rho": scorer.laplace.rho, "eta": scorer.laplace.prior.eta, "coef": coef,
        "intercept": intercept, "shrunk": shrunk, "dispersion": scorer.laplace.phi,
        "freedom": scorer.current_freedom() if scorer.penalized().dimension != NULL else None,
    }
