from sparsepath._core.cholesky cimport Cholesky
from sparsepath._core.state cimport Component


cdef class Woodbury(Component):
    cdef Cholesky factor
    cdef double* root_v
    cdef double* rows
    cdef double* block
    cdef double* spare

    cdef void scaled_column(self, Py_ssize_t slot, double diagonal, double* out) noexcept nogil
    cdef int build(self, const double* diagonal) except -1 nogil
    cdef void add(self, Py_ssize_t slot, double diagonal) noexcept nogil
    cdef void solve(self, const double* diagonal, double* x) noexcept nogil
