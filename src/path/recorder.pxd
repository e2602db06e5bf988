from libc.stdint cimport int64_t

from sparsepath._core.memory cimport Arena
from sparsepath._core.state cimport State
from sparsepath._core.working_set cimport WorkingColumn

cdef enum:
    NO_TRIGGER = -1


cdef struct Entry:
    int feature
    signed char sign, rest, piece
    double value  # on the user's scale


cdef struct StoredPoint:
    double rho, eta, deviance
    double shrunk  # of the dimensions across its groups' u, those that the penalty holds
    int64_t first, last  # its entries: the active and resting ones, as the path leaves it
    bint leap  # reached by descent, not along a segment
    bint may_jump  # the penalty was not convex
    int trigger  # the feature whose jump caused that


cdef class Recorder:
    cdef Arena arena
    cdef StoredPoint* points
    cdef Entry* entries
    cdef Py_ssize_t outputs
    cdef double* intercepts  # by point, then by output
    cdef double* theta
    cdef Py_ssize_t count, point_room, entry_room

    cdef StoredPoint* open(self) except NULL nogil
    cdef int store(
        self, State state, double rho, Py_ssize_t count, const WorkingColumn* members,
        const double* theta,
    ) except -1 nogil
    cdef int write(self, State state) except -1 nogil
    cdef int close(self, Py_ssize_t p) except -1 nogil
    cdef Py_ssize_t list_events(self, const double* scale, int64_t* out) noexcept nogil
    cdef object outline(self)
    cdef dict export(self, State state)
