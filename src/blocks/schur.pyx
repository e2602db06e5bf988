"""A block's columns, and the Hessian on the volatile ones once the active ones are eliminated.

An entering column j has the unknown z_j = its change, and borders H with B_j = H_Aj. A leaving one
has the multiplier that holds it at zero, and B_j = e_j. With H = L L',

    W = L^-1 B,    T = [[H_EE, 0], [0, 0]] - W'W.
"""

cimport cython
from libc.math cimport sqrt
from libc.stdlib cimport qsort
from libc.string cimport memcpy, memset

from sparsepath._core.kernels cimport sp_inner
from sparsepath._core.products cimport add_inner, listed, solve_forward, strided

cdef Py_ssize_t UNIT_GROUP = 16  # unit vectors that are solved together, from the first one's entry


cdef int by_variable(const void* a, const void* b) noexcept nogil:
    return <int>((<const Volatile*>a).variable - (<const Volatile*>b).variable)


@cython.final
cdef class Schur(Component):
    def __cinit__(self, Hessian hessian, Screening screening):
        self.attach(hessian.state)
        self.hessian, self.screening = hessian, screening

    cdef sp_vectors rows(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        return strided(self.whitened + first * self.ld, self.ld, last - first)

    cdef long version(self) noexcept nogil:
        return self.hessian.factorizations + self.hessian.updates

    cdef Py_ssize_t find_kept(self, int feature) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.kept_count if self.kept_version == self.version() else 0):
            if self.kept_features[i] == feature:
                return i
        return -1

    cdef int enlist(self, Candidate candidate, Py_ssize_t slot) except -1 nogil:
        if slot < 0:
            slot = self.screening.watch(candidate.feature)
        cdef WorkingColumn member = self.working.members[slot]
        member.sign = candidate.sign
        member.factor = member.up if candidate.sign > 0 else member.down
        self.members[self.size], self.columns[self.size] = member, self.working.columns[slot]
        self.volatiles[self.count].variable = self.size
        self.size, self.count = self.size + 1, self.count + 1
        return 0

    cdef Py_ssize_t gather(self, Forecast forecast) except -1 nogil:
        """Hold the candidates. Returns how many come first, with a W from the last block."""
        cdef Py_ssize_t i, row, known, k = self.working.k, room = k + forecast.count
        cdef Candidate candidate
        self.k, self.size, self.count, self.ld = k, k, 0, room // 16 * 16 + 24
        self.state.arena.reserve(&self.members, room * sizeof(WorkingColumn))
        self.state.arena.reserve(&self.columns, room * sizeof(double*))
        self.state.arena.reserve(&self.volatiles, forecast.count * sizeof(Volatile))
        self.state.arena.reserve(&self.whitened, forecast.count * self.ld * sizeof(double))
        self.state.arena.reserve(&self.D, room * sizeof(double))
        memcpy(self.D, self.hessian.D, k * sizeof(double))
        memcpy(self.members, self.working.members, k * sizeof(WorkingColumn))
        memcpy(self.columns, self.working.columns, k * sizeof(double*))
        for i in range(forecast.count):
            candidate = forecast.candidates[i]
            row = self.find_kept(candidate.feature)
            if row >= 0:
                memcpy(
                    self.whitened + self.count * self.ld, self.kept + row * self.kept_ld,
                    k * sizeof(double),
                )
                self.enlist(candidate, candidate.slot)
        known = self.count
        for i in range(forecast.count):
            candidate = forecast.candidates[i]
            if not 0 <= candidate.slot < k and self.find_kept(candidate.feature) < 0:
                self.enlist(candidate, candidate.slot)
        self.entering = self.count
        for i in range(forecast.count):
            if 0 <= forecast.candidates[i].slot < k:
                self.volatiles[self.count].variable = forecast.candidates[i].slot
                self.count += 1
        qsort(
            self.volatiles + self.entering, self.count - self.entering, sizeof(Volatile),
            by_variable,
        )
        return known

    cdef int eliminate(self, Forecast forecast, double rho) except -1 nogil:
        """Make W and T for the forecast's candidates, from the factor as it is, and D at rho."""
        cdef Py_ssize_t i, j, first, known = self.gather(forecast)
        cdef Py_ssize_t k = self.k, e = self.entering, count = self.count
        cdef Py_ssize_t ld = self.hessian.factor.ld
        cdef const double* L = self.hessian.factor.L
        cdef int threads = self.state.design.threads
        cdef sp_vectors part, others = listed(self.columns + k, e)
        cdef Volatile* one
        cdef const WorkingColumn* member
        self.state.arena.reserve(&self.crossed, e * e * sizeof(double))
        self.state.arena.reserve(&self.complement, count * count * sizeof(double))
        self.state.design.cross_many(
            listed(self.columns, k), listed(self.columns + k + known, e - known), self.hessian.v, k,
            self.rows(known, e),
        )
        self.state.poll()
        self.state.design.cross_many(others, others, self.hessian.v, 0, strided(self.crossed, e, e))
        solve_forward(0, k, L, ld, self.rows(known, e), threads)
        for i in range(e, count):
            memset(self.whitened + i * self.ld, 0, k * sizeof(double))
            self.whitened[i * self.ld + self.volatiles[i].variable] = 1
        i = e
        while i < count:
            first, part = self.volatiles[i].variable, self.rows(i, min(count, i + UNIT_GROUP))
            part.data += first
            solve_forward(0, k - first, L + first * (ld + 1), ld, part, threads)
            i += UNIT_GROUP
        self.state.poll()

        self.state.design.tally((e - known) * k + e * e / 2.0, (e - known) * k * (k / 2.0))
        self.state.design.tally(0, count * count * (k / 2.0))
        cdef double* T = <double*>memset(self.complement, 0, count * count * sizeof(double))
        for i in range(count):
            one = &self.volatiles[i]
            member = &self.members[one.variable]
            if i < e:
                memcpy(T + i * count, self.crossed + i * e, (i + 1) * sizeof(double))
                self.D[k + i] = self.state.penalty.terms(
                    0, 0, member.factor * rho, self.point.eta
                ).second
                T[i * count + i] += self.D[k + i]
                one.unit = sqrt(T[i * count + i])
                one.scale = member.sign / one.unit
            else:
                one.unit = sqrt(self.hessian.diagonal[one.variable] + self.hessian.D[one.variable])
                one.scale = -member.sign * one.unit
        part = self.rows(0, count)
        add_inner(sp_inner(k, part, part, NULL, -1, 0, T, count), threads)
        for i in range(count):
            for j in range(i):
                T[j * count + i] = T[i * count + j]
        return 0

    cdef Py_ssize_t slot_of(self, Py_ssize_t variable) noexcept nogil:
        """Of an entering column, while it is watched."""
        cdef Py_ssize_t slot = self.working.k
        while self.working.members[slot].feature != self.members[variable].feature:
            slot += 1
        return slot

    cdef int commit(self, const char* flipped, const double* theta) except -1 nogil:
        """Let the volatile columns that are `flipped` enter or leave, in state and factor."""
        cdef Py_ssize_t i, j, slot, left = 0, entered = 0, waiting, e = self.entering
        cdef double* row
        self.point.set_coordinates(theta)
        self.state.arena.reserve(&self.indices, self.count * sizeof(Py_ssize_t))
        cdef Py_ssize_t* order = self.indices
        for i in range(e, self.count):
            if flipped[i]:
                order[left], left = self.volatiles[i].variable, left + 1
        self.hessian.drop_many(left, order, self.rows(0, e))

        cdef Py_ssize_t k = self.working.k
        for i in range(e):
            if flipped[i]:
                order[entered], entered = i, entered + 1
                slot = self.slot_of(self.k + i)
                self.point.set_coefficient(slot, theta[self.k + i])
                self.state.activate(slot, self.members[self.k + i].sign)
        self.hessian.factor.reserve(k + entered)
        self.state.arena.reserve(&self.kept, (e - entered) * self.ld * sizeof(double))
        self.state.arena.reserve(&self.kept_features, (e - entered) * sizeof(int))
        self.kept_count, self.kept_ld = 0, self.ld
        for i in range(e):
            if flipped[i]:
                waiting = i - self.kept_count + 1
                row = self.hessian.factor.row(k + waiting - 1)
            else:
                waiting, row = entered, self.kept + self.kept_count * self.ld
                self.kept_features[self.kept_count] = self.members[self.k + i].feature
                self.kept_count += 1
            memcpy(row, self.whitened + i * self.ld, k * sizeof(double))
            for j in range(waiting):
                row[k + j] = self.crossed[max(i, order[j]) * e + min(i, order[j])]
        self.hessian.updates += entered
        if not self.hessian.admit_rows(k, k + entered):
            self.kept_count = 0
        solve_forward(
            k, self.hessian.size, self.hessian.factor.L, self.hessian.factor.ld,
            strided(self.kept, self.ld, self.kept_count), self.state.design.threads,
        )
        self.kept_version = self.version()
        return 0
