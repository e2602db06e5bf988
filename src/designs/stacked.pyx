"""The design of several outputs: one X for each, along the diagonal, and none of them a copy.

The link holds the rows of the first output, then those of the next. A column is a cell: a column of
X for one output. Each operation sorts its cells by output, and hands them to the design of X.
"""

cimport cython
from libc.string cimport memset

from sparsepath._core.design cimport INTERCEPT, Column
from sparsepath._core.kernels cimport SP_BOUND_BLOCK, SP_MANY, sp_columns, sp_vectors
from sparsepath._core.memory cimport address
from sparsepath._core.products cimport listed, strided, vector_at

import numpy as np

cdef enum:
    PANEL = 64  # vectors that are handed over together
    MIXED = -2  # as a source: the cell has a column of its own


cdef struct Cell:
    Column column
    int source, output


cdef inline Cell cell_of(Column column) noexcept nogil:
    return (<const Cell*>column)[0]


@cython.final
cdef class Stacked(Design):
    cdef Design inner
    cdef const int* source  # by feature, its column of X
    cdef const Py_ssize_t* by_output  # the features; output k has [ends[k - 1], ends[k])
    cdef const Py_ssize_t* ends
    # By column of X, after the intercept's: what the cells of all outputs share.
    cdef Column* shared
    cdef int* holders
    cdef double* table  # for `sweep_many`
    cdef int* sources
    # The cells of an operation: those of output k are in [starts[k], starts[k + 1]).
    cdef Py_ssize_t held
    cdef Py_ssize_t* starts
    cdef Py_ssize_t* places
    cdef Column* sorted
    cdef double* panel

    cdef void copy_moments(self, Py_ssize_t j) noexcept nogil:
        cdef int source = self.source[j]
        self.center[j], self.scale[j] = self.inner.center[source], self.inner.scale[source]
        self.norm[j] = self.inner.norm[source]

    cdef int set_moments(self, Py_ssize_t j) except -1 nogil:
        self.inner.set_moments(self.source[j])
        self.copy_moments(j)
        return 0

    cdef int survey(self, const double* r) except -1 nogil:
        cdef Py_ssize_t j
        cdef size_t size = (self.p + SP_BOUND_BLOCK) * sizeof(float)
        cdef float* error_bound
        self.inner.screened, self.inner.threads = self.screened, self.threads
        self.inner.survey(r)
        for j in range(self.p):
            self.copy_moments(j)
        if self.inner.error_bound != NULL:
            error_bound = <float*>memset(self.arena.take(size), 0, size)
            for j in range(self.p):
                error_bound[j] = self.inner.error_bound[self.source[j]]
            self.error_bound, self.error_rounding = error_bound, self.inner.error_rounding
        return self.sweep(r, NULL)

    cdef void collect(self, Py_ssize_t k, const double* by_source, double* out) noexcept nogil:
        """The entries of all the features of one output."""
        cdef Py_ssize_t i
        cdef Py_ssize_t first = self.ends[k - 1] if k else 0
        for i in range(first, self.ends[k]):
            out[self.by_output[i]] = by_source[self.source[self.by_output[i]]]

    cdef int sweep_many(self, sp_vectors r, double* out) except -1 nogil:
        """X is read once for every SP_MANY outputs of all the residuals."""
        cdef const double* parts[SP_MANY]
        cdef Py_ssize_t d, count, first = 0, total = r.count * self.outputs
        while first < total:
            count = min(<Py_ssize_t>SP_MANY, total - first)
            for d in range(first, first + count):
                parts[d - first] = vector_at(r, d // self.outputs) + d % self.outputs * self.inner.n
            self.inner.sweep_many(listed(parts, count), self.table)
            for d in range(first, first + count):
                self.collect(
                    d % self.outputs, self.table + (d - first) * self.inner.p,
                    out + d // self.outputs * self.p,
                )
            first += count
        return 0

    cdef int examine(
        self, Py_ssize_t count, const int* features, const double* r, const double* v, bint exact
    ) except -1 nogil:
        """Some features, or all if there is no list, one output at a time."""
        cdef Py_ssize_t i, j, k, found, n = self.inner.n
        cdef const double* own_v = NULL
        for k in range(self.outputs):
            if v != NULL:
                own_v = v + k * n
            if features == NULL:
                if exact:
                    self.inner.sweep(r + k * n, own_v)
                else:
                    self.inner.estimate(self.inner.p, NULL, r + k * n, own_v)
                self.collect(k, self.inner.gradient, self.gradient)
                if v != NULL:
                    self.collect(k, self.inner.curvature, self.curvature)
                    self.collect(k, self.inner.quartic, self.quartic)
                continue
            found = 0
            for i in range(count):
                self.sources[found] = self.source[features[i]]
                found += self.output[features[i]] == k
            if found and exact:
                self.inner.sample(found, self.sources, r + k * n, own_v)
            elif found:
                self.inner.estimate(found, self.sources, r + k * n, own_v)
            for i in range(count if found else 0):
                j = features[i]
                if self.output[j] == k:
                    self.gradient[j] = self.inner.gradient[self.source[j]]
                    if v != NULL:
                        self.curvature[j] = self.inner.curvature[self.source[j]]
        return 0

    cdef int sweep(self, const double* r, const double* v) except -1 nogil:
        if v == NULL:
            return self.sweep_many(listed(&r, 1), self.gradient)
        return self.examine(self.p, NULL, r, v, True)

    cdef int sample(
        self, Py_ssize_t count, const int* features, const double* r, const double* v
    ) except -1 nogil:
        return self.examine(count, features, r, v, True) if count else 0

    cdef int estimate(
        self, Py_ssize_t count, const int* features, const double* r, const double* v
    ) except -1 nogil:
        if self.error_bound == NULL:
            return Design.estimate(self, count, features, r, v)
        return self.examine(count, features, r, v, False)

    cdef double cost(self, Py_ssize_t count, const int* features) noexcept nogil:
        return self.inner.cost(count, NULL) / self.outputs

    cdef Cell* enlist(self, int source, int output) except NULL nogil:
        """One more cell, which has no column yet."""
        self.held += 1
        self.arena.reserve(&self.places, self.held * sizeof(Py_ssize_t))
        self.arena.reserve(&self.sorted, self.held * sizeof(Column))
        self.arena.reserve(&self.panel, self.held * PANEL * sizeof(double))
        cdef Cell* cell = <Cell*>self.arena.take(sizeof(Cell))
        cell[0] = Cell(NULL, source, output)
        return cell

    cdef Column hold(self, Py_ssize_t j) except NULL nogil:
        cdef int source = self.source[j] if j >= 0 else INTERCEPT
        cdef Cell* cell = self.enlist(source, <int>self.output_of(j))
        if not self.holders[source + 1]:
            self.shared[source + 1] = self.inner.hold(source)
        self.holders[source + 1] += 1
        cell.column = self.shared[source + 1]
        return <Column>cell

    cdef Column mix(self, Py_ssize_t k, sp_columns columns, const double* coef) except NULL nogil:
        cdef Cell* cell = self.enlist(MIXED, cell_of(columns[0]).output)
        self.sort(k, columns)
        cell.column = self.inner.mix(k, self.sorted, coef)
        return <Column>cell

    cdef void release(self, Column column) noexcept nogil:
        cdef Cell cell = cell_of(column)
        self.held -= 1
        if cell.source != MIXED:
            self.holders[cell.source + 1] -= 1
        if cell.source == MIXED or not self.holders[cell.source + 1]:
            self.inner.release(cell.column)
        self.arena.give(<void*>column)

    cdef const double* expand(self, Column column, double* space) noexcept nogil:
        memset(space, 0, self.n * sizeof(double))
        self.inner.copy(cell_of(column).column, space + cell_of(column).output * self.inner.n)
        return space

    cdef void sort(self, Py_ssize_t count, sp_columns columns) noexcept nogil:
        """Fill `starts`, `sorted`, and the `places` that the sorted cells came from."""
        cdef Py_ssize_t i, k
        cdef Py_ssize_t* starts = self.starts
        cdef Cell cell
        memset(starts, 0, (self.outputs + 2) * sizeof(Py_ssize_t))
        for i in range(count):
            starts[cell_of(columns[i]).output + 2] += 1
        for k in range(self.outputs):
            starts[k + 2] += starts[k + 1]
        for i in range(count):
            cell = cell_of(columns[i])
            k = starts[cell.output + 1]
            self.sorted[k], self.places[k], starts[cell.output + 1] = cell.column, i, k + 1

    cdef inline sp_vectors cells(self, Py_ssize_t k) noexcept nogil:
        return listed(self.sorted + self.starts[k], self.starts[k + 1] - self.starts[k])

    cdef inline void pick(self, Py_ssize_t k, const double* x, double* out) noexcept nogil:
        cdef Py_ssize_t i
        cdef const Py_ssize_t* places = self.places + self.starts[k]
        for i in range(self.cells(k).count):
            out[i] = x[places[i]]

    cdef inline void put(
        self, Py_ssize_t k, Py_ssize_t count, const double* x, double* out
    ) noexcept nogil:
        cdef Py_ssize_t i
        cdef const Py_ssize_t* places = self.places + self.starts[k]
        for i in range(count):
            out[places[i]] = x[i]

    cdef void combine(
        self, Py_ssize_t count, sp_columns columns, const double* coef, const double* base,
        double* out,
    ) noexcept nogil:
        cdef Py_ssize_t k, n = self.inner.n
        self.sort(count, columns)
        for k in range(self.outputs):
            self.pick(k, coef, self.panel)
            self.inner.combine(
                self.cells(k).count, self.cells(k).list, self.panel,
                base + k * n if base != NULL else base, out + k * n,
            )

    cdef void products(
        self, Py_ssize_t count, sp_columns columns, const double* r, double* out
    ) noexcept nogil:
        cdef Py_ssize_t k
        cdef sp_vectors own
        self.sort(count, columns)
        for k in range(self.outputs):
            own = self.cells(k)
            if own.count:
                self.inner.products(own.count, own.list, r + k * self.inner.n, self.panel)
                self.put(k, own.count, self.panel, out)

    cdef void squares(
        self, Py_ssize_t count, sp_columns columns, const double* v, double* out
    ) noexcept nogil:
        cdef Py_ssize_t i
        cdef Cell cell
        for i in range(count):
            cell = cell_of(columns[i])
            self.inner.squares(1, &cell.column, v + cell.output * self.inner.n, out + i)

    cdef double gram_speed(self, Py_ssize_t k) noexcept nogil:
        return self.inner.gram_speed(k)

    cdef void cross(
        self, Py_ssize_t count, sp_columns columns, Column other, const double* v, double* out
    ) noexcept nogil:
        cdef Py_ssize_t k = cell_of(other).output
        self.sort(count, columns)
        cdef sp_vectors own = self.cells(k)
        self.inner.cross(
            own.count, own.list, cell_of(other).column, v + k * self.inner.n, self.panel
        )
        memset(out, 0, count * sizeof(double))
        self.put(k, own.count, self.panel, out)

    cdef void combine_many(
        self, sp_vectors columns, sp_vectors coef, sp_vectors out
    ) noexcept nogil:
        cdef const double* parts[PANEL]
        cdef Py_ssize_t d, k, count, first = 0
        cdef sp_vectors own
        self.sort(columns.count, columns.list)
        while first < out.count:
            count = min(<Py_ssize_t>PANEL, out.count - first)
            for k in range(self.outputs):
                own = self.cells(k)
                for d in range(count):
                    parts[d] = vector_at(out, first + d) + k * self.inner.n
                    self.pick(k, vector_at(coef, first + d), self.panel + d * own.count)
                self.inner.combine_many(
                    own, strided(self.panel, own.count, count), listed(parts, count)
                )
            first += count

    cdef void products_many(self, sp_vectors columns, sp_vectors r, sp_vectors out) noexcept nogil:
        cdef const double* parts[PANEL]
        cdef Py_ssize_t d, k, count, first = 0
        cdef sp_vectors own
        self.sort(columns.count, columns.list)
        while first < out.count:
            count = min(<Py_ssize_t>PANEL, out.count - first)
            for k in range(self.outputs):
                own = self.cells(k)
                for d in range(count):
                    parts[d] = vector_at(r, first + d) + k * self.inner.n
                self.inner.products_many(
                    own, listed(parts, count), strided(self.panel, own.count, count)
                )
                for d in range(count):
                    self.put(k, own.count, self.panel + d * own.count, vector_at(out, first + d))
            first += count

    cdef void cross_many(
        self, sp_vectors columns, sp_vectors others, const double* v, Py_ssize_t band,
        sp_vectors out,
    ) noexcept nogil:
        """Cells of different outputs share no row."""
        cdef Column chosen[PANEL]
        cdef Py_ssize_t rows[PANEL]
        cdef Py_ssize_t d, j, k, count, ld
        cdef sp_vectors own
        self.sort(columns.count, columns.list)
        for j in range(out.count):
            memset(vector_at(out, j), 0, min(columns.count, j + band + 1) * sizeof(double))
        for k in range(self.outputs):
            j = 0
            while j < out.count:
                count, own = 0, self.cells(k)
                while j < out.count and count < PANEL:
                    if cell_of(others.list[j]).output == k:
                        chosen[count], rows[count] = cell_of(others.list[j]).column, j
                        count += 1
                    j += 1
                while own.count and self.places[self.starts[k] + own.count - 1] >= j + band:
                    own.count -= 1
                ld = own.count
                self.inner.cross_many(
                    own, listed(chosen, count), v + k * self.inner.n, ld,
                    strided(self.panel, ld, count),
                )
                for d in range(count):
                    self.put(k, ld, self.panel + d * ld, vector_at(out, rows[d]))


cdef Design make_stacked(Design inner, object cells, Py_ssize_t outputs):
    """Feature j is column cells[j] // outputs of X, for the output cells[j] % outputs."""
    cdef Stacked design = Stacked()
    source, output = (part.astype(np.intc) for part in np.divmod(cells, outputs))
    order = np.argsort(output, kind="stable")
    ends = np.bincount(output, minlength=outputs).cumsum()
    design.setup(
        (source, output, order, ends), len(cells), np.tile(inner.owner[1], outputs),
        inner.fit_intercept, inner.standardize,
    )
    design.inner, design.total_weight = inner, inner.total_weight
    design.outputs, design.intercepts = outputs, outputs * inner.intercepts
    design.entries = inner.entries * design.p / max(inner.p, 1)
    design.source, design.output = <const int*>address(source), <const int*>address(output)
    design.by_output = <const Py_ssize_t*>address(order)
    design.ends = <const Py_ssize_t*>address(ends)
    design.shared = <Column*>design.arena.take((inner.p + 1) * sizeof(Column))
    design.holders = <int*>design.arena.doubles(inner.p + 1)
    design.table = <double*>design.arena.take(SP_MANY * inner.p * sizeof(double))
    design.sources = <int*>design.arena.take((design.p + 1) * sizeof(int))
    design.starts = <Py_ssize_t*>design.arena.take((outputs + 2) * sizeof(Py_ssize_t))
    return design
