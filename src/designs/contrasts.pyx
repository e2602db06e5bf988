"""A design whose outputs are orthonormal contrasts of the classes, for groups that span those.

What the classes have in common changes no chance, and is best at 0 under any penalty on a norm. A
reflection makes it the last output, in which the inner design has no columns.
"""

cimport cython
from libc.math cimport sqrt
from libc.string cimport memcpy

from sparsepath._core.design cimport Column
from sparsepath._core.kernels cimport simd, sp_columns, sp_vectors
from sparsepath._core.products cimport strided, vector_at
from sparsepath._core.wrapped cimport Wrapped

cdef enum:
    STRIP = 256  # rows

cdef Py_ssize_t PANEL = 12  # vectors


cdef void reflect_outputs(Py_ssize_t rows, Py_ssize_t outputs, double* x) noexcept nogil:
    """Exchange the last output with minus the sum of all over the root of their number."""
    cdef double along[STRIP]
    cdef double share = 1 / sqrt(outputs)
    cdef Py_ssize_t i, k, count, first = 0
    cdef double* last = x + (outputs - 1) * rows
    while first < rows:
        count = min(<Py_ssize_t>STRIP, rows - first)
        memcpy(along, last + first, count * sizeof(double))
        for k in range(outputs):
            simd.axpy(count, share, x + k * rows + first, along)
        for k in range(outputs):
            simd.axpy(count, -share / (1 + share), along, x + k * rows + first)
        for i in range(count):
            last[first + i] -= along[i] / (1 + share)
        first += count


@cython.final
cdef class Contrasts(Wrapped):
    """It is always seen through `Coupled`, which supplies the curvatures."""

    cdef double* panel

    cdef inline double* reflect(self, double* x) noexcept nogil:
        reflect_outputs(self.n // self.outputs, self.outputs, x)
        return x

    cdef inline double* reflected(self, const double* x, Py_ssize_t place) noexcept nogil:
        cdef double* copy = self.panel + place * self.n
        return self.reflect(<double*>memcpy(copy, x, self.n * sizeof(double)))

    cdef int survey(self, const double* r) except -1 nogil:
        return self.inner.survey(self.reflected(r, 0))

    cdef int sweep(self, const double* r, const double* v) except -1 nogil:
        return self.inner.sweep(self.reflected(r, 0), NULL)

    cdef int sample(
        self, Py_ssize_t count, const int* features, const double* r, const double* v
    ) except -1 nogil:
        return self.inner.sample(count, features, self.reflected(r, 0), NULL)

    cdef int estimate(
        self, Py_ssize_t count, const int* features, const double* r, const double* v
    ) except -1 nogil:
        return self.inner.estimate(count, features, self.reflected(r, 0), NULL)

    cdef const double* expand(self, Column column, double* space) noexcept nogil:
        self.inner.copy(column, space)
        return self.reflect(space)

    cdef void combine(
        self, Py_ssize_t k, sp_columns columns, const double* coef, const double* base, double* out
    ) noexcept nogil:
        self.inner.combine(k, columns, coef, NULL, self.panel)
        self.reflect(self.panel)
        if base != NULL:
            simd.axpy(self.n, 1, base, self.panel)
        memcpy(out, self.panel, self.n * sizeof(double))

    cdef void products(
        self, Py_ssize_t k, sp_columns columns, const double* r, double* out
    ) noexcept nogil:
        self.inner.products(k, columns, self.reflected(r, 0), out)

    cdef void combine_many(
        self, sp_vectors columns, sp_vectors coef, sp_vectors out
    ) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(out.count):
            self.reflect(vector_at(out, j))
        self.inner.combine_many(columns, coef, out)
        for j in range(out.count):
            self.reflect(vector_at(out, j))

    cdef void products_many(self, sp_vectors columns, sp_vectors r, sp_vectors out) noexcept nogil:
        cdef Py_ssize_t j, count, first = 0
        while first < out.count:
            count = min(PANEL, out.count - first)
            for j in range(count):
                self.reflected(vector_at(r, first + j), j)
            self.inner.products_many(
                columns, strided(self.panel, self.n, count),
                strided(vector_at(out, first), out.ld, count),
            )
            first += count


cdef Design make_contrasts(Design inner):
    cdef Contrasts design = Contrasts()
    design.wrap(inner)
    design.panel = <double*>design.arena.take(PANEL * design.n * sizeof(double))
    design.mixes_outputs = True
    return design
