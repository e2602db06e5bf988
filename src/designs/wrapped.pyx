"""The base of a design that presents another. It hands on whatever a subclass leaves alone."""

from sparsepath._core.design cimport Column
from sparsepath._core.kernels cimport sp_columns, sp_vectors


cdef class Wrapped(Design):
    cdef int wrap(self, Design inner) except -1:
        """Take its sizes, and share its arrays."""
        self.inner, self.arena = inner, inner.arena
        self.n, self.p, self.w, self.total_weight = inner.n, inner.p, inner.w, inner.total_weight
        self.outputs, self.output, self.intercepts = inner.outputs, inner.output, inner.intercepts
        self.center, self.scale, self.norm = inner.center, inner.scale, inner.norm
        self.groups, self.reach, self.has_plural = inner.groups, inner.reach, inner.has_plural
        self.standardize, self.mixes_outputs = inner.standardize, inner.mixes_outputs
        self.gradient, self.curvature, self.quartic = inner.gradient, inner.curvature, inner.quartic
        self.error_bound, self.error_rounding = inner.error_bound, inner.error_rounding
        self.entries, self.threads = inner.entries, inner.threads
        self.work = self.arena.doubles(self.n)
        return 0

    cdef int set_moments(self, Py_ssize_t j) except -1 nogil:
        return self.inner.set_moments(j)

    cdef double cost(self, Py_ssize_t count, const int* features) noexcept nogil:
        return self.inner.cost(count, features)

    cdef Column hold(self, Py_ssize_t j) except NULL nogil:
        return self.inner.hold(j)

    cdef void release(self, Column column) noexcept nogil:
        self.inner.release(column)

    cdef const double* expand(self, Column column, double* space) noexcept nogil:
        return self.inner.expand(column, space)

    cdef void combine(
        self, Py_ssize_t k, sp_columns columns, const double* coef, const double* base, double* out
    ) noexcept nogil:
        self.inner.combine(k, columns, coef, base, out)

    cdef void products(
        self, Py_ssize_t k, sp_columns columns, const double* r, double* out
    ) noexcept nogil:
        self.inner.products(k, columns, r, out)

    cdef void combine_many(
        self, sp_vectors columns, sp_vectors coef, sp_vectors out
    ) noexcept nogil:
        self.inner.combine_many(columns, coef, out)

    cdef void products_many(self, sp_vectors columns, sp_vectors r, sp_vectors out) noexcept nogil:
        self.inner.products_many(columns, r, out)

    cdef double gram_speed(self, Py_ssize_t k) noexcept nogil:
        return self.inner.gram_speed(k)
