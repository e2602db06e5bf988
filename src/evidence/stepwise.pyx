"""Which groups a submodel should drop or add, by the loss's quadratic model at its fit."""

cimport cython
from libc.math cimport INFINITY, log
from libc.string cimport memcpy, memmove

from sparsepath._core.kernels cimport clip, larger, simd, sp_vectors
from sparsepath._core.products cimport solve_forward, strided, vector_at
from sparsepath._core.subfactor cimport PANEL

NEW_DIRECTION = 1e-6
cdef double EQUAL = 1e-7  # statistics this close, relatively, are a tie that the first column wins
cdef double TRUSTED = 1e-5  # a least-squares deviance below this share of the first may be rounding


@cython.final
cdef class Stepwise:
    def __cinit__(self, Subfactor factor):
        cdef Submodel model = factor.model
        self.model, self.factor = model, factor
        self.merit, self.entry = model.arena.doubles(model.pool), model.arena.doubles(model.pool)
        self.block, self.least = Cholesky(), model.arena.doubles(model.widest)
        self.block.reserve(model.widest)

    cdef double least_deviance(self) except? -1 nogil:
        """What no coefficients on the evaluated support fall below."""
        cdef const double* x
        if not self.model.loss.floored:
            return -INFINITY
        if not (self.model.loss.quadratic and self.factor.update(NULL)):
            return 0
        x = self.factor.whitened_gradient()
        return larger(0, (1 - TRUSTED) * self.model.deviance - simd.dot(self.model.k, x, x))

    cdef double worth(self, Py_ssize_t j, double statistic, double phi) noexcept nogil:
        """Groups of all sizes compare by their Bayes factor under the best normal prior."""
        cdef double dimension = self.model.design.group_size(j) + self.model.hidden(j)
        cdef double ratio = statistic / (phi * dimension)
        if self.model.widest == 1:
            return statistic
        return 1 + dimension * (ratio - 1 - log(ratio)) if ratio > 1 else ratio

    cdef double wald(self, Py_ssize_t i) noexcept nogil:
        """The statistic of the plural group at member i, for the coefficients in `entry`."""
        cdef Py_ssize_t a, b, width = self.model.width(i), ld = self.factor.cholesky.ld
        cdef const double* units = self.factor.panel
        self.factor.solve_units(i, width)
        for a in range(width):
            for b in range(a + 1):
                self.block.row(a)[b] = simd.dot(self.model.k - i, units + a * ld, units + b * ld)
        self.block.factor_rows(width, NULL)
        simd.forward(width, self.block.L, self.block.ld, self.entry + i)
        return simd.dot(width, self.entry + i, self.entry + i)

    cdef int drop(self, Py_ssize_t count, Py_ssize_t spared, double phi) except -1 nogil:
        """Remove the groups of least Wald statistic. False if `spared` is the weakest."""
        cdef Py_ssize_t i, width, weakest, free = self.model.free
        cdef double statistic
        cdef double* step
        if self.model.k == free or not self.factor.update(NULL):
            return False
        self.factor.inverse_diagonal(self.merit)
        memcpy(self.entry, self.model.theta, self.model.k * sizeof(double))
        if self.model.widest > 1:  # groups are shrunk too unequally to compare, so undo that
            step = <double*>self.factor.whitened_gradient()
            simd.backward(self.model.k, self.factor.cholesky.L, self.factor.cholesky.ld, step)
            simd.axpy(self.model.k, -1, step, self.entry)
        for i in range(free, self.model.k):
            width = self.model.width(i)
            statistic = self.wald(i) if width > 1 else self.entry[i] ** 2 / self.merit[i]
            self.merit[i] = self.worth(self.model.members[i], statistic, phi) if width else INFINITY
        for _ in range(min(count, self.model.penalized().count)):
            weakest = free
            for i in range(free, self.model.k):
                if self.merit[i] < self.merit[weakest]:
                    weakest = i
            if self.model.members[weakest] == spared:
                return False
            width = self.model.width(weakest)
            if count == width == 1:  # let the others take its share
                for i in range(self.model.k):
                    self.entry[i] = i == weakest
                self.factor.cholesky.solve(self.entry)
                self.shift(-self.model.theta[weakest] / self.entry[weakest], self.entry)
            self.model.remove(weakest)
            memmove(
                self.merit + weakest, self.merit + weakest + width,
                (self.model.k - weakest) * sizeof(double),
            )
        self.model.evaluate()
        return True

    cdef void shift(self, double length, const double* direction) noexcept nogil:
        """theta += length * direction, in the members that keep their sign by it."""
        cdef Py_ssize_t i, j
        cdef double moved
        for i in range(self.model.k):
            j, moved = self.model.members[i], self.model.theta[i] + length * direction[i]
            if moved * self.model.theta[i] > 0 or self.model.width(i) != 1:
                self.model.theta[i] = clip(moved, self.model.lower[j], self.model.upper[j])

    cdef double score(self, Py_ssize_t j, const double* rows, Py_ssize_t ld) noexcept nogil:
        """The statistic of the group at column j, which replaces its gradient in `entry`."""
        cdef Py_ssize_t a, b, k = self.model.k, width = self.model.design.group_size(j)
        cdef double* x = self.entry + j
        cdef double g = x[0], pivot = rows[k] - simd.dot(k, rows, rows)
        if width == 1:
            x[0] = clip(-g / pivot, self.model.lower[j], self.model.upper[j])
            return -x[0] * (2 * g + pivot * x[0]) if pivot > NEW_DIRECTION * rows[k] else 0
        self.model.own_square(j, self.block.L, self.block.ld)
        for a in range(width):
            self.least[a], x[a] = NEW_DIRECTION * self.block.row(a)[a], -x[a]
            for b in range(a + 1):
                self.block.row(a)[b] -= simd.dot(k, rows + a * ld, rows + b * ld)
        self.block.factor_rows(width, self.least)
        simd.forward(width, self.block.L, self.block.ld, x)
        g = simd.dot(width, x, x)
        simd.backward(width, self.block.L, self.block.ld, x)
        return g

    cdef int rank(self, double phi) except -1 nogil:
        """Each outside group's merit, and the coefficients with which it would enter."""
        cdef Py_ssize_t i, j, top = 0, k = self.model.k
        cdef const double* pull = self.factor.whitened_gradient()
        cdef const double* gradient = self.model.gradients()
        self.factor.reserve_panel()
        cdef sp_vectors rows = strided(self.factor.panel, self.factor.cholesky.ld, 0)
        while top < self.model.pool:
            rows.count = min(<Py_ssize_t>PANEL, self.model.pool - top)
            while not self.model.design.group_size(top + rows.count):
                rows.count += 1
            self.model.couple_many(top, rows)
            solve_forward(0, k, self.factor.cholesky.L, rows.ld, rows, 1)
            for j in range(top, top + rows.count):
                self.entry[j] = gradient[j] - simd.dot(k, vector_at(rows, j - top), pull)
            for j in range(top, top + rows.count):
                self.merit[j] = 0
                if self.model.design.group_size(j):
                    self.merit[j] = self.worth(
                        j, self.score(j, vector_at(rows, j - top), rows.ld), phi
                    )
            top += rows.count
        for i in range(k):
            self.merit[self.model.members[i]] = 0
        return 0

    cdef int64_t turn(self, Py_ssize_t j) noexcept nogil:
        return self.model.loss.turn(j, self.model.design.output_of(j))

    cdef Py_ssize_t add(self, Py_ssize_t count, Py_ssize_t room, double phi) except -2 nogil:
        """Add the groups of most merit that `room` dimensions hold. Returns the last, or -1."""
        cdef Py_ssize_t j, width, strongest, added = -1, k = self.model.k
        if not self.factor.update(NULL):
            return -1
        self.factor.cholesky.reserve(k + 1)
        self.rank(phi)
        cdef double* row = self.factor.cholesky.row(k)
        for _ in range(count):
            strongest = 0
            for j in range(self.model.pool):
                if self.model.design.group_size(j) + self.model.hidden(j) > room:
                    self.merit[j] = 0
                if self.merit[j] > self.merit[strongest] * (1 + EQUAL):
                    strongest = j
                elif self.merit[j] > self.merit[strongest] * (1 - EQUAL):
                    strongest = j if self.turn(j) < self.turn(strongest) else strongest
            if not self.merit[strongest] > 0:
                break
            added, self.merit[strongest] = strongest, 0
            width = self.model.design.group_size(added)
            room -= width + self.model.hidden(added)
            if count == width == 1:  # let the others make room
                self.model.couple(k, added, row)
                self.factor.cholesky.solve(row)
                self.shift(-self.entry[added], row)
            for j in range(added, added + width):
                self.model.add(j, self.entry[j])
        self.model.evaluate()
        return added
