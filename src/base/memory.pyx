"""Memory that can be taken without the GIL and is freed with its owner, whatever went wrong."""

from cpython.buffer cimport PyBUF_STRIDES, PyBuffer_Release, PyObject_GetBuffer
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset


cdef extern from * nogil:
    """
    #ifdef __linux__
    #include <sys/mman.h>
    #endif
    /* Fresh memory costs a fault per page, so ask for large ones. */
    static void advise_large_pages(void *start, size_t size) {
    #ifdef MADV_HUGEPAGE
        size_t page = 4096, skipped = page - (size_t)start % page;
        if (size >= 1024 * page) madvise((char *)start + skipped, size - skipped, MADV_HUGEPAGE);
    #endif
    }
    """
    void advise_large_pages(void* start, size_t size)

cdef size_t ALIGNMENT = 64  # a cache line, and the widest vector


cdef class Arena:
    def __dealloc__(self):
        while self.last != NULL:
            self.give(self.last + 1)

    cdef void* take(self, size_t size) except NULL nogil:
        """Aligned, not cleared."""
        cdef size_t total = size + sizeof(Block) + ALIGNMENT
        cdef void* start = malloc(total) if total > size else NULL
        if start == NULL:
            with gil:
                raise MemoryError(f"could not allocate {size / 1e6:,.0f} MB for the path")
        advise_large_pages(start, total)
        cdef Block* block = <Block*>((<size_t>start + total - size) & ~(ALIGNMENT - 1)) - 1
        block.previous, block.next, block.start, block.size = self.last, NULL, start, size
        if self.last != NULL:
            self.last.next = block
        self.last = block
        return block + 1

    cdef double* doubles(self, Py_ssize_t count) except NULL nogil:
        """Zeros."""
        return <double*>memset(self.take(count * sizeof(double)), 0, count * sizeof(double))

    cdef int resize(self, void* pointer, size_t size) except -1 nogil:
        """Grow the memory that `pointer[0]` points to, or take some if that is NULL."""
        cdef void* old
        cdef void* new = self.take(size)
        memcpy(&old, pointer, sizeof(old))
        if old != NULL:
            memcpy(new, old, min(size, (<Block*>old - 1).size))
            self.give(old)
        memcpy(pointer, &new, sizeof(new))
        return 0

    cdef void give(self, void* memory) noexcept nogil:
        if memory == NULL:
            return
        cdef Block* block = <Block*>memory - 1
        if block.previous != NULL:
            block.previous.next = block.next
        if block.next != NULL:
            block.next.previous = block.previous
        else:
            self.last = block.previous
        free(block.start)


cdef void* address(object array) except? NULL:
    """The first element of a NumPy array, which the caller keeps alive."""
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_STRIDES)
    cdef void* first = view.buf
    PyBuffer_Release(&view)
    return first
