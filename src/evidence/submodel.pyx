"""A model over some of a path's columns: its deviance, gradient and Hessian."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, log, sqrt
from libc.string cimport memcpy

from sparsepath._core.design cimport INTERCEPT
from sparsepath._core.kernels cimport simd
from sparsepath._core.memory cimport address
from sparsepath._core.polar cimport length
from sparsepath._core.products cimport listed, vector_at

import numpy as np

cdef Py_ssize_t WIDEST_TABLE = 2  # columns per row; beyond it the table outgrows the columns
cdef double CANCELLATION = 1e-5  # a deviance below this share of the first needs real residuals
cdef double POLL_EFFORT = 2e8  # multiplications between looks for Ctrl-C


@cython.final
cdef class Submodel:
    cdef int tabulate(self) except -1 nogil:
        """Free a quadratic loss from the rows of X."""
        cdef Py_ssize_t m = self.pool
        if not self.loss.quadratic or m > WIDEST_TABLE * self.loss.n:
            return 0
        self.table, self.first_gradient = self.arena.doubles(m * m), self.arena.doubles(m)
        self.table_rows = <Column*>self.arena.take(m * sizeof(Column))
        self.fill_square(self.table)
        self.loss.derivatives(self.loss.offset, self.r, self.v)
        self.design.products(m, self.held, self.r, self.first_gradient)
        self.first_deviance = self.loss.deviance(self.loss.offset)
        return 0

    cdef int fill_square(self, double* out) except -1 nogil:
        """Both triangles of Z'VZ, for the whole pool."""
        cdef Py_ssize_t i, j, m = self.pool
        self.fill(m, self.held, out, m)
        for i in range(m):
            for j in range(i):
                out[j * m + i] = out[i * m + j]
        return 0

    cdef int fill(self, Py_ssize_t k, Column* columns, double* out, Py_ssize_t ld) except -1 nogil:
        """The lower triangle of Z'VZ, in parts short enough for Ctrl-C."""
        cdef Py_ssize_t first, done = 0
        while done < k:
            first, done = done, self.design.gram_part(done, k, columns, self.v, out, ld)
            self.spend(<double>(done - first) * k * self.loss.n)
        return 0

    cdef double typical_norm(self, Py_ssize_t j) noexcept nogil:
        """Of the columns of the group at column j."""
        cdef int size = self.design.group_size(j)
        return length(size, self.design.norm + j) / sqrt(size) if size > 1 else self.design.norm[j]

    cdef double typical_curvature(self, Py_ssize_t j) noexcept nogil:
        """That of such a column if all rows had the mean curvature."""
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(self.loss.n if not self.loss.quadratic else 0):
            total += self.v[i]
        total /= self.loss.total_weight * self.loss.outputs
        return (total if total > 0 else 1) * self.typical_norm(j) ** 2

    cdef double hidden_log_ratio(self, Py_ssize_t j, double ridge) noexcept nogil:
        """log det(ridge / H), over a group's hidden dimensions."""
        if not self.hidden(j):
            return 0
        return self.hidden(j) * log(ridge / (ridge + self.typical_curvature(j)))

    cdef void add(self, Py_ssize_t j, double theta) noexcept nogil:
        self.members[self.k], self.columns[self.k] = j, self.held[j]
        self.theta[self.k], self.factor[self.k] = theta, self.factors[j]
        self.k, self.version = self.k + 1, self.version + 1

    cdef void set_factor(self, Py_ssize_t i, double factor) noexcept nogil:
        """That of the group at member i, from now on."""
        for i in range(i, i + self.width(i)):
            self.factor[i] = self.factors[self.members[i]] = factor

    cdef void remove(self, Py_ssize_t i) noexcept nogil:
        """The group that begins there. The others keep their order, and their gradients."""
        cdef Py_ssize_t last = self.k, end = i + self.width(i)
        self.k, self.version = i, self.version + 1
        for i in range(end, last):
            self.g[self.k] = self.g[i]
            self.add(self.members[i], self.theta[i])

    cdef void load(self, PathPoints points, Py_ssize_t point) noexcept nogil:
        """Become a stored point. Members that stay keep their order, so a factor stays of use."""
        cdef Py_ssize_t i, j, at, before = self.k
        cdef Py_ssize_t outputs = self.design.outputs
        cdef double* waiting = self.waiting
        for i in range(outputs):
            self.centred[i] = points.intercept[point * outputs + i]
            self.centred[i] -= self.loss.shift[i]
        for at in range(points.indptr[point], points.indptr[point + 1]):
            j = points.indices[at]
            self.centred[self.design.output_of(j)] += (
                <long double>points.values[at] * self.design.center[j]
            )
            waiting[j] = points.values[at] / self.design.scale[j]
        self.design.to_differences(self.centred)
        for i in range(self.design.intercepts):
            waiting[self.design.p + i] = <double>self.centred[i]
        self.k = 0
        for i in range(before):
            j = self.members[i]
            if i < self.free or waiting[j] != 0:
                self.add(j, waiting[j])
            waiting[j] = 0
        for at in range(points.indptr[point], points.indptr[point + 1]):
            j = points.indices[at]
            if waiting[j] != 0:
                self.add(j, waiting[j])
            waiting[j] = 0

    cdef Py_ssize_t count_penalized(
        self, PathPoints points, Py_ssize_t point, Py_ssize_t* dimensions
    ) noexcept nogil:
        """The groups that `load` would give it."""
        cdef Py_ssize_t j, at, count = 0
        dimensions[0] = 0
        for at in range(points.indptr[point], points.indptr[point + 1]):
            j = points.indices[at]
            if points.values[at] != 0 and self.factors[j] > 0:
                count += self.design.group_size(j) > 0
                dimensions[0] += 1 + self.hidden(j)
        return count

    cdef double bound(self, Py_ssize_t i, double way) noexcept nogil:
        """Where a member must stop in this direction. A penalized one keeps its sign."""
        if i >= self.free and self.width(i) == 1 and (self.theta[i] > 0) == (way < 0):
            return 0
        return self.lower[self.members[i]] if way < 0 else self.upper[self.members[i]]

    cdef bint is_held(self, Py_ssize_t i) noexcept nogil:
        """Whether a member is at one of its bounds."""
        cdef Py_ssize_t j = self.members[i]
        return self.theta[i] <= self.lower[j] or self.theta[i] >= self.upper[j]

    cdef Coefficients penalized(self) noexcept nogil:
        cdef Py_ssize_t i = self.free, count = 0
        if self.widest == 1:
            return Coefficients(self.k - i, self.theta + i, self.factor + i, NULL)
        while i < self.k:
            self.sizes[count] = length(self.width(i), self.theta + i)
            self.group_factor[count] = self.factor[i]
            self.dimension[count] = <int>self.width(i) + self.hidden(self.members[i])
            i, count = i + self.width(i), count + 1
        return Coefficients(count, self.sizes, self.group_factor, self.dimension)

    cdef void evaluate(self) noexcept nogil:
        """The deviance and the loss's gradient, at theta."""
        cdef Py_ssize_t i
        self.version += 1
        if self.table != NULL:
            for i in range(self.k):
                self.table_rows[i] = self.table + self.members[i] * self.pool
            simd.combine(
                self.pool, self.k, self.table_rows, self.theta, self.first_gradient, self.gradient
            )
            self.deviance = self.first_deviance
            for i in range(self.k):
                self.g[i] = self.gradient[self.members[i]]
                self.deviance += self.theta[i] * (self.g[i] + self.first_gradient[self.members[i]])
            if self.deviance > CANCELLATION * self.first_deviance:
                return
        self.evaluate_rows()

    cdef void evaluate_rows(self) noexcept nogil:
        """The same from the columns, which also gives `link`, `r` and `v`."""
        self.version += 1
        self.design.combine(self.k, self.columns, self.theta, self.loss.offset, self.link)
        self.loss.derivatives(self.link, self.r, self.v)
        self.design.products(self.k, self.columns, self.r, self.g)
        self.deviance = self.loss.deviance(self.link)

    cdef int curvature(self, double* out, Py_ssize_t ld) except -1 nogil:
        """The lower triangle of the loss's Hessian, where it was last evaluated."""
        cdef Py_ssize_t i, j
        cdef const double* row
        if self.table == NULL:
            return self.fill(self.k, self.columns, out, ld)
        for i in range(self.k):
            row = self.table + self.members[i] * self.pool
            for j in range(i + 1):
                out[i * ld + j] = row[self.members[j]]
        return self.spend(<double>self.k * self.k * self.k)

    cdef const double* gradients(self) noexcept nogil:
        """The loss's gradient for the whole pool, where it was last evaluated."""
        if self.table == NULL:
            self.design.products(self.pool, self.held, self.r, self.gradient)
        return self.gradient

    cdef int couple(self, Py_ssize_t count, Py_ssize_t j, double* out) except -1 nogil:
        """The loss's Hessian between column j and the first `count` members, then j itself."""
        cdef Py_ssize_t i
        if self.table == NULL:
            self.design.cross(count, self.columns, self.held[j], self.v, out)
            self.design.squares(1, &self.held[j], self.v, out + count)
            return self.spend(<double>count * self.loss.n)
        for i in range(count):
            out[i] = self.table[j * self.pool + self.members[i]]
        out[count] = self.table[j * self.pool + j]
        return self.spend(<double>count * count)

    cdef int couple_many(self, Py_ssize_t first, sp_vectors out) except -1 nogil:
        """The same with all members, for the pool's columns from `first`."""
        cdef Py_ssize_t j, k = self.k
        for j in range(out.count):
            if self.table != NULL:
                self.couple(k, first + j, vector_at(out, j))
            else:
                self.design.squares(1, self.held + first + j, self.v, vector_at(out, j) + k)
        if self.table != NULL:
            return 0
        self.design.cross_many(
            listed(self.columns, k), listed(self.held + first, out.count), self.v, k, out
        )
        return self.spend(<double>k * out.count * self.loss.n)

    cdef void own_square(self, Py_ssize_t j, double* out, Py_ssize_t ld) noexcept nogil:
        """The lower triangle of the loss's Hessian within the group at column j."""
        cdef Py_ssize_t i, size = self.design.group_size(j)
        if self.table == NULL:
            self.design.gram(size, self.held + j, self.v, out, ld)
        for i in range(size if self.table != NULL else 0):
            memcpy(out + i * ld, self.table + (j + i) * self.pool + j, (i + 1) * sizeof(double))

    cdef int spend(self, double effort) except -1 nogil:
        self.loss.check()
        self.effort += effort
        if self.effort > POLL_EFFORT:
            self.effort = 0
            with gil:
                PyErr_CheckSignals()
        return 0

    cdef tuple export(self):
        """The coefficients of the raw columns, and the intercept, or an array of several."""
        cdef Py_ssize_t i, j, outputs = self.design.outputs
        coef = np.zeros(self.design.p)
        cdef double* out = <double*>address(coef)
        for i in range(outputs):
            self.centred[i] = self.loss.shift[i]
        for i in range(self.k):
            j = self.members[i]
            if j >= self.design.p:
                self.centred[j - self.design.p] += self.theta[i]
            else:
                out[j] = self.theta[i] * self.design.scale[j]
                output = self.design.output_of(j)
                self.centred[output] -= <long double>out[j] * self.design.center[j]
        intercepts = [<double>self.centred[i] for i in range(outputs)]
        return coef, np.array(intercepts) if outputs > 1 else intercepts[0]


cdef Submodel make_submodel(Design design, Loss loss, object factors, object bounds):
    """`bounds` has two rows, on the scale of X."""
    cdef Submodel model = Submodel()
    cdef Arena arena = Arena()
    cdef Py_ssize_t j, n = loss.n, p = design.p, room = p + design.outputs + 1
    cdef const double* given = <const double*>address(bounds)
    model.arena, model.design, model.loss = arena, design, loss
    model.pool = p + design.intercepts
    model.factors = <double*>memcpy(arena.doubles(room), address(factors), p * sizeof(double))
    model.lower, model.upper = arena.doubles(room), arena.doubles(room)
    model.positive = <uint8_t*>arena.doubles(room)
    model.centred = <long double*>arena.take(design.outputs * sizeof(long double))
    model.held = <Column*>arena.take(room * sizeof(Column))
    model.columns = <Column*>arena.take(room * sizeof(Column))
    model.members = <Py_ssize_t*>arena.take(room * sizeof(Py_ssize_t))
    model.theta, model.factor = arena.doubles(room), arena.doubles(room)
    model.gradient, model.waiting = arena.doubles(room), arena.doubles(room)
    model.g, model.link, model.r = arena.doubles(room), arena.doubles(n), arena.doubles(n)
    model.sizes, model.group_factor, model.widest = arena.doubles(room), arena.doubles(room), 1
    model.dimension = <int*>arena.take(room * sizeof(int))
    model.v = loss.first_curvature(arena)
    with nogil:
        design.survey(model.r)
        for j in range(model.pool):
            model.held[j] = design.hold(j if j < p else INTERCEPT - (j - p))
            model.lower[j], model.upper[j] = -INFINITY, INFINITY
            if j < p and design.scale[j] > 0:
                model.lower[j] = given[j] / design.scale[j]
                model.upper[j] = given[p + j] / design.scale[j]
            model.positive[j] = j < p and given[j] == 0
            model.bounded |= -INFINITY < model.lower[j] < 0 or model.upper[j] < INFINITY
            model.widest = max(model.widest, design.group_size(j))
            if model.factors[j] == 0:
                model.add(j, 0)
    model.free = model.k
    return model
