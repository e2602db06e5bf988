from sparsepath._core.design cimport Design
from sparsepath._core.kernels cimport sp_columns
from sparsepath._core.memory cimport Arena


cdef struct WorkingColumn:
    int feature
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
    MOST_TRACKED = 64


cdef class WorkingSet:
    cdef Arena arena
    cdef Design design
    # By feature.
    cdef const double* up
    cdef const double* down
    cdef const double* lower  # the bounds, on the scale of X; both NULL if there are none
    cdef const double* upper
    cdef const char* held
    # Slots [0, k) are active, and [k, size) are watched.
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

    # These reorder the slots, so only `State` calls them: the point must follow.
    cdef Py_ssize_t add(self, Py_ssize_t feature) except -1 nogil
    cdef void remove(self, Py_ssize_t slot) noexcept nogil
    cdef void activate(self, Py_ssize_t slot, int sign, bint is_free) noexcept nogil
    cdef void deactivate(self, Py_ssize_t slot) noexcept nogil
    cdef void set_rest(self, Py_ssize_t slot, int sign) noexcept nogil
    cdef void truncate(self, Py_ssize_t count) noexcept nogil
