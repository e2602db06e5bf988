"""det H, for H = Z'VZ + D with D diagonal and more columns than rows, from an n x n matrix.

Let B be the penalized columns of a root of V times Z, less their projection on the unpenalized
ones U, and M = I + B D^-1 B'. Then det H = det(U'U) det D det M. The part of rank one that a
plural group has in D, and so in its inverse, is one more column.
"""

from libc.math cimport INFINITY, log, sqrt
from libc.string cimport memset

from sparsepath._core.cholesky cimport Cholesky
from sparsepath._core.kernels cimport simd
from sparsepath._core.memory cimport Arena
from sparsepath._core.submodel cimport Submodel

cdef enum:
    BLOCK = 256  # columns transposed at once, so that a sparse X is never dense as a whole


cdef void project_out(
    Submodel model, const double* root, const double* basis, Py_ssize_t rank, double* out
) noexcept nogil:
    """From a column to a root of V times it, less its projection on `rank` orthonormal vectors."""
    cdef Py_ssize_t i, n = model.loss.n
    model.loss.apply_root(root, out, False)
    for i in range(rank):
        simd.axpy(n, -simd.dot(n, basis + i * n, out), basis + i * n, out)


cdef int wide_spectrum(Subfactor source, const double* D, double* hat, Spectrum* out) except -1:
    """For the H that `source` would factor, with D positive where penalized.

    The determinant is infinite if M breaks down.
    `hat` gets the diagonal of V Z H^-1 Z'. If it is NULL, the freedom is not found either.
    """
    cdef Submodel model = source.model
    cdef Arena arena = Arena()
    cdef Cholesky factor = Cholesky()
    cdef Py_ssize_t i, j, first, count, n = model.loss.n, free = model.free
    cdef double pivot
    cdef double inverse[BLOCK]
    cdef double* root = arena.doubles(model.loss.width)
    cdef double* work = arena.doubles(n)
    cdef double* basis = arena.doubles(n * free)
    cdef double* block = arena.doubles(n * (BLOCK + 8))
    cdef double* part = arena.doubles(n * n)
    cdef double** rows = <double**>arena.take(n * sizeof(double*))
    factor.reserve(n)
    out.log_det, out.freedom = 0, 0
    with nogil:
        model.loss.take_root(model.v, root)
        for i in range(n):
            rows[i] = block + i * (BLOCK + 8)
            memset(factor.row(i), 0, i * sizeof(double))
            factor.row(i)[i] = 1
        for j in range(free):
            model.design.copy(model.columns[j], work)
            project_out(model, root, basis, j, work)
            pivot = simd.dot(n, work, work)
            simd.axpy(n, 1 / sqrt(pivot), work, basis + j * n)
            out.log_det += log(pivot)

        first = free
        while first < model.k:
            count = 0
            while first < model.k and count < BLOCK - 1:
                for j in range(1 + (model.width(first) > 1)):
                    if j == 0:
                        model.design.copy(model.columns[first], work)
                        inverse[count], pivot = 1 / D[first], D[first]
                    else:
                        model.design.combine(
                            model.width(first), model.columns + first, source.way + first,
                            NULL, work,
                        )
                        pivot = 1 + source.excess[first] / D[first]
                        inverse[count] = (1 / pivot - 1) / D[first]
                    project_out(model, root, basis, free, work)
                    for i in range(n):
                        rows[i][count] = work[i]
                    out.log_det, count = out.log_det + log(pivot), count + 1
                first += 1
            simd.gram(count, n, <const double**>rows, inverse, part, n)
            for i in range(n):
                simd.axpy(i + 1, 1, part + i * n, factor.row(i))
            model.spend(<double>count * n * n)

        for _ in range(n):
            pivot = factor.border()
            if not pivot > 0.5:  # no pivot of M is below 1, unless rounding has drowned its I
                out.log_det = INFINITY
                return 0
            factor.accept(pivot)
            out.log_det += log(pivot)
        for i in range(n if hat != NULL else 0):  # the projection on U, plus I - M^-1
            memset(work, 0, n * sizeof(double))
            work[0] = 1
            simd.forward(n - i, factor.row(i) + i, factor.ld, work)
            hat[i] = 1 - simd.dot(n - i, work, work)
            for j in range(free):
                hat[i] += basis[j * n + i] * basis[j * n + i]
            out.freedom += hat[i]
    return 0
