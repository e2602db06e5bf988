"""The design of groups: each one's columns are replaced by its basis, and follow one another.

X is still read in place. Gradients are those of its own columns, taken to the basis, and only a
column that is held is ever formed. The centres are 0, so its intercepts are those at the means.
"""

cimport cython
from libc.math cimport fabs, sqrt

from sparsepath._core.design cimport LARGE_GROUP, Group
from sparsepath._core.kernels cimport SP_BOUND_BLOCK, simd, sp_columns, sp_trip, sp_vectors
from sparsepath._core.memory cimport address

import numpy as np

cdef double SAME = 1e-15


@cython.final
cdef class Grouped(Wrapped):
    cdef int arrange(self, object labels, bint drops_last) except -1:
        """Make the bundles, of the columns that are not constant and have a label."""
        cdef Py_ssize_t i, j, start = 0, p = self.inner.p
        cdef Bundle* bundle
        keys = labels.astype(np.int64)
        cdef long long* key = <long long*>address(keys)
        for j in range(p):
            key[j] = key[j] * self.outputs + self.inner.output_of(j)
            if key[j] < 0 or self.inner.norm[j] == 0:
                key[j] = -1
                start += 1
        self.owner = order = np.argsort(keys, kind="stable").astype(np.intc)
        cdef const int* cells = <const int*>address(order)
        cdef size_t size = (np.count_nonzero(np.diff(keys[order] // self.outputs)) + 1)
        self.bundles = <Bundle*>self.arena.doubles(size * sizeof(Bundle) // sizeof(double))
        while start < p:
            bundle, i = &self.bundles[self.count], start
            while i < p and key[cells[i]] // self.outputs == key[cells[start]] // self.outputs:
                bundle.basis.width += key[cells[i]] == key[cells[start]]
                i += 1
            bundle.cells, bundle.outputs = cells + start, (i - start) // bundle.basis.width
            bundle.copies = self.outputs - 1 if drops_last else bundle.outputs
            bundle.basis.rank = bundle.basis.width
            self.widest = max(self.widest, bundle.basis.width)
            self.count, start = self.count + 1, i
        self.open_columns = <Column*>self.arena.take(self.widest * sizeof(Column))
        self.terms = <Column*>self.arena.take(self.widest * sizeof(Column))
        self.gathered = self.arena.doubles(self.widest)
        self.sources = <int*>self.arena.take(p * sizeof(int))
        return 0

    cdef int open(self, const int* cells, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t i
        if cells != self.open_cells:
            for i in range(self.open_count):
                self.inner.release(self.open_columns[i])
            for i in range(count):
                self.open_columns[i] = self.inner.hold(cells[i])
            self.open_cells, self.open_count = cells, count
        return 0

    cdef int find_bases(self, object means, object directions) except -1:
        cdef BasisFinder finder = BasisFinder(self.inner, self.widest, means)
        cdef Bundle* bundle
        cdef Py_ssize_t b
        cdef bint narrows = directions is not None
        with nogil:
            for b in range(self.count):
                bundle = &self.bundles[b]
                if bundle.basis.width == 1:
                    continue
                self.open(bundle.cells, bundle.basis.width)
                finder.find(&bundle.basis, bundle.cells, self.open_columns)
                if narrows and bundle.basis.rank > LARGE_GROUP:
                    with gil:
                        self.narrow(finder, bundle, directions)
        return 0

    cdef int narrow(self, BasisFinder finder, const Bundle* bundle, object directions) except -1:
        """Keep only the span of these coefficients, if the group is penalized and they use it."""
        cdef Py_ssize_t i, width = bundle.basis.width
        cells = [bundle.cells[i] for i in range(width * bundle.outputs)]
        rows = directions[:, cells].reshape(-1, width)
        rows = rows[rows.any(axis=1)] / [self.inner.scale[cells[i]] for i in range(width)]
        if len(rows) and self.factors[cells[0]] > 0:
            rows = np.vstack([rows, np.cos(np.arange(width))])  # so that it stays plural
            finder.use_singular_vectors(rows / np.linalg.norm(rows, axis=1, keepdims=True))
        return 0

    cdef int number(self, const double* factors, bint whole, bint drops_last) except -1:
        """Describe its own columns. Unless groups are to be `whole`, each stands alone."""
        cdef Py_ssize_t b, i, j, size
        cdef Bundle* bundle
        self.p = 0
        for b in range(self.count):
            self.bundles[b].first = self.p
            self.p += self.bundles[b].basis.rank * self.bundles[b].copies
        cdef Py_ssize_t room = self.p + SP_BOUND_BLOCK
        cdef Group* groups = <Group*>self.arena.take(room * sizeof(Group))
        cdef int* output = <int*>self.arena.take(room * sizeof(int))
        cdef float* error_bound = <float*>self.arena.doubles(room // 2 + 1)
        self.bundle_of, self.groups = <int*>self.arena.take(room * sizeof(int)), groups
        self.center, self.scale = self.arena.doubles(room), self.arena.doubles(room)
        self.norm, self.reach = self.arena.doubles(room), self.arena.doubles(room)
        self.gradient, self.curvature = self.arena.doubles(room), self.arena.doubles(room)
        self.quartic, self.output = self.arena.doubles(room), output
        self.error_bound = error_bound if self.inner.error_bound != NULL else NULL
        self.entries *= self.p / <double>max(self.inner.p, 1)
        for b in range(self.count):
            bundle = &self.bundles[b]
            j, size = bundle.first, bundle.basis.rank * bundle.copies
            for i in range(size):
                groups[j + i] = Group(not (whole and factors[bundle.cells[0]] > 0), 0, 0, False)
                output[j + i] = <int>self.inner.output_of(
                    bundle.cells[i // bundle.basis.rank * bundle.basis.width]
                )
                self.bundle_of[j + i], self.scale[j + i] = <int>b, 1
            groups[j] = Group(
                groups[j].size or <int>size, <int>(bundle.basis.width * bundle.outputs),
                <int>(bundle.basis.hidden * bundle.copies),
                bundle.basis.width * bundle.outputs == 1 and not drops_last,
            )
            if groups[j].plain:
                self.scale[j] = self.inner.scale[bundle.cells[0]]
            self.has_plural = self.has_plural or groups[j].size > 1
            self.measure(bundle)
            if self.error_bound != NULL:
                self.bound_errors(bundle, error_bound + j)
        return 0

    cdef int measure(self, const Bundle* bundle) except -1 nogil:
        """Its `norm` and `reach`."""
        cdef Py_ssize_t i, rank = bundle.basis.rank
        cdef double* norm = self.norm + bundle.first
        cdef Column column
        for i in range(rank):
            norm[i] = self.inner.norm[bundle.cells[i]]
            if bundle.basis.starts != NULL and not self.standardize:
                column = self.hold(bundle.first + i)
                self.inner.squares(1, &column, self.w, norm + i)
                self.release(column)
                norm[i] = sqrt(norm[i])
        cdef double reach = norm[0] if self.standardize else sqrt(simd.dot(rank, norm, norm))
        for i in range(rank * bundle.copies):
            norm[i] = norm[i % rank]
            self.reach[bundle.first + i] = norm[i] if self.groups[bundle.first].size == 1 else reach
        return 0

    cdef void bound_errors(self, const Bundle* bundle, float* out) noexcept nogil:
        """That of the whole gradient, as each output has its own share of the residual."""
        cdef Py_ssize_t i, at, cell
        cdef const Basis* basis = &bundle.basis
        cdef double error, total = 0
        for i in range(basis.rank):
            cell, error = bundle.cells[i], 0
            if basis.starts == NULL:
                error = self.inner.error_bound[cell] * self.inner.norm[cell]
            else:
                for at in range(basis.starts[i], basis.starts[i + 1]):
                    cell = bundle.cells[basis.rows[at]]
                    error += (
                        fabs(basis.weights[at]) * self.inner.norm[cell]
                        * self.inner.error_bound[cell]
                    )
            total += error * error
        for i in range(basis.rank * bundle.copies):
            out[i] = <float>(sqrt(total) / self.reach[bundle.first + i])

    cdef void collect(self, const Bundle* bundle, bint curved) noexcept nogil:
        """From what the inner design has just found."""
        cdef Py_ssize_t i, at, end
        cdef Basis basis = bundle.basis
        cdef const int* cells = bundle.cells
        cdef const double* gradient = self.inner.gradient
        cdef double* out = self.gradient + bundle.first
        cdef double* own
        cdef double total
        if curved and self.groups[bundle.first].plain:
            self.curvature[bundle.first] = self.inner.curvature[cells[0]]
            self.quartic[bundle.first] = self.inner.quartic[cells[0]]
        for _ in range(bundle.copies):
            own, at = out if basis.starts == NULL else self.gathered, 0
            for i in range(basis.width):
                own[i] = gradient[cells[i]]
            for i in range(basis.rank if basis.starts != NULL else 0):
                total, end = 0, basis.starts[i + 1]
                while at < end:
                    total, at = total + basis.weights[at] * own[basis.rows[at]], at + 1
                out[i] = total
            cells, out = cells + basis.width, out + basis.rank

    cdef int examine(
        self, Py_ssize_t count, const int* features, const double* r, const double* v, bint exact
    ) except -1 nogil:
        """The groups of some columns, which must be in order; or all, if there is no list."""
        cdef Py_ssize_t i, at, found = 0
        cdef const Bundle* bundle = NULL
        self.surveyed_at = NULL
        for i in range(count if features != NULL else 0):
            if bundle != &self.bundles[self.bundle_of[features[i]]]:
                bundle = &self.bundles[self.bundle_of[features[i]]]
                for at in range(bundle.basis.width * bundle.copies):
                    self.sources[found + at] = bundle.cells[at]
                found += bundle.basis.width * bundle.copies
        if features == NULL and exact:
            self.inner.sweep(r, v)
        elif features == NULL:
            self.inner.estimate(self.inner.p, NULL, r, v)
        elif exact:
            self.inner.sample(found, self.sources, r, v)
        else:
            self.inner.estimate(found, self.sources, r, v)
        for i in range(count if features != NULL else self.count):
            self.collect(
                &self.bundles[self.bundle_of[features[i]] if features != NULL else i], v != NULL
            )
        return 0

    cdef int set_moments(self, Py_ssize_t j) except -1 nogil:
        return 0

    cdef int survey(self, const double* r) except -1 nogil:
        """The inner design has had its own, which saves a pass if the guess was right."""
        cdef Py_ssize_t i
        cdef double apart = 0
        for i in range(self.n if self.surveyed_at != NULL else 0):
            apart += (r[i] - self.surveyed_at[i]) ** 2
        if self.surveyed_at == NULL or not apart <= SAME * SAME * simd.dot(self.n, r, r):
            return self.sweep(r, NULL)
        for i in range(self.count):
            self.collect(&self.bundles[i], False)
        return 0

    cdef int sweep(self, const double* r, const double* v) except -1 nogil:
        return self.examine(self.p, NULL, r, v, True)

    cdef int sample(
        self, Py_ssize_t count, const int* features, const double* r, const double* v
    ) except -1 nogil:
        return self.examine(count, features, r, v, True) if count else 0

    cdef int estimate(
        self, Py_ssize_t count, const int* features, const double* r, const double* v
    ) except -1 nogil:
        return self.examine(count, features, r, v, False)

    cdef double cost(self, Py_ssize_t count, const int* features) noexcept nogil:
        cdef Py_ssize_t i, cells = 0
        for i in range(count):
            cells += self.groups[features[i]].counted
        return self.inner.cost(cells, NULL)

    cdef Column hold(self, Py_ssize_t j) except NULL nogil:
        if j < 0:
            return self.inner.hold(j)
        cdef const Bundle* bundle = &self.bundles[self.bundle_of[j]]
        cdef const Basis* basis = &bundle.basis
        cdef const int* cells = bundle.cells + (j - bundle.first) // basis.rank * basis.width
        j = (j - bundle.first) % basis.rank
        if basis.starts == NULL:
            return self.inner.hold(cells[j])
        cdef Py_ssize_t i, start = basis.starts[j], count = basis.starts[j + 1] - start
        self.open(cells, basis.width)
        for i in range(count):
            self.terms[i] = self.open_columns[basis.rows[start + i]]
        return self.inner.mix(count, self.terms, basis.weights + start)

    cdef void squares(
        self, Py_ssize_t k, sp_columns columns, const double* v, double* out
    ) noexcept nogil:
        self.inner.squares(k, columns, v, out)

    cdef void round_trip(
        self, Py_ssize_t k, sp_columns columns, const sp_trip* trip, double* out
    ) noexcept nogil:
        self.inner.round_trip(k, columns, trip, out)

    cdef void cross(
        self, Py_ssize_t k, sp_columns columns, Column other, const double* v, double* out
    ) noexcept nogil:
        self.inner.cross(k, columns, other, v, out)

    cdef void cross_many(
        self, sp_vectors columns, sp_vectors others, const double* v, Py_ssize_t band,
        sp_vectors out,
    ) noexcept nogil:
        self.inner.cross_many(columns, others, v, band, out)


cdef Grouped make_grouped(Design inner, object grouping, bint whole, double* r):
    """`_types.pyi` describes the grouping. r is a guess at the residual of the first survey."""
    cdef Grouped design = Grouped()
    with nogil:
        inner.survey(r)
    design.surveyed_at = r
    design.wrap(inner)
    design.factors = grouping.factors
    design.arrange(np.where(np.isinf(grouping.factors), -1, grouping.labels), grouping.contrasts)
    design.find_bases(grouping.means, grouping.directions)
    design.number(<const double*>address(grouping.factors), whole, grouping.contrasts)
    return design
