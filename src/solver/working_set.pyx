"""The columns that take part in a step: the active ones, then those that are watched.

A watched coefficient is zero, or rests at one of its bounds.
"""

cimport cython
from libc.math cimport INFINITY, sqrt
from libc.string cimport memmove, memset

from sparsepath._core.design cimport Column

cdef Py_ssize_t FIRST_CAPACITY = 64


cdef inline WorkingColumn* member_at(WorkingSet working, Py_ssize_t slot) noexcept nogil:
    """The arrays are const to every other module."""
    return <WorkingColumn*>working.members + slot


cdef inline void put(
    WorkingSet working, Py_ssize_t slot, WorkingColumn member, Column column
) noexcept nogil:
    member_at(working, slot)[0] = member
    (<Column*>working.columns)[slot] = column


@cython.final
cdef class WorkingSet:
    cdef int setup(
        self, Arena arena, Design design, const double* up, const double* down, const double* bounds
    ) except -1:
        if bounds != NULL:
            self.lower, self.upper = bounds, bounds + design.p
        self.arena, self.design, self.up, self.down = arena, design, up, down
        self.held, self.capacity = <char*>memset(arena.take(design.p), 0, design.p), FIRST_CAPACITY
        self.track(&self.members, sizeof(WorkingColumn))
        return self.track(&self.columns, sizeof(Column))

    cdef int track(self, void* pointer, size_t per_slot) except -1:
        """Keep the array at `pointer[0]` large enough for every slot, and one more."""
        if self.tracked_count == MOST_TRACKED:
            raise SystemError("too many arrays follow the working set")
        self.tracked[self.tracked_count] = Tracked(pointer, per_slot)
        self.tracked_count += 1
        return self.arena.resize(pointer, (self.capacity + 1) * per_slot)

    cdef Py_ssize_t penalized(self) noexcept nogil:
        """How many active or resting coefficients are."""
        cdef Py_ssize_t i, count = self.resting
        for i in range(self.k):
            count += self.counted(i) if self.members[i].factor > 0 else 0
        return count

    cdef double limit(self, Py_ssize_t slot, double way) noexcept nogil:
        """The largest size of a coefficient with the sign of `way`. A bound of 0 is no limit."""
        cdef int j = self.members[slot].feature
        if self.lower == NULL or j < 0:
            return INFINITY
        cdef double bound = self.upper[j] if way > 0 else -self.lower[j]
        return bound / self.design.scale[j] if bound > 0 else INFINITY

    cdef void set_piece(self, Py_ssize_t slot, int piece) noexcept nogil:
        member_at(self, slot).piece = piece

    cdef void set_norm(self, Py_ssize_t slot, double norm) noexcept nogil:
        member_at(self, slot).norm = norm

    cdef void set_factors(self, Py_ssize_t slot, double up, double down) noexcept nogil:
        member_at(self, slot).up = up
        member_at(self, slot).down = down

    cdef Py_ssize_t add(self, Py_ssize_t feature) except -1 nogil:
        """Watch a column, and return its slot. Tracked arrays may move."""
        cdef Py_ssize_t i, slot = self.size
        cdef WorkingColumn member = WorkingColumn(
            feature, self.design.group_size(feature), 0, 0, 0, 0, 0, 0,
            sqrt(self.design.total_weight),
        )
        if slot == self.capacity:
            for i in range(self.tracked_count):
                self.arena.resize(
                    self.tracked[i].pointer, (2 * slot + 1) * self.tracked[i].per_slot
                )
            self.capacity *= 2
        cdef Column column = self.design.hold(feature)
        if feature >= 0:
            member.up, member.down = self.up[feature], self.down[feature]
            if member.size > 1:  # its t is never negative
                member.down = INFINITY
            member.norm = self.design.norm[feature]
            (<char*>self.held)[feature] = True
        put(self, slot, member, column)
        self.size += 1
        return slot

    cdef void remove(self) noexcept nogil:
        """Drop the last watched column."""
        self.size -= 1
        (<char*>self.held)[self.members[self.size].feature] = False
        self.design.release(self.columns[self.size])

    cdef void swap(self, Py_ssize_t slot, Py_ssize_t other) noexcept nogil:
        cdef WorkingColumn member = self.members[slot]
        cdef Column column = self.columns[slot]
        put(self, slot, self.members[other], self.columns[other])
        put(self, other, member, column)

    cdef void activate(self, int sign, bint is_free) noexcept nogil:
        """Make the first watched group the last active one."""
        cdef Py_ssize_t slot, first = self.k
        self.k = self.end_of(first)
        for slot in range(first, self.k):
            member_at(self, slot).factor = self.members[slot].down if sign < 0 else (
                self.members[slot].up
            )
        member_at(self, first).sign = 0 if is_free else sign

    cdef void deactivate(self, Py_ssize_t slot) noexcept nogil:
        """Make an active column the first watched one. Later active ones move down."""
        cdef WorkingColumn member = self.members[slot]
        cdef Column column = self.columns[slot]
        self.k -= 1
        cdef size_t rest = self.k - slot
        memmove(member_at(self, slot), self.members + slot + 1, rest * sizeof(WorkingColumn))
        memmove(<Column*>self.columns + slot, self.columns + slot + 1, rest * sizeof(Column))
        member.sign = 0
        put(self, self.k, member, column)

    cdef void set_rest(self, Py_ssize_t slot, int sign) noexcept nogil:
        if self.members[slot].factor > 0:
            self.resting += abs(sign) - abs(self.members[slot].rest)
        member_at(self, slot).rest = sign

    cdef void truncate(self, Py_ssize_t count) noexcept nogil:
        """Keep only the first slots, which are active."""
        self.k = count
        while self.size > count:
            self.remove()
