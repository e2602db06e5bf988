from sparsepath._core.nodes cimport Nodes
from sparsepath._core.schur cimport Schur
from sparsepath._core.state cimport Component


cdef class Tableau(Component):
    cdef Schur schur
    cdef Py_ssize_t count, most_pivots, most_entries
    cdef double noise, tolerance  # of a margin
    # The pivots so far: where each was made, and the column that it was made on.
    cdef Py_ssize_t pivots
    cdef Py_ssize_t* places
    cdef double* etas
    cdef char* flipped
    # Margins: now, at the next node, and at the last event; and how far they stray from a line.
    cdef double* now
    cdef double* ahead
    cdef double* behind
    cdef double* bend

    cdef int prepare(self, Py_ssize_t most_pivots, Py_ssize_t most_entries) except -1 nogil
    cdef void apply(self, Py_ssize_t first, double* x) noexcept nogil
    cdef bint examine(self, Py_ssize_t j) noexcept nogil
    cdef bint is_safe(self, Py_ssize_t j) noexcept nogil
    cdef void pivot(self, Py_ssize_t j) noexcept nogil
    cdef Py_ssize_t first_due(self, double window, double* share) noexcept nogil
    cdef void set_bend(self, Nodes old) noexcept nogil
    cdef bint may_dip(self, double length) noexcept nogil
    cdef void move(self, double share) noexcept nogil
    cdef void emit(
        self, Nodes old, Py_ssize_t after, double rho, Py_ssize_t event, Nodes new
    ) noexcept nogil
    cdef void follow(
        self, Nodes old, const double* stops, Py_ssize_t count, bint curved, Nodes new
    ) noexcept nogil
