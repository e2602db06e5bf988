"""A dense X of doubles or floats, in either memory order, read in place."""

cimport cython
from libc.string cimport memcpy, memset

from sparsepath._core.design cimport INTERCEPT, Column
from sparsepath._core.kernels cimport (
    SP_MANY, SP_SWEEP_CURVATURE, SP_SWEEP_MOMENTS, SP_SWEEP_PRODUCT, SP_WIDEST_PANEL, simd,
    sp_columns, sp_inner, sp_matrix, sp_outer, sp_sweep, sp_trip, sp_vectors,
)
from sparsepath._core.memory cimport address
from sparsepath._core.products cimport add_inner, add_outer, vector_at
from sparsepath._core.sketch cimport Sketch, is_worth_sketching
from sparsepath._core.threads cimport share_out

# A column out of turn, over the same column in a sweep: contiguous, one row apart, and sketched.
cdef double CONTIGUOUS_COST = 1.5, STRIDED_COST = 10, SKETCHED_COST = 3
# A working set beyond the second-level cache slows products, but not a Gram matrix.
cdef double CACHED_ENTRIES = 120_000, UNCACHED_COST = 2
# The survey's panel stays in cache while it is sketched.
cdef Py_ssize_t NARROWEST_PANEL = 8, ROW_MAJOR_PANEL = 128


cdef void survey_range(void* design, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    cdef Py_ssize_t width = (<Dense>design).panel_width()
    while first < last:
        if last - first < width + NARROWEST_PANEL:
            width = last - first
        (<Dense>design).survey_panel(first, width)
        first += width


cdef void sweep_range(void* design, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    cdef sp_sweep plan = (<Dense>design).plan
    plan.first, plan.last = first, last
    simd.sweep(&(<Dense>design).matrix, &plan)


cdef void sweep_many_range(void* design, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    cdef sp_sweep plan = (<Dense>design).plan
    plan.first, plan.last = first, last
    simd.sweep_many(&(<Dense>design).matrix, &plan, (<Dense>design).residuals, plan.sum_u)


@cython.final
cdef class Dense(Design):
    cdef sp_matrix matrix
    cdef Sketch sketch
    cdef sp_sweep plan  # of the pass that is under way
    cdef const double* residuals[SP_MANY]  # of that pass, if it has several
    cdef Py_ssize_t heaviest  # row
    cdef double r_sum

    cdef inline double entry(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
        cdef Py_ssize_t at = i * self.matrix.row_stride + j * self.matrix.column_stride
        if self.matrix.single:
            return (<const float*>self.matrix.data)[at]
        return (<const double*>self.matrix.data)[at]

    cdef void read(self, Py_ssize_t j, double* out) noexcept nogil:
        cdef Py_ssize_t i
        cdef const double* x = <const double*>self.matrix.data
        if self.matrix.row_stride == 1 and not self.matrix.single:
            memcpy(out, x + j * self.matrix.column_stride, self.n * sizeof(double))
            return
        for i in range(self.n):
            out[i] = self.entry(i, j)

    cdef inline double size(self) noexcept nogil:
        return <double>self.n * self.p * (4 if self.matrix.single else 8)

    cdef void prepare(self, const double* r, const double* v) noexcept nogil:
        self.plan = sp_sweep(
            SP_SWEEP_PRODUCT if v == NULL else SP_SWEEP_CURVATURE, 0, self.p, self.center,
            self.scale, r, v, self.w, self.gradient, self.curvature, self.quartic,
        )

    cdef Py_ssize_t panel_width(self) noexcept nogil:
        if self.matrix.row_stride == 1:
            return NARROWEST_PANEL
        return ROW_MAJOR_PANEL if self.sketch is not None else SP_WIDEST_PANEL - NARROWEST_PANEL

    cdef void survey_panel(self, Py_ssize_t first, Py_ssize_t width) noexcept nogil:
        """Moments about the heaviest row, which lies within sqrt(n) spreads of the mean.

        A column that needs more care is left with a norm of 0.
        """
        cdef double squares[SP_WIDEST_PANEL]
        cdef double sums[SP_WIDEST_PANEL]
        cdef Py_ssize_t i, j
        cdef double shift, share = 1 / self.total_weight
        cdef sp_matrix panel = self.matrix
        cdef sp_sweep plan = sp_sweep(
            SP_SWEEP_MOMENTS, 0, width, self.center + first, NULL, self.plan.u, self.w, self.w,
            self.gradient + first, &squares[0], &sums[0],
        )
        panel.data = <const char*>panel.data + first * panel.column_stride * (8 - 4 * panel.single)
        panel.columns = width
        for j in range(first, first + width):
            self.center[j] = self.entry(self.heaviest, j) if self.fit_intercept else 0
        simd.sweep(&panel, &plan)
        for i in range(width):
            j, shift = first + i, sums[i] * share if self.fit_intercept else 0
            if self.describe(j, self.center[j] + shift, squares[i] * share - shift * shift):
                self.scale[j] = self.norm[j] = 0
            self.gradient[j] = (self.gradient[j] - shift * self.r_sum) * self.scale[j]
        if self.sketch is not None:
            self.sketch.encode(self, &panel, first)

    cdef int survey(self, const double* r) except -1 nogil:
        cdef Py_ssize_t i, j
        cdef Column column
        if self.screened and self.p >= NARROWEST_PANEL and is_worth_sketching(&self.matrix):
            with gil:
                self.sketch = Sketch(self)
            self.error_bound, self.error_rounding = self.sketch.error_bound, self.sketch.rounding
        self.r_sum = 0
        for i in range(self.n):
            self.r_sum += r[i]
            if self.w[i] > self.w[self.heaviest]:
                self.heaviest = i
        self.prepare(r, NULL)
        share_out(survey_range, <void*>self, self.p, self.size(), self.threads)
        for j in range(self.p):
            if self.norm[j] == 0:
                self.set_moments(j)
                column = self.hold(j)
                self.gradient[j] = simd.dot(self.n, column, r)
                self.release(column)
        return 0

    cdef int sweep(self, const double* r, const double* v) except -1 nogil:
        self.prepare(r, v)
        share_out(sweep_range, <void*>self, self.p, self.size(), self.threads)
        return 0

    cdef int sweep_many(self, sp_vectors r, double* out) except -1 nogil:
        cdef Py_ssize_t d
        for d in range(SP_MANY):
            self.residuals[d] = vector_at(r, min(d, r.count - 1))
        self.prepare(NULL, NULL)
        self.plan.sum_u = out
        share_out(sweep_many_range, <void*>self, self.p, self.size(), self.threads)
        return 0

    cdef int sample(
        self, Py_ssize_t count, const int* features, const double* r, const double* v
    ) except -1 nogil:
        cdef Py_ssize_t i
        self.prepare(r, v)
        for i in range(count):
            sweep_range(<void*>self, features[i], features[i] + 1)
        return 0

    cdef int estimate(
        self, Py_ssize_t count, const int* features, const double* r, const double* v
    ) except -1 nogil:
        if self.sketch is None:
            return Design.estimate(self, count, features, r, v)
        self.sketch.estimate(count, features, r, v, self.threads)
        return 0

    cdef double cost(self, Py_ssize_t count, const int* features) noexcept nogil:
        if self.sketch is not None:
            return SKETCHED_COST * count / self.p
        return (CONTIGUOUS_COST if self.matrix.row_stride == 1 else STRIDED_COST) * count / self.p

    cdef void round_trip(
        self, Py_ssize_t k, sp_columns columns, const sp_trip* trip, double* out
    ) noexcept nogil:
        simd.round_trip(self.n, k, columns, trip, out)

    cdef void combine_many(
        self, sp_vectors columns, sp_vectors coef, sp_vectors out
    ) noexcept nogil:
        add_outer(self.n, sp_outer(columns, coef, 1, out), self.threads)

    cdef void products_many(self, sp_vectors columns, sp_vectors r, sp_vectors out) noexcept nogil:
        self.cross_many(columns, r, NULL, columns.count, out)

    cdef void cross_many(
        self, sp_vectors columns, sp_vectors others, const double* v, Py_ssize_t band,
        sp_vectors out,
    ) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(out.count):
            memset(vector_at(out, j), 0, min(columns.count, j + band + 1) * sizeof(double))
        add_inner(sp_inner(self.n, columns, others, v, 1, band, out.data, out.ld), self.threads)

    cdef double gram_speed(self, Py_ssize_t k) noexcept nogil:
        return Design.gram_speed(self, k) * (UNCACHED_COST if self.n * k > CACHED_ENTRIES else 1)

    cdef Column hold(self, Py_ssize_t j) except NULL nogil:
        cdef Py_ssize_t i
        cdef double center = -1, scale = 1
        cdef const double* w = self.w
        cdef double* z = <double*>self.arena.take(self.n * sizeof(double))
        cdef const double* x = z
        if j == INTERCEPT:
            memset(z, 0, self.n * sizeof(double))
        else:
            center, scale = self.center[j], self.scale[j]
            if self.matrix.row_stride == 1 and not self.matrix.single:
                x = <const double*>self.matrix.data + j * self.matrix.column_stride
            else:
                self.read(j, z)
        for i in range(self.n):  # rows without weight must not overflow the link
            z[i] = (x[i] - center) * (scale if w[i] > 0 else 0)
        return z


cdef Design make_dense(object X, object weights, bint fit_intercept, bint standardize):
    cdef Py_ssize_t n = X.shape[0], p = X.shape[1], size = X.itemsize
    cdef Py_ssize_t row_stride = X.strides[0] // size if n > 1 else 1
    cdef Py_ssize_t column_stride = X.strides[1] // size if p > 1 else 1
    if row_stride != 1 and column_stride != 1:
        raise ValueError("X must be contiguous along one axis")
    cdef Dense design = Dense()
    design.setup(X, p, weights, fit_intercept, standardize)
    design.matrix = sp_matrix(address(X), n, p, row_stride, column_stride, size == 4)
    design.entries = <double>n * p
    return design
