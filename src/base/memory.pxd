cdef struct Block:
    Block* previous
    Block* next
    void* start
    size_t size


cdef class Arena:
    cdef Block* last

    cdef void* take(self, size_t size) except NULL nogil
    cdef void* place(self, void* old, size_t size) except NULL nogil
    cdef double* doubles(self, Py_ssize_t count) except NULL nogil
    cdef int resize(self, void* pointer, size_t size) except -1 nogil
    cdef int reserve(self, void* pointer, size_t size) except -1 nogil
    cdef void give(self, void* memory) noexcept nogil


cdef void* address(object array) except? NULL
