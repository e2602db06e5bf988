"""The stored points of a path, and the events that their differences show."""

cimport cython
from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport NAN, fabs, isnan
from libc.stdint cimport int32_t, uint8_t
from libc.stdlib cimport qsort
from libc.string cimport memcpy, memset

from sparsepath._core.kernels cimport larger
from sparsepath._core.memory cimport address

import numpy as np

cdef enum:
    ENTER, LEAVE, KNOT, JUMP, BOUND

cdef Py_ssize_t MAPPED = 2_000_000  # entries; fewer are copied as they grow, so they grow faster
cdef double RESIDUE = 0.01  # a coefficient with an effect below this share of a tolerance is zero
cdef double DISCONTINUOUS = 1e-5  # a change in a leap, over the largest coefficient


cdef int by_feature(const void* a, const void* b) noexcept nogil:
    return (<const Entry*>a).feature - (<const Entry*>b).feature


cdef void sort_like(
    Entry* entries, Py_ssize_t count, const Entry* before, Py_ssize_t known, int* place, Entry* copy
) noexcept nogil:
    """Sort a point's entries in linear time, given the sorted ones of the point before.

    `place`, by feature, is all zeros before and after.
    """
    cdef Py_ssize_t i, old = 0, new = 0
    cdef Entry* fresh = copy + count
    memcpy(copy, entries, count * sizeof(Entry))
    for i in range(count):
        place[copy[i].feature] = <int>(i + 1)
    for i in range(known):
        if place[before[i].feature]:
            entries[old] = copy[place[before[i].feature] - 1]
            place[before[i].feature], old = 0, old + 1
    for i in range(count):
        if place[copy[i].feature]:
            fresh[new] = copy[i]
            place[copy[i].feature], new = 0, new + 1
    qsort(fresh, new, sizeof(Entry), by_feature)
    while new:
        if old and entries[old - 1].feature > fresh[new - 1].feature:
            entries[old + new - 1], old = entries[old - 1], old - 1
        else:
            entries[old + new - 1], new = fresh[new - 1], new - 1


cdef void keep_within_bounds(Entry* entry, State state) noexcept nogil:
    """A coefficient that is at a bound, but for rounding, gets the user's own number."""
    cdef int j = entry.feature
    cdef double bound = state.working.upper[j] if entry.value > 0 else state.working.lower[j]
    if entry.rest or fabs(entry.value) >= (1 - 4 * DBL_EPSILON) * fabs(bound):
        entry.value = bound if entry.value != 0 else 0
    if entry.rest and not state.is_free(j):
        entry.sign = entry.rest


cdef inline Py_ssize_t emit(
    int64_t* out, Py_ssize_t count, Py_ssize_t point, int kind, int feature
) noexcept nogil:
    if out != NULL:
        out[3 * count], out[3 * count + 1], out[3 * count + 2] = point, kind, feature
    return count + 1


cdef int jumper(
    const StoredPoint* point, const Entry* entries, const double* scale
) noexcept nogil:
    """The feature to name for a jump onto `point`; NO_TRIGGER if it only slid there."""
    cdef const StoredPoint* earlier = point - 1
    cdef Py_ssize_t old = earlier.first, new = point.first
    cdef int feature, furthest = NO_TRIGGER
    cdef double before, after, size = 0, change = 0
    if point.trigger != NO_TRIGGER or not (point.leap and point.may_jump):
        return point.trigger
    while old < earlier.last or new < point.last:
        feature = entries[old if old < earlier.last else new].feature
        if new < point.last:
            feature = min(feature, entries[new].feature)
        before = after = 0
        if old < earlier.last and entries[old].feature == feature:
            before, old = entries[old].value / scale[feature], old + 1
        if new < point.last and entries[new].feature == feature:
            after, new = entries[new].value / scale[feature], new + 1
        size = larger(size, fabs(after))
        if fabs(after - before) > change:
            change, furthest = fabs(after - before), feature
    return furthest if change > DISCONTINUOUS * size else NO_TRIGGER


@cython.final
cdef class Recorder:
    def __cinit__(self, Py_ssize_t outputs=1):
        self.arena, self.outputs = Arena(), outputs

    cdef StoredPoint* open(self) except NULL nogil:
        """Begin a new point, for `write` to fill."""
        if self.count == self.point_room:
            self.point_room = 2 * self.count + 128
            self.arena.resize(&self.points, self.point_room * sizeof(StoredPoint))
            self.arena.resize(&self.intercepts, self.point_room * self.outputs * sizeof(double))
        cdef int64_t first = self.points[self.count - 1].last if self.count else 0
        self.points[self.count] = StoredPoint(0, 0, 0, 0, first, first, False, False, NO_TRIGGER)
        self.count += 1
        return &self.points[self.count - 1]

    cdef int store(
        self, State state, double rho, Py_ssize_t count, const WorkingColumn* members,
        const double* theta,
    ) except -1 nogil:
        """Fill the last point, over what was there, but for its deviance. NaN marks an absence."""
        cdef Py_ssize_t i, k
        cdef StoredPoint* point = &self.points[self.count - 1]
        cdef const WorkingColumn* member
        cdef const double* scale = state.design.scale
        cdef const double* center = state.design.center
        cdef double value
        cdef long double intercept
        if point.first + count >= self.entry_room:
            self.entry_room = (4 if point.first < MAPPED else 2) * (point.first + count) + 4096
            self.arena.resize(&self.entries, self.entry_room * sizeof(Entry))
        cdef Entry* entry = self.entries + point.first
        for k in range(self.outputs):
            intercept = state.loss.shift[k]
            for i in range(count):
                member = &members[i]
                if self.outputs > 1 and state.design.output_of(member.feature) != k:
                    continue
                if member.feature < 0:
                    intercept += theta[i]
                elif not isnan(theta[i]):
                    value = theta[i] * scale[member.feature]
                    value = 0 if member.size == 1 and member.sign * value < 0 else value
                    entry[0] = Entry(member.feature, member.sign, member.rest, member.piece, value)
                    if state.working.lower != NULL:
                        keep_within_bounds(entry, state)
                    intercept -= <long double>entry.value * center[member.feature]
                    entry += 1
            self.intercepts[(self.count - 1) * self.outputs + k] = <double>intercept
        point.rho, point.eta = rho, state.point.eta
        point.last = entry - self.entries
        return 0

    cdef int write(self, State state) except -1 nogil:
        """Store the state's point. A group's first entry has its events, and is 0 only with all."""
        cdef Py_ssize_t i, size, k = state.working.k
        cdef double t, shrunk = 0
        cdef Py_ssize_t count = k if state.working.lower == NULL else state.working.size
        self.arena.reserve(&self.theta, count * sizeof(double))
        for i in range(k, count):
            self.theta[i] = state.point.theta[i] if state.working.members[i].rest else NAN
        memcpy(self.theta, state.point.theta, k * sizeof(double))
        for i in range(k):
            size = state.working.members[i].size
            t = state.point.line(i).theta if size else 0
            if state.working.members[i].sign and not state.penalty.smooth and (
                (t if size > 1 else fabs(t)) * state.tols.kkt_sensitivity(i)
                <= RESIDUE * state.tols.margin
            ):
                memset(self.theta + i, 0, size * sizeof(double))
            elif size > 1 and t > 0 and self.theta[i] == 0:
                self.theta[i] = DBL_MIN
            if size > 1 and state.point.polar.offset[i]:
                shrunk += (size - 1) * (1 - 1 / state.point.polar.stretch[i])
        self.points[self.count - 1].shrunk = shrunk
        return self.store(state, state.point.rho, count, state.working.members, self.theta)

    cdef int close(self, Py_ssize_t p) except -1 nogil:
        """Sort the entries. Nothing enters at the last point, since the path goes no further."""
        cdef Py_ssize_t i, kept, before = 0, most = 0
        cdef StoredPoint* point
        for i in range(self.count):
            most = max(most, self.points[i].last - self.points[i].first)
        cdef int* place = <int*>memset(self.arena.take(p * sizeof(int)), 0, p * sizeof(int))
        cdef Entry* copy = <Entry*>self.arena.take(2 * most * sizeof(Entry))
        for i in range(self.count):
            point = &self.points[i]
            sort_like(
                self.entries + point.first, point.last - point.first, self.entries + before,
                point.first - before, place, copy,
            )
            before = point.first
        if self.count:
            point = &self.points[self.count - 1]
            kept = point.first
            for i in range(point.first, point.last):
                if self.entries[i].value != 0 or self.entries[i].sign == 0:
                    self.entries[kept] = self.entries[i]
                    kept += 1
            point.last = kept
        return 0

    cdef Py_ssize_t list_events(self, const double* scale, int64_t* out) noexcept nogil:
        """Write rows of (point, kind, feature), unless `out` is NULL, and count them."""
        cdef Py_ssize_t i, old = 0, old_end = 0, new, count = 0
        cdef const StoredPoint* point
        cdef const Entry* entries = self.entries
        cdef int feature
        for i in range(self.count):
            point = &self.points[i]
            feature = jumper(point, entries, scale) if i else NO_TRIGGER
            if feature != NO_TRIGGER:
                count = emit(out, count, i, JUMP, feature)
            new = point.first
            while old < old_end or new < point.last:
                if new == point.last or (
                    old < old_end and entries[old].feature < entries[new].feature
                ):
                    if entries[old].rest:
                        count = emit(out, count, i, BOUND, entries[old].feature)
                    if entries[old].sign:
                        count = emit(out, count, i, LEAVE, entries[old].feature)
                    old += 1
                elif old == old_end or entries[new].feature < entries[old].feature:
                    if entries[new].sign and (i or entries[new].value == 0):
                        count = emit(out, count, i, ENTER, entries[new].feature)
                    if entries[new].rest and i:
                        count = emit(out, count, i, BOUND, entries[new].feature)
                    new += 1
                else:
                    if entries[old].sign * entries[new].sign < 0:
                        count = emit(out, count, i, LEAVE, entries[new].feature)
                        count = emit(out, count, i, ENTER, entries[new].feature)
                    elif entries[old].piece != entries[new].piece and not point.leap:
                        count = emit(out, count, i, KNOT, entries[new].feature)
                    if entries[old].rest != entries[new].rest:
                        count = emit(out, count, i, BOUND, entries[new].feature)
                    old, new = old + 1, new + 1
            old, old_end = point.first, point.last
        return count

    cdef object outline(self):
        """Rows of each point's rho, size and deviance. A group counts by its freedom."""
        cdef Py_ssize_t i, m = self.count
        rows = np.empty((3, m))
        cdef double* out = <double*>address(rows)
        for i in range(m):
            out[i], out[m + i] = self.points[i].rho, self.points[i].last - self.points[i].first
            out[m + i] -= <Py_ssize_t>self.points[i].shrunk
            out[2 * m + i] = self.points[i].deviance
        return rows

    cdef dict export(self, State state):
        self.close(state.design.p)
        cdef Py_ssize_t i, m = self.count, total = self.points[m - 1].last if m else 0
        scalars, leap = np.empty((3, m)), np.empty(m, np.uint8)
        intercepts = np.empty((m, self.outputs)) if self.outputs > 1 else np.empty(m)
        if m:
            memcpy(address(intercepts), self.intercepts, m * self.outputs * sizeof(double))
        indptr, indices = np.zeros(m + 1, np.int64), np.empty(total, np.int32)
        values, used = np.empty(total), np.zeros(state.design.p, np.bool_)
        events = np.empty((self.list_events(state.design.scale, NULL), 3), np.int64)
        self.list_events(state.design.scale, <int64_t*>address(events))

        cdef double* scalar = <double*>address(scalars)
        cdef uint8_t* leap_at = <uint8_t*>address(leap)
        cdef int64_t* indptr_at = <int64_t*>address(indptr)
        for i in range(m):
            scalar[i], scalar[m + i] = self.points[i].rho, self.points[i].eta
            scalar[2 * m + i] = self.points[i].deviance
            leap_at[i], indptr_at[i + 1] = self.points[i].leap, self.points[i].last
        cdef int32_t* index_at = <int32_t*>address(indices)
        cdef double* value_at = <double*>address(values)
        cdef uint8_t* used_at = <uint8_t*>address(used)
        for i in range(total):
            index_at[i], value_at[i] = self.entries[i].feature, self.entries[i].value
            used_at[index_at[i]] = True

        features = np.flatnonzero(used).astype(np.int32)
        moments = np.empty((2, len(features)))
        index_at, value_at, total = <int32_t*>address(features), <double*>address(moments), len(
            features
        )
        for i in range(total):
            value_at[i] = state.design.center[index_at[i]]
            value_at[total + i] = 1 / state.design.scale[index_at[i]]
        return {
            "rho": scalars[0], "eta": scalars[1], "intercept": intercepts, "deviance": scalars[2],
            "indptr": indptr, "indices": indices, "values": values, "leap": leap, "events": events,
            "features": features, "center": moments[0], "scale": moments[1],
        }
