from sparsepath._core.design cimport Design
from sparsepath._core.kernels cimport sp_columns
from sparsepath._core.memory cimport Arena


cdef struct WorkingColumn:
    int feature
    int size  # of the group that begins here; 0 in its other columns, which have no sign or piece
    int sign  # of an active coefficient that must keep it; otherwise 0
    int piece  # of the penalty
    int rest  # the sign of the bound at which a watched coefficient rests; 0 if it is at zero
    double up, down  # penalty factors of a positive and a negative coefficient
    double factor  # the one that applies
    double norm


cdef struct Tracked:
    void* pointer
    size_t per_slot


cdef enum:
    MOST_TRACKED = 80


cdef class WorkingSet:
    cdef Arena arena
    cdef Design design
    # By feature.
    cdef const double* up
    cdef const double* down
    cdef const double* lower  # the bounds, on the scale of X; both NULL if there are none
    cdef const double* upper
    cdef const char* held
    # Slots [0, k) are active, and [k, size) are watched. A group's slots follow one another.
    cdef Py_ssize_t k, size, capacity
    cdef Py_ssize_t resting  # penalized coefficients at a bound
    cdef const WorkingColumn* members
    cdef sp_columns columns
    cdef Tracked tracked[MOST_TRACKED]
    cdef int tracked_count

    cdef int setup(
        self, Arena arena, Design design, const double* up, const double* down, const double* bounds
    ) except -1
    cdef int track(self, void* pointer, size_t per_slot) except -1
    cdef Py_ssize_t penalized(self) noexcept nogil
    cdef double limit(self, Py_ssize_t slot, double way) noexcept nogil
    cdef void set_piece(self, Py_ssize_t slot, int piece) noexcept nogil
    cdef void set_norm(self, Py_ssize_t slot, double norm) noexcept nogil
    cdef void set_factors(self, Py_ssize_t slot, double up, double down) noexcept nogil

    cdef inline Py_ssize_t end_of(self, Py_ssize_t slot) noexcept nogil:
        """The slot after the group that begins here."""
        return slot + self.members[slot].size

    cdef inline Py_ssize_t start_of(self, Py_ssize_t slot) noexcept nogil:
        while slot < self.size and not self.members[slot].size:
            slot -= 1
        return slot

    cdef inline int counted(self, Py_ssize_t slot) noexcept nogil:
        """The user's coefficients that a penalized slot stands for."""
        if self.design.groups == NULL:
            return 1
        return self.design.groups[self.members[slot].feature].counted

    cdef inline double reach(self, Py_ssize_t slot) noexcept nogil:
        """The norm of a column; for a plural group, a bound on that of any direction."""
        cdef const WorkingColumn* member = &self.members[slot]
        return member.norm if member.size == 1 else self.design.reach[member.feature]

    # These reorder the slots, so only `State` calls them: the point must follow.
    cdef Py_ssize_t add(self, Py_ssize_t feature) except -1 nogil
    cdef void remove(self) noexcept nogil
    cdef void swap(self, Py_ssize_t slot, Py_ssize_t other) noexcept nogil
    cdef void activate(self, int sign, bint is_free) noexcept nogil
    cdef void deactivate(self, Py_ssize_t slot) noexcept nogil
    cdef void set_rest(self, Py_ssize_t slot, int sign) noexcept nogil
    cdef void truncate(self, Py_ssize_t count) noexcept nogil
