from sparsepath._core.kernels cimport sp_vectors
from sparsepath._core.memory cimport Arena
from sparsepath._core.schur cimport Schur

cdef enum:
    NO_EVENT = -1


cdef struct Node:
    double rho
    Py_ssize_t event  # the volatile column that enters or leaves here
    # It lies this share of the way from that node of the previous round to the next one.
    Py_ssize_t after
    double share
    double error  # the largest KKT residual, in tolerances
    double deviance
    bint settled  # it was all but right before the last round, and is not evaluated again
    # By variable.
    double* theta
    double* g
    double* step  # L^-1 of the KKT residuals
    # By volatile column.
    double* free  # its margin after Newton's step, if none were to enter or leave
    double* margin
    char* flipped  # whether the path leaves this point with it entered, or left


cdef class Nodes:
    cdef Arena arena
    cdef Node* at
    cdef double* memory
    cdef Py_ssize_t count, room, ld

    cdef int reserve(self, Schur schur, Py_ssize_t room) except -1 nogil
    cdef void swap(self, Nodes other) noexcept nogil
    cdef sp_vectors all(self, const double* of_first) noexcept nogil


cdef inline bint is_present(Schur schur, const Node* node, Py_ssize_t i) noexcept nogil:
    """Whether volatile column i is active as the path leaves the node."""
    return node.flipped[i] == (i < schur.entering)
