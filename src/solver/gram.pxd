from sparsepath._core.state cimport Component, State


cdef class Gram(Component):
    cdef Py_ssize_t size  # leading active slots that it covers
    cdef double* matrix  # both triangles
    cdef Py_ssize_t ld
    cdef const double** rows

    cdef int extend(self, const double* v) except -1 nogil
    cdef void remove(self, Py_ssize_t slot) noexcept nogil
    cdef void truncate(self, Py_ssize_t count) noexcept nogil


cdef int fill_rows(
    State state, const double* v, Py_ssize_t first, double* matrix, Py_ssize_t ld
) except -1 nogil
