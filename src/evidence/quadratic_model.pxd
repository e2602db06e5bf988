from sparsepath._core.submodel cimport Submodel


# What a column would bring to a support, before its ridge is added to the pivot.
cdef struct Offer:
    double pivot, pull


cdef class QuadraticModel:
    cdef Submodel model
    cdef Py_ssize_t pool
    # The deviance is base - 2 b'theta + theta'G theta.
    cdef double* G
    cdef double* b
    cdef double base

    cdef Py_ssize_t k, room
    # By slot.
    cdef Py_ssize_t* members
    cdef double* ridge
    cdef double* theta
    cdef double* inverse  # of H = G + diag(ridge) over the members; rows are `room` apart
    cdef double* regression  # H^-1 G, with a row of `pool` entries for each member
    cdef double* spare
    cdef const double** rows
    # By column of the pool.
    cdef Py_ssize_t* slot  # -1 if it is no member
    cdef double* pivot
    cdef double* pull
    cdef double objective  # the least deviance + sum ridge theta^2

    cdef int expand(self) except -1 nogil
    cdef int rebuild(self) except -1 nogil
    cdef int grow(self) except -1 nogil
    cdef int add(self, Py_ssize_t j, double ridge) except -1 nogil
    cdef int remove(self, Py_ssize_t i) except -1 nogil
    cdef void sweep_out(self, Py_ssize_t i) noexcept nogil
    cdef double without(self, Py_ssize_t i) noexcept nogil
    cdef Offer offer(self, Py_ssize_t j, Py_ssize_t absent) noexcept nogil
