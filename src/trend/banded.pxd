from sparsepath._core.falling_factorial cimport MOST_ORDER
from sparsepath._core.memory cimport Arena

cdef enum:
    BAND = MOST_ORDER + 1  # entries stored for row i: those of columns i, i + 1, ...


cdef class Banded:
    cdef Arena arena
    cdef Py_ssize_t size, room
    cdef int width  # entries of a row that may be nonzero
    cdef double* R
    cdef double* merged
    cdef bint dominated  # some entry of d dwarfs G
    cdef Py_ssize_t failure  # the row whose pivot was not positive; -1 if there is none

    cdef int reserve(self, Py_ssize_t size, int width) except -1 nogil
    cdef bint factor(
        self, const double* gram, const double* rows, const double* d
    ) noexcept nogil
    cdef void copy(self, Banded other) noexcept nogil
    cdef void merge(self, const double* rows, const double* d) noexcept nogil
    cdef void rotate(self, Py_ssize_t first, const double* row, double scale) noexcept nogil
    cdef void backward(self, Py_ssize_t size, double* x) noexcept nogil
    cdef void solve(self, double* x) noexcept nogil
    cdef void weak_direction(self, double* x) noexcept nogil
    cdef double log_det(self) noexcept nogil
    cdef void variances(self, const double* rows, double* out) noexcept nogil
