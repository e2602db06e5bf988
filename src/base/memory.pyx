"""Memory that can be taken without the GIL and is freed with its owner, whatever went wrong."""

from cpython.buffer cimport PyBUF_STRIDES, PyBuffer_Release, PyObject_GetBuffer
from libc.stdlib cimport free, realloc
from libc.string cimport memcpy, memmove, memset


cdef extern from * nogil:
    """
    #ifdef __linux__
    #include <sys/mman.h>
    #endif
    /* Fresh memory costs a fault per page, so ask for large ones: for the whole mapping, which
     * could not be moved in one piece if it were split. */
    static void advise_large_pages(void *start, size_t size) {
    #ifdef MADV_HUGEPAGE
        size_t page = 4096, before = (size_t)start % page;
        if (size >= 1024 * page) madvise((char *)start - before, size + before, MADV_HUGEPAGE);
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
        return self.place(NULL, size)

    cdef void* place(self, void* old, size_t size) except NULL nogil:
        """With the contents of `old`, if any. `realloc` moves large memory without a copy."""
        cdef size_t total = size + sizeof(Block) + ALIGNMENT, offset = 0
        cdef Block before = Block(self.last, NULL, NULL, 0)
        if old != NULL:
            before = (<Block*>old - 1)[0]
            offset = <char*>old - <char*>before.start
        cdef char* start = <char*>realloc(before.start, total) if total > size else NULL
        if start == NULL:
            with gil:
                raise MemoryError(f"could not allocate {size / 1e6:,.3f} MB for the path")
        advise_large_pages(start, total)
        cdef Block* block = <Block*>((<size_t>start + total - size) & ~(ALIGNMENT - 1)) - 1
        if <char*>(block + 1) != start + offset:
            memmove(block + 1, start + offset, min(size, before.size))
        block[0] = Block(before.previous, before.next, start, size)
        if block.previous != NULL:
            block.previous.next = block
        if block.next != NULL:
            block.next.previous = block
        else:
            self.last = block
        return block + 1

    cdef double* doubles(self, Py_ssize_t count) except NULL nogil:
        """Zeros."""
        return <double*>memset(self.take(count * sizeof(double)), 0, count * sizeof(double))

    cdef int resize(self, void* pointer, size_t size) except -1 nogil:
        """Grow the memory that `pointer[0]` points to, or take some if that is NULL."""
        cdef void* memory
        memcpy(&memory, pointer, sizeof(memory))
        memory = self.place(memory, size)
        memcpy(pointer, &memory, sizeof(memory))
        return 0

    cdef int reserve(self, void* pointer, size_t size) except -1 nogil:
        """Like `resize`, but only if need be, with room to spare, and without the contents."""
        cdef void* memory
        memcpy(&memory, pointer, sizeof(memory))
        if memory == NULL or (<Block*>memory - 1).size < size:
            self.give(memory)
            memset(pointer, 0, sizeof(memory))
            self.resize(pointer, size + size // 2)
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
