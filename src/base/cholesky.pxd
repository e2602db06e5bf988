from sparsepath._core.kernels cimport sp_vectors
from sparsepath._core.memory cimport Arena


cdef class Cholesky:
    cdef Arena arena
    cdef double* L  # row i at L + i * ld; the diagonal holds reciprocals
    cdef double* work
    cdef double* turns
    cdef Py_ssize_t size, ld

    cdef int reserve(self, Py_ssize_t rows) except -1 nogil
    cdef double* row(self, Py_ssize_t i) noexcept nogil
    cdef void reduce(self, Py_ssize_t known, Py_ssize_t count, int threads) noexcept nogil
    cdef double border(self, Py_ssize_t known=*) noexcept nogil
    cdef void accept(self, double pivot) noexcept nogil
    cdef void factor_rows(self, Py_ssize_t count, const double* least) noexcept nogil
    cdef void remove(self, Py_ssize_t index) noexcept nogil
    cdef int remove_many(
        self, Py_ssize_t count, const Py_ssize_t* indices, sp_vectors below
    ) except -1 nogil
    cdef void update(self, double* x) noexcept nogil
    cdef void solve(self, double* x) noexcept nogil


cdef Py_ssize_t grow_square(
    Arena arena, double** matrix, Py_ssize_t ld, Py_ssize_t used, Py_ssize_t rows
) except -1 nogil
