from sparsepath._core.kernels cimport sp_columns, sp_inner, sp_outer, sp_vectors


cdef inline sp_vectors listed(sp_columns columns, Py_ssize_t count) noexcept nogil:
    return sp_vectors(columns, NULL, 0, count)


cdef inline sp_vectors strided(const double* first, Py_ssize_t ld, Py_ssize_t count) noexcept nogil:
    return sp_vectors(NULL, <double*>first, ld, count)


cdef inline double* vector_at(sp_vectors x, Py_ssize_t j) noexcept nogil:
    return <double*>x.list[j] if x.list != NULL else x.data + j * x.ld


cdef void add_inner(sp_inner product, int threads) noexcept nogil
cdef void add_outer(Py_ssize_t n, sp_outer product, int threads) noexcept nogil
cdef void solve_forward(
    Py_ssize_t known, Py_ssize_t k, const double* L, Py_ssize_t ld, sp_vectors x, int threads
) noexcept nogil
cdef void solve_backward(
    Py_ssize_t k, const double* L, Py_ssize_t ld, sp_vectors x, int threads
) noexcept nogil
