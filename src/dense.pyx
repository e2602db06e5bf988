"""A dense X of doubles or floats, in either memory order, read in place."""

from libc.string cimport memcpy, memset

from sparsepath._core.design cimport INTERCEPT, Column
from sparsepath._core.kernels cimport (
    SP_SWEEP_CURVATURE, SP_SWEEP_MOMENTS, SP_SWEEP_PRODUCT, simd, sp_matrix, sp_sweep,
    sp_sweep_mode,
)
from sparsepath._core.memory cimport address

# A column out of turn, over the same column in a sweep: contiguous, and one row apart.
cdef double CONTIGUOUS_COST = 1.5, STRIDED_COST = 12
cdef Py_ssize_t CACHE_SHARE = 16  # a row-major X has at most one column in this many cached


cdef class Dense(Design):
    cdef sp_matrix matrix

    cdef void read(self, Py_ssize_t j, double* out) noexcept nogil:
        cdef Py_ssize_t i, step = self.matrix.row_stride, first = j * self.matrix.column_stride
        cdef const float* floats = <const float*>self.matrix.data
        cdef const double* doubles = <const double*>self.matrix.data
        if self.matrix.single:
            for i in range(self.n):
                out[i] = floats[first + i * step]
        else:
            for i in range(self.n):
                out[i] = doubles[first + i * step]

    cdef inline sp_sweep plan(
        self, sp_sweep_mode mode, const double* r, const double* v
    ) noexcept nogil:
        return sp_sweep(
            mode, 0, self.p, self.center, self.scale, r, v, self.w,
            self.gradient, self.curvature, self.quartic,
        )

    cdef int survey(self, const double* r) except -1 nogil:
        # Moments about the heaviest row, which lies within sqrt(n) spreads of the mean.
        cdef Py_ssize_t i, j, at, heaviest = 0
        cdef double shift, r_sum = 0, share = 1 / self.total_weight
        cdef Column column
        for i in range(self.n):
            r_sum += r[i]
            if self.w[i] > self.w[heaviest]:
                heaviest = i
        for j in range(self.p):
            at = heaviest * self.matrix.row_stride + j * self.matrix.column_stride
            self.scale[j] = 1
            if not self.fit_intercept:
                self.center[j] = 0
            elif self.matrix.single:
                self.center[j] = (<const float*>self.matrix.data)[at]
            else:
                self.center[j] = (<const double*>self.matrix.data)[at]
        cdef sp_sweep plan = self.plan(SP_SWEEP_MOMENTS, r, self.w)
        simd.sweep(&self.matrix, &plan)
        for j in range(self.p):
            shift = self.quartic[j] * share if self.fit_intercept else 0
            if self.describe(j, self.center[j] + shift, self.curvature[j] * share - shift * shift):
                self.measure(j)
                column = self.hold(j)
                self.gradient[j] = simd.dot(self.n, column, r)
                self.release(column)
            else:
                self.gradient[j] = (self.gradient[j] - shift * r_sum) * self.scale[j]
        return 0

    cdef int sweep(self, const double* r, const double* v) except -1 nogil:
        cdef sp_sweep plan = self.plan(SP_SWEEP_PRODUCT if v == NULL else SP_SWEEP_CURVATURE, r, v)
        simd.sweep(&self.matrix, &plan)
        return 0

    cdef int sample(
        self, Py_ssize_t count, const int* features, const double* r, const double* v
    ) except -1 nogil:
        cdef Py_ssize_t i
        cdef sp_sweep plan = self.plan(SP_SWEEP_PRODUCT if v == NULL else SP_SWEEP_CURVATURE, r, v)
        for i in range(count):
            plan.first, plan.last = features[i], features[i] + 1
            simd.sweep(&self.matrix, &plan)
        return 0

    cdef double cost(self, Py_ssize_t count, const int* features) noexcept nogil:
        return CONTIGUOUS_COST * count / self.p

    cdef Column hold(self, Py_ssize_t j) except NULL nogil:
        cdef Py_ssize_t i
        cdef double center = -1, scale = 1
        cdef const double* w = self.w
        cdef double* z = <double*>self.arena.take(self.n * sizeof(double))
        if j == INTERCEPT:
            memset(z, 0, self.n * sizeof(double))
        else:
            self.read(j, z)
            center, scale = self.center[j], self.scale[j]
        for i in range(self.n):  # rows without weight must not overflow the link
            z[i] = (z[i] - center) * (scale if w[i] > 0 else 0)
        return z


cdef class RowMajor(Dense):
    """Reading one column misses the cache in every row, so sampled columns are kept."""

    cdef Column* cache  # by feature
    cdef Py_ssize_t cached

    cdef int sample(
        self, Py_ssize_t count, const int* features, const double* r, const double* v
    ) except -1 nogil:
        cdef Py_ssize_t i, j
        cdef Column column
        if self.cached > self.p // CACHE_SHARE:
            for j in range(self.p):
                self.release(self.cache[j])
                self.cache[j] = NULL
            self.cached = 0
        for i in range(count):
            j = features[i]
            column = self.cache[j] if self.cache[j] != NULL else Dense.hold(self, j)
            self.gradient[j] = simd.dot(self.n, column, r)
            if v != NULL:
                simd.squares(self.n, 1, &column, v, &self.curvature[j])
            if self.cache[j] == NULL and self.cached > self.p // CACHE_SHARE:
                self.release(column)
            elif self.cache[j] == NULL:
                self.cache[j] = column
                self.cached += 1
        return 0

    cdef double cost(self, Py_ssize_t count, const int* features) noexcept nogil:
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(count):
            total += STRIDED_COST if self.cache[features[i]] == NULL else 1
        return total / self.p

    cdef Column hold(self, Py_ssize_t j) except NULL nogil:
        cdef size_t size = self.n * sizeof(double)
        if j == INTERCEPT or self.cache[j] == NULL:
            return Dense.hold(self, j)
        return <Column>memcpy(self.arena.take(size), self.cache[j], size)


cdef Design make_dense(object X, object weights, bint fit_intercept, bint standardize):
    cdef Py_ssize_t n = X.shape[0], p = X.shape[1], size = X.itemsize
    cdef Py_ssize_t row_stride = X.strides[0] // size if n > 1 else 1
    cdef Py_ssize_t column_stride = X.strides[1] // size if p > 1 else 1
    if row_stride != 1 and column_stride != 1:
        raise ValueError("X must be contiguous along one axis")
    cdef Dense design = Dense() if row_stride == 1 else RowMajor()
    design.setup(X, p, weights, fit_intercept, standardize)
    design.matrix = sp_matrix(address(X), n, p, row_stride, column_stride, size == 4)
    if row_stride != 1:
        (<RowMajor>design).cache = <Column*>design.arena.take(p * sizeof(Column))
        memset((<RowMajor>design).cache, 0, p * sizeof(Column))
    return design
