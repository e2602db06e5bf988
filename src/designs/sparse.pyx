"""A sparse X by compressed columns, read in place, and centred and scaled implicitly."""

cimport cython
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset

from sparsepath._core.design cimport INTERCEPT, Column
from sparsepath._core.kernels cimport simd, sp_columns, sp_vectors
from sparsepath._core.memory cimport address
from sparsepath._core.products cimport vector_at
from sparsepath._core.threads cimport share_out


cdef extern from "simd/vector.h" nogil:
    void prefetch(const void* base, Py_ssize_t bytes)

cdef enum:
    LANES = 8

cdef Py_ssize_t AHEAD = 4  # columns
cdef double SAMPLE_COST = 3  # a column out of turn, over the same column in a sweep
cdef double BYTES_PER_ENTRY = 24  # of a dense pass that takes as long


# z = fill everywhere, plus `values` at `rows`. Both arrays follow the struct in memory.
cdef struct Held:
    Py_ssize_t count
    double fill
    double* values
    Py_ssize_t* rows


cdef struct Pass:
    void* design
    const double* r
    const double* v
    double r_sum, v_sum


cdef void sweep_range(void* context, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    cdef const Pass* job = <const Pass*>context
    cdef Py_ssize_t j
    for j in range(first, last):
        (<Sparse>job.design).examine(j, job.r, job.v, job.r_sum, job.v_sum)


@cython.final
cdef class Sparse(Design):
    cdef const void* data
    cdef const void* indices
    cdef const void* indptr
    cdef bint single, long_indices
    cdef Py_ssize_t weighted_rows
    cdef double share  # 1 / total_weight
    cdef double* ones
    cdef double* table  # by row, LANES entries; zeros outside `cross_many` and `mix`
    # Columns stored in every weighted row are centred entry by entry: their mean may be huge.
    cdef char* full

    cdef inline Py_ssize_t index(self, const void* array, Py_ssize_t at) noexcept nogil:
        return (<const int64_t*>array)[at] if self.long_indices else (<const int32_t*>array)[at]

    cdef inline Py_ssize_t start(self, Py_ssize_t j) noexcept nogil:
        return self.index(self.indptr, j)

    cdef inline double entry(self, Py_ssize_t at) noexcept nogil:
        return (<const float*>self.data)[at] if self.single else (<const double*>self.data)[at]

    cdef inline double total(self, const double* x) noexcept nogil:
        return simd.dot(self.n, self.ones, x)

    cdef inline void fetch(self, Py_ssize_t later, Py_ssize_t next) noexcept nogil:
        """Scattered columns wait on memory, so ask for them ahead: first where they lie."""
        prefetch(self.indptr, later * (8 if self.long_indices else 4))
        prefetch(self.center, later * sizeof(double))
        prefetch(self.scale, later * sizeof(double))
        prefetch(self.gradient, later * sizeof(double))
        prefetch(self.norm, later * sizeof(double))
        prefetch(self.indices, self.start(next) * (8 if self.long_indices else 4))
        prefetch(self.data, self.start(next) * (4 if self.single else 8))
        prefetch(self.data, self.start(next + 1) * (4 if self.single else 8) - 1)

    cdef void read(self, Py_ssize_t j, double* out) noexcept nogil:
        cdef Py_ssize_t at
        memset(out, 0, self.n * sizeof(double))
        for at in range(self.start(j), self.start(j + 1)):
            out[self.index(self.indices, at)] = self.entry(at)

    cdef inline int summarize(self, Py_ssize_t j, const double* r, double r_sum) except -1 nogil:
        """A column's statistics and gradient. Most need one read of their entries."""
        cdef Py_ssize_t at, i
        cdef double x, stored = 0, mean = 0, second = 0, product = 0
        for at in range(self.start(j), self.start(j + 1)):
            i, x = self.index(self.indices, at), self.entry(at)
            stored += self.w[i]
            mean += self.w[i] * x
            second += self.w[i] * (x * x)
            product += r[i] * x
        mean *= self.share if self.fit_intercept else 0
        # mean^2 <= second * stored, as shares: with half of the weight on zeros, nothing cancels.
        if stored * self.share <= 0.5:
            if not self.describe(j, mean, second * self.share - mean * mean):
                self.full[j] = False
                self.gradient[j] = (product - mean * r_sum) * self.scale[j]
                return 0
        self.set_moments_with_care(j)
        self.examine(j, r, NULL, r_sum, 0)
        return 0

    cdef int set_moments_with_care(self, Py_ssize_t j) except -1 nogil:
        cdef Py_ssize_t at, count = 0
        cdef double w
        cdef bint empty = True
        for at in range(self.start(j), self.start(j + 1)):
            w = self.w[self.index(self.indices, at)]
            count += w > 0
            empty = empty and (self.entry(at) == 0 or w * self.entry(at) == 0 == w)
        self.full[j] = count == self.weighted_rows
        if not empty:
            return Design.set_moments(self, j)
        self.center[j] = self.scale[j] = self.norm[j] = 0
        return 0

    cdef int set_moments(self, Py_ssize_t j) except -1 nogil:
        return self.summarize(j, self.w, self.total_weight)  # `survey` will redo the gradient

    cdef inline void examine(
        self, Py_ssize_t j, const double* r, const double* v, double r_sum, double v_sum
    ) noexcept nogil:
        cdef Py_ssize_t at, i
        cdef double center = self.center[j], scale = self.scale[j], z, product = 0
        cdef double inside = center if self.full[j] else 0
        cdef double fill = (inside - center) * scale
        cdef double base = fill * fill, second = base * v_sum
        cdef double fourth = base * base * self.total_weight
        for at in range(self.start(j), self.start(j + 1)):
            product += r[self.index(self.indices, at)] * (self.entry(at) - inside)
        self.gradient[j] = product * scale + fill * r_sum
        if v != NULL:
            for at in range(self.start(j), self.start(j + 1)):
                i, z = self.index(self.indices, at), (self.entry(at) - center) * scale
                second += v[i] * (z * z - base)
                fourth += self.w[i] * z * z * z * z - self.w[i] * base * base
            self.curvature[j], self.quartic[j] = second, fourth

    cdef int survey(self, const double* r) except -1 nogil:
        cdef Py_ssize_t j
        cdef double r_sum = self.total(r)
        for j in range(self.p):
            self.summarize(j, r, r_sum)
        return 0

    cdef int sweep(self, const double* r, const double* v) except -1 nogil:
        cdef Pass job = Pass(<void*>self, r, v, self.total(r), self.total(v) if v else 0)
        share_out(sweep_range, &job, self.p, BYTES_PER_ENTRY * self.start(self.p), self.threads)
        return 0

    cdef int sample(
        self, Py_ssize_t count, const int* features, const double* r, const double* v
    ) except -1 nogil:
        cdef Py_ssize_t i
        cdef double r_sum = self.total(r), v_sum = self.total(v) if v != NULL else 0
        for i in range(count):
            if i + 2 * AHEAD < count:
                self.fetch(features[i + 2 * AHEAD], features[i + AHEAD])
            self.examine(features[i], r, v, r_sum, v_sum)
        return 0

    cdef double cost(self, Py_ssize_t count, const int* features) noexcept nogil:
        return SAMPLE_COST * count / self.p

    cdef Held* make_room(self, Py_ssize_t room) except NULL nogil:
        """A column of ones."""
        cdef Held* z = <Held*>self.arena.take(
            sizeof(Held) + room * (sizeof(double) + sizeof(Py_ssize_t))
        )
        z.count, z.fill, z.values = 0, 1, <double*>(z + 1)
        z.rows = <Py_ssize_t*>(z.values + room)
        return z

    cdef Column mix(self, Py_ssize_t k, sp_columns columns, const double* coef) except NULL nogil:
        """A row's place in the result, from 1, waits in the table."""
        cdef Py_ssize_t i, j, room = 0
        cdef const Held* term
        cdef double* place
        for j in range(k):
            room += (<const Held*>columns[j]).count
        cdef Held* z = self.make_room(min(room, self.n))
        z.fill = 0
        for j in range(k):
            term = <const Held*>columns[j]
            z.fill += coef[j] * term.fill
            for i in range(term.count):
                place = self.table + term.rows[i] * LANES
                if place[0] == 0:
                    z.rows[z.count], z.values[z.count] = term.rows[i], 0
                    z.count += 1
                    place[0] = z.count
                z.values[<Py_ssize_t>place[0] - 1] += coef[j] * term.values[i]
        self.scatter(z, NULL, 0)
        return <Column>z

    cdef Column hold(self, Py_ssize_t j) except NULL nogil:
        cdef Py_ssize_t at, i
        cdef Held* z = self.make_room(0 if j == INTERCEPT else self.start(j + 1) - self.start(j))
        if j == INTERCEPT:
            return <Column>z
        cdef double inside = self.center[j] if self.full[j] else 0
        z.fill = (inside - self.center[j]) * self.scale[j]
        for at in range(self.start(j), self.start(j + 1)):
            i = self.index(self.indices, at)
            if self.w[i] > 0:
                z.rows[z.count], z.values[z.count] = i, (self.entry(at) - inside) * self.scale[j]
                z.count += 1
        return <Column>z

    cdef const double* expand(self, Column column, double* space) noexcept nogil:
        cdef double one = 1
        self.combine(1, &column, &one, NULL, space)
        return space

    cdef void combine(
        self, Py_ssize_t k, sp_columns columns, const double* coef, const double* base, double* out
    ) noexcept nogil:
        cdef Py_ssize_t i, j
        cdef Held z  # a copy, as `out` might otherwise overlap it
        cdef double factor, fill = 0
        for j in range(k):
            fill += coef[j] * (<const Held*>columns[j]).fill
        for i in range(self.n):
            out[i] = fill if base == NULL else base[i] + fill
        for j in range(k):
            z, factor = (<const Held*>columns[j])[0], coef[j]
            for i in range(z.count):
                out[z.rows[i]] += factor * z.values[i]

    cdef void products(
        self, Py_ssize_t k, sp_columns columns, const double* r, double* out
    ) noexcept nogil:
        cdef Py_ssize_t i, j
        cdef const Held* z
        cdef double product, r_sum = self.total(r)
        for j in range(k):
            z = <const Held*>columns[j]
            product = z.fill * r_sum
            for i in range(z.count):
                product += r[z.rows[i]] * z.values[i]
            out[j] = product

    cdef void squares(
        self, Py_ssize_t k, sp_columns columns, const double* v, double* out
    ) noexcept nogil:
        cdef Py_ssize_t i, j
        cdef const Held* z
        cdef double square, v_sum = self.total(v)
        for j in range(k):
            z = <const Held*>columns[j]
            square = z.fill * z.fill * v_sum
            for i in range(z.count):
                square += v[z.rows[i]] * z.values[i] * (z.values[i] + 2 * z.fill)
            out[j] = square

    cdef inline double weighted_sum(self, const Held* z, const double* v) noexcept nogil:
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(z.count):
            total += v[z.rows[i]] * z.values[i]
        return total

    cdef inline void scatter(self, const Held* z, const double* v, int lane) noexcept nogil:
        """Put v times its entries in one lane of the table; or zeros, if v is NULL."""
        cdef Py_ssize_t i
        for i in range(z.count):
            self.table[z.rows[i] * LANES + lane] = 0 if v == NULL else v[z.rows[i]] * z.values[i]

    cdef void cross_many(
        self, sp_vectors columns, sp_vectors others, const double* v, Py_ssize_t band,
        sp_vectors out,
    ) noexcept nogil:
        """LANES of the others at a time, and without a pass over the rows."""
        cdef Py_ssize_t i, j, at, first = 0
        cdef int d, width
        cdef const Held* z
        cdef const double* entries
        cdef double sums[LANES]
        cdef double fills[LANES]
        cdef double totals[LANES]
        cdef double own, v_sum = self.total(v)
        while first < others.count:
            width = <int>min(<Py_ssize_t>LANES, others.count - first)
            for d in range(LANES):
                z = <const Held*>others.list[first + min(d, width - 1)]
                fills[d], totals[d] = z.fill, self.weighted_sum(z, v) + z.fill * v_sum
                self.scatter(z, v, d)
            for j in range(min(columns.count, first + width + band)):
                z, own = <const Held*>columns.list[j], 0
                memset(sums, 0, sizeof(sums))
                for at in range(z.count):
                    i = z.rows[at]
                    own, entries = own + v[i] * z.values[at], self.table + i * LANES
                    for d in range(LANES):
                        sums[d] += z.values[at] * entries[d]
                for d in range(max(0, j - band - first), width):
                    vector_at(out, first + d)[j] = sums[d] + own * fills[d] + z.fill * totals[d]
            for d in range(LANES):
                self.scatter(<const Held*>others.list[first + min(d, width - 1)], NULL, d)
            first += width


cdef Design make_sparse(tuple parts, object weights, bint fit_intercept, bint standardize):
    """`parts` is (data, indices, indptr, rows), without duplicate entries."""
    data, indices, indptr, _ = parts
    cdef Py_ssize_t i
    cdef Sparse design = Sparse()
    design.setup(parts, len(indptr) - 1, weights, fit_intercept, standardize)
    design.data, design.indices, design.indptr = address(data), address(indices), address(indptr)
    design.single, design.long_indices = data.itemsize == 4, indices.itemsize == 8
    design.entries = design.start(design.p)
    design.table = design.arena.doubles(LANES * design.n)
    design.full = <char*>design.arena.take(design.p)
    design.share, design.ones = 1 / design.total_weight, design.arena.doubles(design.n)
    for i in range(design.n):
        design.ones[i] = 1
        design.weighted_rows += design.w[i] > 0
    return design
