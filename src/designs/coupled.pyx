"""A design under a coupled loss. Curvatures Z'VZ come from the loss, the rest from the columns."""

cimport cython
from libc.math cimport fabs

from sparsepath._core.coefficient_loss cimport CoefficientLoss
from sparsepath._core.coordinates cimport make_coordinates
from sparsepath._core.design cimport Column
from sparsepath._core.kernels cimport sp_columns, sp_vectors
from sparsepath._core.products cimport listed, strided, vector_at
from sparsepath._core.wrapped cimport Wrapped

cdef double ROUNDING = 1e-6  # a gradient above this share of |z| |y| is surely not 0
# Columns that are weighed, and then multiplied together; and the most entries that they may take.
cdef Py_ssize_t PANEL = 48, PANEL_ENTRIES = 2_000_000


@cython.final
cdef class Coupled(Wrapped):
    """Such a loss ignores a constant, so one intercept fewer is fitted: for Cox's, none."""

    cdef Loss loss
    cdef const double* first_v
    cdef bint by_diagonal  # that of V gives the curvature of a column
    cdef double* panel
    cdef Py_ssize_t height  # of the panel

    def __cinit__(self, Design inner, Loss loss):
        self.wrap(inner)
        self.intercepts = max(0, inner.intercepts - 1)
        self.center = inner.center if self.intercepts else self.arena.doubles(self.p)
        self.loss, self.first_v = loss, loss.first_curvature(self.arena)
        self.by_diagonal = loss.within_rows and not inner.mixes_outputs
        self.height = min(PANEL, 1 + PANEL_ENTRIES // self.n)
        self.panel = <double*>self.arena.take(self.height * self.n * sizeof(double))

    cdef int survey(self, const double* r) except -1 nogil:
        """A column that the loss cannot see, as if constant on every risk set, is constant."""
        cdef Py_ssize_t j
        cdef double least = ROUNDING * self.loss.y_norm
        self.inner.screened = self.screened
        self.inner.survey(r)
        self.error_bound, self.error_rounding = self.inner.error_bound, self.inner.error_rounding
        for j in range(0 if self.loss.within_rows else self.p):
            if self.group_size(j) == 1 and fabs(self.gradient[j]) < least * self.norm[j]:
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

    cdef int correct(self, Py_ssize_t count, const int* features, const double* v) except -1 nogil:
        """The curvatures of some features, or of all, if V's diagonal has not given them."""
        cdef Py_ssize_t i, j
        for i in range(0 if v == NULL or self.loss.within_rows else count):
            j = i if features == NULL else features[i]
            if self.is_plain(j):
                self.set_curvature(j, v)
        return 0

    cdef int sweep(self, const double* r, const double* v) except -1 nogil:
        self.inner.sweep(r, v)
        return self.correct(self.p, NULL, v)

    cdef int sweep_many(self, sp_vectors r, double* out) except -1 nogil:
        return self.inner.sweep_many(r, out)

    cdef int sample(
        self, Py_ssize_t count, const int* features, const double* r, const double* v
    ) except -1 nogil:
        self.inner.sample(count, features, r, v if self.loss.within_rows else NULL)
        return self.correct(count, features, v)

    cdef int estimate(
        self, Py_ssize_t count, const int* features, const double* r, const double* v
    ) except -1 nogil:
        self.inner.estimate(count, features, r, v)
        return self.correct(count, features, v)

    cdef void squares(
        self, Py_ssize_t k, sp_columns columns, const double* v, double* out
    ) noexcept nogil:
        cdef Py_ssize_t i
        if self.by_diagonal:
            self.inner.squares(k, columns, v, out)
            return
        for i in range(k):
            out[i] = self.loss.energy(v, self.inner.expand(columns[i], self.work))

    cdef void sandwich(
        self, Py_ssize_t k, sp_columns columns, const double* x, const double* v, double* out
    ) noexcept nogil:
        self.inner.combine(k, columns, x, NULL, self.work)
        self.loss.weigh(v, self.work)
        self.inner.products(k, columns, self.work, out)

    cdef double* weigh(self, Column column, const double* v, double* out) noexcept nogil:
        self.inner.copy(column, out)
        self.loss.weigh(v, out)
        return out

    cdef void cross(
        self, Py_ssize_t k, sp_columns columns, Column other, const double* v, double* out
    ) noexcept nogil:
        self.inner.products(k, columns, self.weigh(other, v, self.work), out)

    cdef void cross_many(
        self, sp_vectors columns, sp_vectors others, const double* v, Py_ssize_t band,
        sp_vectors out,
    ) noexcept nogil:
        cdef Py_ssize_t i, count, first = 0
        while first < out.count:
            count = min(self.height, out.count - first)
            for i in range(count):
                self.weigh(others.list[first + i], v, self.panel + i * self.n)
            self.inner.products_many(
                listed(columns.list, min(columns.count, first + count + band)),
                strided(self.panel, self.n, count), strided(vector_at(out, first), out.ld, count),
            )
            first += count


cdef Design couple(Design design, Loss loss):
    """The design through which the solver must see these columns under this loss."""
    if isinstance(loss, CoefficientLoss):
        return make_coordinates(design, <CoefficientLoss>loss)
    return Coupled(design, loss) if loss.coupled else design
