"""A design under a coupled loss. Curvatures Z'VZ come from the loss, the rest from the columns."""

cimport cython
from libc.math cimport fabs
from libc.string cimport memcpy

from sparsepath._core.coefficient_loss cimport CoefficientLoss
from sparsepath._core.coordinates cimport make_coordinates
from sparsepath._core.design cimport Column
from sparsepath._core.kernels cimport sp_columns, sp_vectors

cdef double ROUNDING = 1e-6  # a gradient above this share of |z| |y| is surely not 0


@cython.final
cdef class Coupled(Design):
    """For a loss that a constant does not change: columns may be centred, with no intercept."""

    cdef Design inner
    cdef Loss loss
    cdef const double* first_v

    def __cinit__(self, Design inner, Loss loss):
        self.inner, self.loss, self.arena = inner, loss, inner.arena
        self.n, self.p, self.w, self.total_weight = inner.n, inner.p, inner.w, inner.total_weight
        self.center, self.work = self.arena.doubles(self.p), self.arena.doubles(self.n)
        self.scale, self.norm, self.standardize = inner.scale, inner.norm, inner.standardize
        self.gradient, self.curvature, self.quartic = inner.gradient, inner.curvature, inner.quartic
        self.first_v = loss.first_curvature(self.arena)
        self.entries, self.threads = inner.entries, inner.threads

    cdef int set_moments(self, Py_ssize_t j) except -1 nogil:
        return self.inner.set_moments(j)

    cdef int survey(self, const double* r) except -1 nogil:
        """A column that the loss cannot see, as if constant on every risk set, is constant."""
        cdef Py_ssize_t j
        cdef double least = ROUNDING * self.loss.y_norm
        self.inner.survey(r)
        for j in range(self.p):
            if fabs(self.gradient[j]) < least * self.norm[j]:
                self.set_curvature(j, self.first_v)
                if self.curvature[j] == 0:
                    self.norm[j] = 0
        return 0

    cdef int set_curvature(self, Py_ssize_t j, const double* v) except -1 nogil:
        cdef Column column
        if self.norm[j] > 0:
            column = self.inner.hold(j)
            self.squares(1, &column, v, self.curvature + j)
            self.inner.release(column)
        return 0

    cdef int sweep(self, const double* r, const double* v) except -1 nogil:
        cdef Py_ssize_t j
        self.inner.sweep(r, v)
        for j in range(self.p if v != NULL else 0):
            self.set_curvature(j, v)
        return 0

    cdef int sweep_many(self, sp_vectors r, double* out) except -1 nogil:
        return self.inner.sweep_many(r, out)

    cdef int sample(
        self, Py_ssize_t count, const int* features, const double* r, const double* v
    ) except -1 nogil:
        cdef Py_ssize_t i
        self.inner.sample(count, features, r, NULL)
        for i in range(count if v != NULL else 0):
            self.set_curvature(features[i], v)
        return 0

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

    cdef void squares(
        self, Py_ssize_t k, sp_columns columns, const double* v, double* out
    ) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(k):
            out[i] = self.loss.energy(v, self.inner.expand(columns[i], self.work))

    cdef void sandwich(
        self, Py_ssize_t k, sp_columns columns, const double* x, const double* v, double* out
    ) noexcept nogil:
        self.inner.combine(k, columns, x, NULL, self.work)
        self.loss.weigh(v, self.work)
        self.inner.products(k, columns, self.work, out)

    cdef void cross(
        self, Py_ssize_t k, sp_columns columns, Column other, const double* v, double* out
    ) noexcept nogil:
        cdef const double* z = self.inner.expand(other, self.work)
        if z != self.work:
            memcpy(self.work, z, self.n * sizeof(double))
        self.loss.weigh(v, self.work)
        self.inner.products(k, columns, self.work, out)


cdef Design couple(Design design, Loss loss):
    """The design through which the solver must see these columns under this loss."""
    if isinstance(loss, CoefficientLoss):
        return make_coordinates(design, <CoefficientLoss>loss)
    return Coupled(design, loss) if loss.coupled else design
