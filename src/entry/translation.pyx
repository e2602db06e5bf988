"""Between the user's coefficients and the solver's, which differ where there are groups."""

cimport cython
from libc.float cimport DBL_MIN
from libc.math cimport fabs, sqrt
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset

from sparsepath._core.assembly cimport make_design
from sparsepath._core.basis cimport expand_coefficients, reduce_coefficients
from sparsepath._core.contrasts cimport make_contrasts, reflect_outputs
from sparsepath._core.coupled cimport couple
from sparsepath._core.grouped cimport Bundle, Grouped, make_grouped
from sparsepath._core.memory cimport address

import numpy as np
from scipy import sparse


cdef class Translation:
    """That of a design without groups, which changes nothing."""

    cdef object factors(self, object given):
        return given

    cdef object bounds(self, object given):
        return given

    cdef object sources(self, object columns, Py_ssize_t largest):
        """The user's columns of the groups that these are in, unless a group has too many."""
        return columns

    cdef object owners(self):
        """For each of the user's columns, the first of its group here; -1 if it has none."""
        return np.arange(self.design.p)

    cdef Py_ssize_t count_penalized(self, Py_ssize_t columns):
        """The usable penalized groups, given the number of such columns in the solver."""
        return columns

    cdef tuple fit_in(self, object coef, object intercept):
        """The intercept may be None."""
        return coef, intercept

    cpdef tuple fit_out(self, object coef, object intercept):
        return coef, intercept

    cdef dict points_in(self, dict solution):
        """What a scorer reads of it."""
        return solution

    cdef dict path_out(self, dict solution):
        return solution

    cdef object linear_map(self):
        """See `describe_groups` in support_average.pyx."""
        return None


@cython.final
cdef class GroupTranslation(Translation):
    cdef Grouped grouped
    cdef Design inner
    cdef bint has_contrasts
    cdef double* coef  # of one bundle's standardized columns, by output
    cdef long double* shift  # by output: the link at the columns' means

    cdef inline Py_ssize_t size_of(self, const Bundle* bundle) noexcept nogil:
        return bundle.basis.rank * bundle.copies

    cdef inline Py_ssize_t cells_of(self, const Bundle* bundle) noexcept nogil:
        return bundle.basis.width * bundle.outputs

    cdef object each_column(self, object given, bint is_factor, double otherwise):
        """The value of each group's first column."""
        cdef Py_ssize_t j
        cdef const Bundle* bundle
        result, given = np.empty(self.design.p), np.ascontiguousarray(given)
        cdef double* out = <double*>address(result)
        cdef const double* values = <const double*>address(given)
        for j in range(self.design.p):
            bundle = &self.grouped.bundles[self.grouped.bundle_of[j]]
            out[j] = values[bundle.cells[0]]
            if is_factor:
                out[j] *= sqrt(bundle.basis.rank + bundle.basis.hidden)
            elif not self.design.is_plain(j):
                out[j] = otherwise
        return result

    cdef object factors(self, object given):
        return self.each_column(given, True, 0)

    cdef object bounds(self, object given):
        if given is None:
            return None
        return np.array([self.each_column(given[i], False, (2 * i - 1) * np.inf) for i in (0, 1)])

    cdef object sources(self, object columns, Py_ssize_t largest):
        cdef const Bundle* bundle
        found = [j for j in columns if j < 0]
        for b in {self.grouped.bundle_of[j] for j in columns if j >= 0}:
            bundle = &self.grouped.bundles[b]
            if self.cells_of(bundle) <= largest:
                found += [bundle.cells[i] for i in range(self.cells_of(bundle))]
        return np.array(sorted(found), np.intp)

    cdef object owners(self):
        cdef Py_ssize_t b, i
        result = np.full(self.inner.p, -1, np.intp)
        cdef Py_ssize_t* out = <Py_ssize_t*>address(result)
        for b in range(self.grouped.count):
            for i in range(self.cells_of(&self.grouped.bundles[b])):
                out[self.grouped.bundles[b].cells[i]] = self.grouped.bundles[b].first
        return result

    cdef Py_ssize_t count_penalized(self, Py_ssize_t columns):
        cdef Py_ssize_t b, count = 0
        cdef const Bundle* bundle
        cdef const double* factors = <const double*>address(self.grouped.factors)
        for b in range(self.grouped.count):
            bundle = &self.grouped.bundles[b]
            count += factors[bundle.cells[0]] > 0 and self.design.norm[bundle.first] > 0
        return count

    cdef void note(self, Py_ssize_t cell, double value) noexcept nogil:
        if self.design.intercepts:
            self.shift[self.inner.output_of(cell)] += <long double>value * self.inner.center[cell]

    cdef bint take(self, const Bundle* bundle, const double* coef, double* out) noexcept nogil:
        """From the user's coefficients by column. Returns whether any is nonzero.

        Then none of a plural group is 0, so that it is a support as a whole.
        """
        cdef Py_ssize_t i, width = bundle.basis.width
        cdef bint is_used = False
        memset(self.coef, 0, width * self.inner.outputs * sizeof(double))
        for i in range(self.cells_of(bundle)):
            self.coef[i] = coef[bundle.cells[i]] / self.inner.scale[bundle.cells[i]]
            self.note(bundle.cells[i], coef[bundle.cells[i]])
        if self.has_contrasts:
            reflect_outputs(width, self.inner.outputs, self.coef)
        for i in range(bundle.copies):
            reduce_coefficients(&bundle.basis, self.coef + i * width, out + i * bundle.basis.rank)
        if self.design.is_plain(bundle.first):
            out[0] = coef[bundle.cells[0]]
        for i in range(self.size_of(bundle)):
            is_used = is_used or out[i] != 0
        for i in range(self.design.group_size(bundle.first) * is_used):
            out[i] = out[i] or DBL_MIN
        return is_used

    cdef void give(self, const Bundle* bundle, const double* theta, double* out) noexcept nogil:
        """The way back, to the order of its cells. Unpenalized classes are against the last."""
        cdef Py_ssize_t i, width = bundle.basis.width, outputs = self.inner.outputs
        cdef double* last = self.coef + (outputs - 1) * width
        memset(last, 0, width * sizeof(double))
        for i in range(bundle.copies):
            expand_coefficients(&bundle.basis, theta + i * bundle.basis.rank, self.coef + i * width)
        if self.has_contrasts:
            reflect_outputs(width, outputs, self.coef)
        for i in range(self.cells_of(bundle)):
            out[i] = self.coef[i]
            if self.has_contrasts and bundle.outputs < outputs:
                out[i] -= last[i % width]
            if not self.design.is_plain(bundle.first):
                out[i] *= self.inner.scale[bundle.cells[i]] if fabs(out[i]) > DBL_MIN else 0
            self.note(bundle.cells[i], out[i])

    cdef void move_intercept(self, double* intercept, int way) noexcept nogil:
        """To the solver, for a way of 1, or back; after the coefficients of that point."""
        cdef Py_ssize_t k, outputs = self.inner.outputs
        if self.has_contrasts and way < 0:
            reflect_outputs(1, outputs, intercept)
        for k in range(outputs):
            intercept[k], self.shift[k] = <double>(intercept[k] + way * self.shift[k]), 0
        if self.has_contrasts and way > 0:
            reflect_outputs(1, outputs, intercept)
            intercept[outputs - 1] = 0

    cdef tuple fit_in(self, object coef, object intercept):
        cdef Py_ssize_t b
        result, coef = np.zeros(self.design.p), np.ascontiguousarray(coef, np.float64)
        moved = np.full(self.inner.outputs, 0.0 if intercept is None else intercept)
        cdef double* out = <double*>address(result)
        cdef const double* values = <const double*>address(coef)
        for b in range(self.grouped.count):
            self.take(&self.grouped.bundles[b], values, out + self.grouped.bundles[b].first)
        self.move_intercept(<double*>address(moved), 1)
        return result, None if intercept is None else moved

    cpdef tuple fit_out(self, object coef, object intercept):
        cdef Py_ssize_t b, i
        cdef const Bundle* bundle
        result, space = np.zeros(self.inner.p), np.empty(self.inner.p)
        moved = np.full(self.inner.outputs, intercept, np.float64)
        cdef double* out = <double*>address(result)
        cdef double* own = <double*>address(space)
        cdef const double* theta = <const double*>address(coef)
        for b in range(self.grouped.count):
            bundle = &self.grouped.bundles[b]
            self.give(bundle, theta + bundle.first, own)
            for i in range(self.cells_of(bundle)):
                out[bundle.cells[i]] = own[i]
        self.move_intercept(<double*>address(moved), -1)
        return result, moved if len(moved) > 1 else float(moved[0])

    cdef dict points_in(self, dict solution):
        ends, indices, values = solution["indptr"], solution["indices"], solution["values"]
        intercepts, rows = np.array(solution["intercept"], np.float64), []
        for i in range(len(intercepts)):
            coef = np.zeros(self.inner.p)
            coef[indices[ends[i] : ends[i + 1]]] = values[ends[i] : ends[i + 1]]
            coef, moved = self.fit_in(coef, intercepts[i])
            intercepts[i], used = moved.reshape(intercepts.shape[1:]), coef.nonzero()[0]
            rows.append((used, coef[used]))
        indices, values = zip(*rows)
        return {
            **solution, "intercept": intercepts, "values": np.concatenate(values),
            "indptr": np.cumsum([0, *map(len, indices)], dtype=np.int64),
            "indices": np.concatenate(indices, dtype=np.int32),
        }

    cdef dict rows_out(self, dict solution):
        """A group is at a point if its first column is, and then so are the others."""
        cdef Py_ssize_t i, at, cell, total = 0, count = len(solution["rho"])
        cdef const Bundle* bundle
        cdef const int64_t* ends = <const int64_t*>address(solution["indptr"])
        cdef const int32_t* columns = <const int32_t*>address(solution["indices"])
        cdef const double* theta = <const double*>address(solution["values"])
        for at in range(ends[count]):
            total += self.design.groups[columns[at]].counted
        indptr, indices = np.zeros(count + 1, np.int64), np.empty(total, np.int32)
        values, intercepts = np.empty(total), solution["intercept"]
        cdef int64_t* end_at = <int64_t*>address(indptr)
        cdef int32_t* index_at = <int32_t*>address(indices)
        cdef double* value_at = <double*>address(values)
        cdef double* intercept_at = <double*>address(intercepts)
        cdef bint is_sorted = True
        total = 0
        for i in range(count):
            for at in range(ends[i], ends[i + 1]):
                if self.design.groups[columns[at]].counted:
                    bundle = &self.grouped.bundles[self.grouped.bundle_of[columns[at]]]
                    self.give(bundle, theta + at, value_at + total)
                    for cell in range(self.cells_of(bundle)):
                        index_at[total] = bundle.cells[cell]
                        is_sorted &= total == end_at[i] or index_at[total - 1] < index_at[total]
                        total += 1
            end_at[i + 1] = total
            self.move_intercept(intercept_at + i * self.inner.outputs, -1)
        if not is_sorted:
            rows = sparse.csr_array((values, indices, indptr), (count, self.inner.p))
            rows.sort_indices()
            values, indices = rows.data, rows.indices.astype(np.int32)
        return {"indptr": indptr, "indices": indices, "values": values, "intercept": intercepts}

    cdef dict path_out(self, dict solution):
        cdef Py_ssize_t j
        rows, events = self.rows_out(solution), solution["events"]
        used = np.zeros(self.inner.p, bool)
        for j in range(len(events)):
            events[j, 2] = self.grouped.bundles[self.grouped.bundle_of[events[j, 2]]].cells[0]
        used[rows["indices"]] = True
        features = np.flatnonzero(used).astype(np.int32)
        moments = np.empty((2, len(features)))
        cdef const int32_t* feature_at = <const int32_t*>address(features)
        cdef double* out = <double*>address(moments)
        for j in range(len(features)):
            out[j] = self.inner.center[feature_at[j]] if self.design.intercepts else 0
            out[len(features) + j] = 1 / self.inner.scale[feature_at[j]]
        return solution | rows | {
            "features": features, "center": moments[0], "scale": moments[1],
            "n_penalized": self.count_penalized(solution["n_penalized"]),
        }

    cdef object linear_map(self):
        cdef Py_ssize_t j, p = self.design.p
        matrix, unit = np.zeros((self.inner.p + 1, p + self.design.intercepts)), np.zeros(p)
        for j in range(p):
            unit[j] = self.design.scale[j]
            matrix[: self.inner.p, j], matrix[self.inner.p, j] = self.fit_out(unit, 0.0)
            unit[j] = 0
        matrix[self.inner.p, p:] = 1
        squares = [
            1 / self.inner.scale[j] ** 2 + self.inner.center[j] ** 2 for j in range(self.inner.p)
        ]
        return matrix, self.owners(), np.array(squares)


cdef double* first_residual(Loss loss) except NULL:
    """That of the null model, unless there are unpenalized columns, or an offset."""
    cdef Py_ssize_t i
    cdef double* r = loss.arena.doubles(loss.n)
    cdef double* link = loss.arena.doubles(loss.n)
    cdef double intercept = loss.first_intercept()
    for i in range(loss.n):
        link[i] = loss.offset[i] + intercept
    loss.derivatives(link, r, loss.first_curvature(loss.arena))
    return r


cdef Translation translate(
    object X, object weights, Loss loss, bint fit_intercept, bint standardize, bint screened=False,
    bint whole=True, int threads=1,
):
    """With the design of X, which may be a grouping. It has the groups only if `whole`."""
    cdef bint has_groups = hasattr(X, "labels")
    cdef Translation result = GroupTranslation() if has_groups else Translation()
    cdef GroupTranslation own
    columns = X.columns if has_groups else X
    result.columns = make_design(columns, weights, fit_intercept, standardize)
    result.columns.threads = threads
    if has_groups:
        own, result.columns.screened = <GroupTranslation>result, screened
        own.inner, own.has_contrasts = own.columns, X.contrasts
        own.columns = own.grouped = make_grouped(own.inner, X, whole, first_residual(loss))
        own.coef = own.inner.arena.doubles(own.grouped.widest * own.inner.outputs)
        own.shift = <long double*>own.inner.arena.doubles(2 * own.inner.outputs)
        if own.has_contrasts:
            own.columns = make_contrasts(own.grouped)
    result.design = couple(result.columns, loss)
    return result
