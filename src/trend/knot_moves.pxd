from sparsepath._core.knot_fit cimport KnotFit
from sparsepath._core.state cimport State


cdef class KnotMoves:
    cdef State state  # for its `poll`
    cdef KnotFit least_squares
    cdef Py_ssize_t order, rows  # of the difference matrix
    cdef int* knots  # increasing rows of it
    cdef Py_ssize_t count
    cdef double squares  # what they leave, while they slide

    cdef double fit(self) except? -1 nogil
    cdef Py_ssize_t remove_weakest(self) except -1 nogil
    cdef int drop(self) except -1 nogil
    cdef Py_ssize_t add(self) except -2 nogil
    cdef int slide(self, Py_ssize_t first, Py_ssize_t last) except -1 nogil
    cdef int moves_to(self, Py_ssize_t i, Py_ssize_t row) except -1 nogil
    cdef int place(self, Py_ssize_t i) except -1 nogil
