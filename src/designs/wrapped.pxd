from sparsepath._core.design cimport Design


cdef class Wrapped(Design):
    cdef Design inner

    cdef int wrap(self, Design inner) except -1
