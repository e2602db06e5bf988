"""The points of a block: its start, its events or the rho that are wanted, and its end."""

cimport cython

from sparsepath._core.products cimport strided


@cython.final
cdef class Nodes:
    def __cinit__(self, Arena arena):
        self.arena = arena

    cdef int reserve(self, Schur schur, Py_ssize_t room) except -1 nogil:
        cdef Py_ssize_t i, wide = (schur.size + 7) // 8 * 8, narrow = (schur.count + 7) // 8 * 8
        cdef Node* node
        self.count, self.room, self.ld = 0, room, (3 * wide + 3 * narrow) // 16 * 16 + 24
        self.arena.reserve(&self.at, room * sizeof(Node))
        self.arena.reserve(&self.memory, room * self.ld * sizeof(double))
        for i in range(room):
            node = &self.at[i]
            node.theta = self.memory + i * self.ld
            node.g, node.step = node.theta + wide, node.theta + 2 * wide
            node.free, node.margin = node.step + wide, node.step + wide + narrow
            node.flipped = <char*>(node.margin + narrow)
        return 0

    cdef void swap(self, Nodes other) noexcept nogil:
        """With one that has the same room and the same arena."""
        self.at, other.at, self.count, other.count = other.at, self.at, other.count, self.count
        self.memory, other.memory = other.memory, self.memory

    cdef sp_vectors all(self, const double* of_first) noexcept nogil:
        """One of the arrays of the first node, and the same of every other."""
        return strided(of_first, self.ld, self.count)
