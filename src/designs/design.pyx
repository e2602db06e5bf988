"""The design matrix as the solver sees it: centred, scaled columns, whatever their storage."""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, isfinite, sqrt
from libc.string cimport memcpy

from sparsepath._core.kernels cimport larger, simd
from sparsepath._core.memory cimport address
from sparsepath._core.products cimport listed, strided, vector_at

cdef double LONGEST_PART = 2e9  # multiplications: a tenth of a second
cdef Py_ssize_t FEWEST_ROWS = 48  # of a part

# A spread within these limits leaves room to square it and multiply by any response.
cdef double SMALLEST_SPREAD = 1e-100, LARGEST_SPREAD = 1e100
# A spread below this share of the mean is rounding, and the column is constant.
cdef double ROUNDING = 2 * DBL_EPSILON


class ColumnError(ValueError):
    """Its arguments are a kind ("not finite", "range" or "collinear") and a list of columns."""


cdef int refuse(const char* kind, Py_ssize_t j) except -1 nogil:
    with gil:
        raise ColumnError(kind.decode(), [j])


cdef struct Weighing:
    double* rows
    const double* v


cdef void weigh_rows(void* context, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    cdef Weighing weighing = (<Weighing*>context)[0]
    cdef Py_ssize_t i
    for i in range(first, last):
        weighing.rows[i] *= weighing.v[i]


cdef class Design:
    cdef int setup(
        self, object owner, Py_ssize_t p, object weights, bint fit_intercept, bint standardize
    ) except -1:
        cdef Py_ssize_t i
        self.arena, self.owner = Arena(), (owner, weights)
        self.n, self.p, self.w = len(weights), p, <const double*>address(weights)
        self.fit_intercept, self.standardize = fit_intercept, standardize
        self.outputs, self.intercepts = 1, fit_intercept
        for i in range(self.n):
            self.total_weight += self.w[i]
        self.center = <double*>self.arena.take(p * sizeof(double))
        self.scale = <double*>self.arena.take(p * sizeof(double))
        self.reach = self.norm = <double*>self.arena.take(p * sizeof(double))
        self.gradient = <double*>self.arena.take(p * sizeof(double))
        self.curvature = <double*>self.arena.take(p * sizeof(double))
        self.quartic = <double*>self.arena.take(p * sizeof(double))
        self.work = self.arena.doubles(self.n)
        return 0

    cdef int describe(self, Py_ssize_t j, double mean, double variance) except -1 nogil:
        """Set a column's statistics. Returns 1, and sets nothing, if they need `set_moments`."""
        cdef double spread = sqrt(variance)
        if not (larger(SMALLEST_SPREAD, ROUNDING * fabs(mean)) < spread < LARGEST_SPREAD):
            return 1
        self.center[j] = mean
        self.scale[j] = 1 / spread if self.standardize else 1
        self.norm[j] = sqrt(self.total_weight) * (1 if self.standardize else spread)
        return 0

    cdef int set_moments(self, Py_ssize_t j) except -1 nogil:
        """One column's statistics, safe against overflow and underflow."""
        cdef Py_ssize_t i
        cdef double size = 0, origin = 0, mean = 0, variance = 0
        cdef double* x = self.work
        self.read(j, x)
        for i in range(self.n):
            if not isfinite(x[i]):
                refuse("not finite", j)
            if fabs(x[i]) > LARGEST_SPREAD * LARGEST_SPREAD ** 0.5 and self.w[i] == 0:
                refuse("range", j)
            if self.w[i] > 0 and fabs(x[i]) > size:
                size, origin = fabs(x[i]), x[i] * self.fit_intercept
        if size > 0:
            for i in range(self.n):
                x[i] = (x[i] - origin) / size if self.w[i] > 0 else 0
            mean = self.fit_intercept * simd.dot(self.n, self.w, x) / self.total_weight
            for i in range(self.n):
                variance += self.w[i] / self.total_weight * (x[i] - mean) * (x[i] - mean)
        if sqrt(variance) <= ROUNDING * fabs(origin / size + mean) or size == 0:
            self.center[j], self.scale[j], self.norm[j] = origin, 0, 0
        elif self.describe(j, origin + size * mean, size * size * variance):
            refuse("range", j)
        return 0

    cdef Py_ssize_t output_of(self, Py_ssize_t j) noexcept nogil:
        return INTERCEPT - j if j < 0 else 0 if self.output == NULL else self.output[j]

    cdef void to_differences(self, long double* centred) noexcept nogil:
        """Take an intercept for each output to those that are fitted, if the last one is not."""
        cdef Py_ssize_t k
        for k in range(self.intercepts if self.intercepts < self.outputs else 0):
            centred[k] -= centred[self.outputs - 1]

    cdef void tally(self, double with_columns, double others) noexcept nogil:
        """Count so many products of a column with a vector, and so many other multiplications."""
        self.multiplications += with_columns * self.entries / max(self.p, 1) + others

    cdef void read(self, Py_ssize_t j, double* out) noexcept nogil:
        """Column j as the user gave it."""

    cdef int survey(self, const double* r) except -1 nogil:
        """The statistics and the gradient of every column, in one read."""
        return 0

    cdef int sweep(self, const double* r, const double* v) except -1 nogil:
        """The gradient of every column, and the curvature and quartic unless v is NULL."""
        return 0

    cdef int sweep_many(self, sp_vectors r, double* out) except -1 nogil:
        """The gradients at up to SP_MANY residuals, p entries each. `out` has room for all."""
        cdef Py_ssize_t d
        for d in range(r.count):
            self.sweep(vector_at(r, d), NULL)
            memcpy(out + d * self.p, self.gradient, self.p * sizeof(double))
        return 0

    cdef int sample(
        self, Py_ssize_t count, const int* features, const double* r, const double* v
    ) except -1 nogil:
        """The gradient of some columns, and the curvature unless v is NULL."""
        return 0

    cdef int estimate(
        self, Py_ssize_t count, const int* features, const double* r, const double* v
    ) except -1 nogil:
        """Like `sample`, or like `sweep` if `features` is NULL, but to within `error_bound`.

        The curvature is then a lower bound, and the quartic an upper one.
        """
        return self.sweep(r, v) if features == NULL else self.sample(count, features, r, v)

    cdef double cost(self, Py_ssize_t count, const int* features) noexcept nogil:
        """The time to estimate these columns, over the time for all."""
        return count / <double>self.p

    cdef Column hold(self, Py_ssize_t j) except NULL nogil:
        """Column j, or the intercept's, ready for the methods below."""
        with gil:
            raise NotImplementedError

    cdef void release(self, Column column) noexcept nogil:
        self.arena.give(<void*>column)

    # The defaults serve columns that are held as n doubles.

    cdef Column mix(self, Py_ssize_t k, sp_columns columns, const double* coef) except NULL nogil:
        """Hold Z coef as one more column. All are of one output."""
        cdef double* z = <double*>self.arena.take(self.n * sizeof(double))
        self.combine(k, columns, coef, NULL, z)
        return z

    cdef const double* expand(self, Column column, double* space) noexcept nogil:
        """The column's n values, written to `space` if they are not at hand."""
        return column

    cdef void copy(self, Column column, double* out) noexcept nogil:
        """The same, always written to `out`."""
        cdef const double* z = self.expand(column, out)
        if z != out:
            memcpy(out, z, self.n * sizeof(double))

    cdef void combine(
        self, Py_ssize_t k, sp_columns columns, const double* coef, const double* base, double* out
    ) noexcept nogil:
        """out = base + Z coef; base may be NULL."""
        simd.combine(self.n, k, columns, coef, base, out)

    cdef void products(
        self, Py_ssize_t k, sp_columns columns, const double* r, double* out
    ) noexcept nogil:
        """out = Z'r"""
        simd.products(self.n, k, columns, r, out)

    cdef void squares(
        self, Py_ssize_t k, sp_columns columns, const double* v, double* out
    ) noexcept nogil:
        """out = diag(Z'VZ)"""
        simd.squares(self.n, k, columns, v, out)

    cdef void round_trip(
        self, Py_ssize_t k, sp_columns columns, const sp_trip* trip, double* out
    ) noexcept nogil:
        """`combine`, the trip's turn, and `products`."""
        self.combine(k, columns, trip.coef, trip.base, trip.link)
        trip.turn(trip.context, 0, self.n)
        self.products(k, columns, trip.r, out)

    cdef void sandwich(
        self, Py_ssize_t k, sp_columns columns, const double* x, const double* v, double* out
    ) noexcept nogil:
        """out = Z'VZ x"""
        cdef Weighing weighing = Weighing(self.work, v)
        cdef sp_trip trip = sp_trip(x, NULL, self.work, self.work, weigh_rows, &weighing)
        self.round_trip(k, columns, &trip, out)

    cdef double gram_speed(self, Py_ssize_t k) noexcept nogil:
        """The arithmetic per second of `gram`, over that of `sandwich`."""
        return 2.5

    cdef void gram(
        self, Py_ssize_t k, sp_columns columns, const double* v, double* out, Py_ssize_t ld
    ) noexcept nogil:
        """The lower triangle of Z'VZ."""
        self.cross_many(listed(columns, k), listed(columns, k), v, 0, strided(out, ld, k))

    cdef Py_ssize_t gram_part(
        self, Py_ssize_t first, Py_ssize_t k, sp_columns columns, const double* v, double* out,
        Py_ssize_t ld,
    ) noexcept nogil:
        """The rows of `gram` from `first`, as many as Ctrl-C can wait for. Returns the next."""
        cdef Py_ssize_t most = max(FEWEST_ROWS, <Py_ssize_t>(LONGEST_PART / self.n / (k + 1)))
        cdef Py_ssize_t height = min(k - first, most)
        if height == k:
            self.gram(k, columns, v, out, ld)
        elif height == 1:
            self.cross(k, columns, columns[first], v, out + first * ld)
        else:
            self.cross_many(
                listed(columns, first + height), listed(columns + first, height), v, first,
                strided(out + first * ld, ld, height),
            )
        return first + height

    cdef void cross(
        self, Py_ssize_t k, sp_columns columns, Column other, const double* v, double* out
    ) noexcept nogil:
        """out = Z'V other"""
        cdef Py_ssize_t i
        cdef double* work = self.work
        cdef const double* z = self.expand(other, work)
        for i in range(self.n):
            work[i] = v[i] * z[i]
        self.products(k, columns, work, out)

    cdef void combine_many(
        self, sp_vectors columns, sp_vectors coef, sp_vectors out
    ) noexcept nogil:
        """out_j += Z coef_j"""
        cdef Py_ssize_t j
        for j in range(out.count):
            self.combine(
                columns.count, columns.list, vector_at(coef, j), vector_at(out, j),
                vector_at(out, j),
            )

    cdef void products_many(self, sp_vectors columns, sp_vectors r, sp_vectors out) noexcept nogil:
        """out_j = Z'r_j, where `out` is strided."""
        cdef Py_ssize_t j
        for j in range(out.count):
            self.products(columns.count, columns.list, vector_at(r, j), vector_at(out, j))

    cdef void cross_many(
        self, sp_vectors columns, sp_vectors others, const double* v, Py_ssize_t band,
        sp_vectors out,
    ) noexcept nogil:
        """out_j = Z'V others_j, up to entry j + band."""
        cdef Py_ssize_t j
        for j in range(out.count):
            self.cross(
                min(columns.count, j + band + 1), columns.list, others.list[j], v, vector_at(out, j)
            )
