"""A path's stored points, as a scorer reads them."""

cimport cython

from sparsepath._core.memory cimport address


@cython.final
cdef class PathPoints:
    def __cinit__(self, dict solution):
        self.owner, self.count = dict(solution), len(solution["intercept"])
        self.rho = <const double*>address(solution["rho"])
        self.eta = <const double*>address(solution["eta"])
        self.intercept = <const double*>address(solution["intercept"])
        self.indptr = <const int64_t*>address(solution["indptr"])
        self.indices = <const int32_t*>address(solution["indices"])
        self.values = <const double*>address(solution["values"])

    cdef bint same_support(self, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
        cdef Py_ssize_t i = self.indptr[a], i_end = self.indptr[a + 1]
        cdef Py_ssize_t j = self.indptr[b], j_end = self.indptr[b + 1]
        cdef const double* values = self.values
        while i < i_end or j < j_end:
            if i < i_end and values[i] == 0:
                i += 1
            elif j < j_end and values[j] == 0:
                j += 1
            elif i == i_end or j == j_end or self.indices[i] != self.indices[j]:
                return False
            else:
                i, j = i + 1, j + 1
        return True
