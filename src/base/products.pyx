"""The kernels for many vectors at once, shared out among threads."""

from sparsepath._core.kernels cimport simd
from sparsepath._core.threads cimport share_out

cdef double BYTES_PER_PRODUCT = 1  # of a pass that takes about as long as a multiplication
cdef Py_ssize_t GRAIN = 24  # whole tiles of every kernel


cdef struct Solve:
    Py_ssize_t known, k, ld  # `known` is -1 for a solve with L'
    const double* L
    sp_vectors x


cdef void inner_range(void* product, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    simd.inner(<const sp_inner*>product, first, last)


cdef void outer_range(void* product, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    simd.outer(<const sp_outer*>product, first, last)


cdef void solve_range(void* context, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    cdef const Solve* job = <const Solve*>context
    cdef sp_vectors x = strided(vector_at(job.x, first), job.x.ld, last - first)
    if job.known < 0:
        simd.backward_many(job.k, job.L, job.ld, x)
    else:
        simd.forward_many(job.known, job.k, job.L, job.ld, x)


cdef void add_inner(sp_inner product, int threads) noexcept nogil:
    cdef double size = BYTES_PER_PRODUCT * product.n * product.a.count * product.b.count
    share_out(inner_range, &product, product.a.count, size, threads, GRAIN)


cdef void add_outer(Py_ssize_t n, sp_outer product, int threads) noexcept nogil:
    cdef double size = BYTES_PER_PRODUCT * n * product.a.count * product.out.count
    share_out(outer_range, &product, n, size, threads, GRAIN)


cdef void solve_forward(
    Py_ssize_t known, Py_ssize_t k, const double* L, Py_ssize_t ld, sp_vectors x, int threads
) noexcept nogil:
    cdef Solve job = Solve(known, k, ld, L, x)
    cdef double size = BYTES_PER_PRODUCT * (k - known) * (k + known) / 2 * x.count
    if x.count and k > max(known, 0):
        share_out(solve_range, &job, x.count, size, threads, GRAIN)


cdef void solve_backward(
    Py_ssize_t k, const double* L, Py_ssize_t ld, sp_vectors x, int threads
) noexcept nogil:
    solve_forward(-1, k, L, ld, x, threads)
