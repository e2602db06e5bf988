"""A dense X rounded to one byte per entry, for screening: an eighth of the memory to read.

A column scaled to a unit spread is gain * code + bias, give or take `error_bound` in each entry.
So a product with r is off by at most error_bound |z| |r|, and screening remains a proof.
"""

cimport cython
from libc.float cimport DBL_MIN, FLT_EPSILON
from libc.limits cimport SHRT_MAX
from libc.math cimport INFINITY, copysign, fabs, sqrt
from libc.string cimport memset

from sparsepath._core.kernels cimport (
    SP_BOUND_BLOCK, SP_CODE_BLOCK, SP_LARGEST_CODE, SP_SKETCH_BATCH, SP_WIDEST_PANEL, larger, simd,
)
from sparsepath._core.threads cimport share_out

# The error bound is about 0.012 and a barrier about 3 / sqrt(n): with more rows it hides too much.
cdef Py_ssize_t MOST_ROWS = 700
# In bytes. The sketch is an eighth of an X of doubles, but a quarter of one of floats.
cdef double LARGEST = 1e9, LARGEST_FOR_FLOATS = 64e6
cdef double NEGLIGIBLE = 1e-25  # of a vector's largest entry; keeps floats out of the denormals
cdef float USELESS = 1e3  # a error bound or a gain with which a column is always read exactly


cdef double sketch_rounding(Py_ssize_t n) noexcept nogil:
    """Of a product, over max |z_i| sum |r_i|: from summing floats, or from 16 bits for r_i."""
    return (n + 400) * FLT_EPSILON


cdef bint is_worth_sketching(const sp_matrix* matrix) noexcept nogil:
    cdef double size = <double>matrix.rows * matrix.columns
    return matrix.rows <= MOST_ROWS and size <= (LARGEST_FOR_FLOATS if matrix.single else LARGEST)


cdef void decode_range(void* sketch, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    cdef int features[SP_SKETCH_BATCH]
    cdef Py_ssize_t i
    while first < last:
        for i in range(SP_SKETCH_BATCH):
            features[i] = <int>(first + i)
        (<Sketch>sketch).decode(min(last - first, SP_SKETCH_BATCH), features, True)
        first += SP_SKETCH_BATCH


@cython.final
cdef class Sketch:
    def __cinit__(self, Design design):
        cdef Py_ssize_t stride = (design.n + SP_CODE_BLOCK - 1) // SP_CODE_BLOCK * SP_CODE_BLOCK
        cdef size_t size = (design.p + SP_BOUND_BLOCK) * sizeof(float)
        cdef int power
        self.n, self.p, self.total_weight = design.n, design.p, design.total_weight
        self.norm, self.gradient = design.norm, design.gradient
        self.curvature, self.quartic = design.curvature, design.quartic
        self.codes = <signed char*>design.arena.take(stride * design.p)
        self.gain, self.bias = <float*>design.arena.take(size), <float*>design.arena.take(size)
        self.error_bound = <float*>design.arena.take(size)
        memset(self.error_bound + design.p, 0, SP_BOUND_BLOCK * sizeof(float))
        self.plan.codes, self.plan.stride = self.codes, stride
        self.plan.gain, self.plan.bias = self.gain, self.bias
        for power in range(3):
            self.rows[power] = <float*>design.arena.doubles(stride)
            self.plan.rows[power] = self.rows[power]
        self.whole = <short*>design.arena.doubles(stride)
        self.plan.whole, self.rounding = self.whole, sketch_rounding(design.n)
        self.load(2, design.w)

    cdef void encode(self, Design design, const sp_matrix* panel, Py_ssize_t first) noexcept nogil:
        """Take in the columns from `first`, which `design` has described unless their norm is 0."""
        cdef double middle[SP_WIDEST_PANEL]
        cdef double step[SP_WIDEST_PANEL]
        cdef double inverse, gain, bias, root_weight = sqrt(self.total_weight)
        cdef Py_ssize_t i, j
        simd.encode(panel, self.codes + first * self.plan.stride, self.plan.stride, middle, step)
        for i in range(panel.columns):
            j = first + i
            inverse = design.scale[j] * root_weight / self.norm[j]
            gain, bias = step[i] * inverse, (middle[i] - design.center[j]) * inverse
            self.gain[j], self.bias[j], self.error_bound[j] = 0, 0, USELESS
            # The middle of a range that is mostly rounding may be off by many steps.
            if self.norm[j] > 0 and gain + fabs(bias) < USELESS and (
                fabs(middle[i]) * FLT_EPSILON * FLT_EPSILON < step[i]
            ):
                self.gain[j], self.bias[j] = <float>gain, <float>bias
                # Over half a step, and such that rounding is at most a known share of it.
                self.error_bound[j] = <float>(
                    (SP_LARGEST_CODE * gain + fabs(bias)) * (1.0 / 250 + self.rounding)
                )

    cdef void load(self, int power, const double* x) noexcept nogil:
        cdef Py_ssize_t i
        cdef double unit = 0, total = 0, share
        for i in range(self.n):
            unit = larger(unit, fabs(x[i]))
            total += x[i]
        self.units[power], self.totals[power] = unit if unit > 0 else 1, total
        for i in range(self.n):
            share = x[i] / self.units[power]
            self.rows[power][i] = <float>(share if fabs(share) > NEGLIGIBLE else 0)

    cdef bint load_whole(self, const double* r) noexcept nogil:
        """Round r to 16 bits, for cheaper products. Fails where a few entries dwarf the rest."""
        cdef Py_ssize_t i
        cdef double unit = 0, total = 0, size = 0, lost = 0, share, per_unit
        for i in range(self.n):
            unit = larger(unit, fabs(r[i]))
        unit /= SHRT_MAX
        if not DBL_MIN < unit < INFINITY:
            return False
        per_unit = 1 / unit
        for i in range(self.n):
            share = r[i] * per_unit
            self.whole[i] = <short>(share + copysign(0.5, share))
            total += share
            size += fabs(share)
            lost += fabs(share - self.whole[i])
        self.units[0], self.totals[0] = unit, total * unit
        return lost <= (self.rounding - 16 * FLT_EPSILON) * size

    cdef inline void finish(self, Py_ssize_t j, float dot, float total, double unit) noexcept nogil:
        """Column j's gradient, from the sum over its bare codes."""
        self.gradient[j] = (dot * self.gain[j] + total * self.bias[j]) * unit * self.norm[j]

    cdef void decode(self, Py_ssize_t count, const int* features, bint in_turn) noexcept nogil:
        """One batch. The triangle inequality bounds the curvature and the quartic."""
        cdef float sums[3][SP_SKETCH_BATCH]
        cdef Py_ssize_t i, j, first = features[0]
        cdef float total = <float>(self.totals[0] / self.units[0])
        cdef double root, spread, per_norm = 1 / sqrt(self.total_weight)
        cdef double unit = self.units[0] * per_norm, root_total = sqrt(self.totals[1])
        simd.decode(&self.plan, count, features, sums)
        if self.plan.powers > 0:
            for i in range(count):
                self.gradient[features[i]] = sums[0][i] * unit * self.norm[features[i]]
        elif in_turn:  # the same as below, in a form that the compiler can vectorize
            for i in range(count):
                self.finish(first + i, sums[0][i], total, unit)
        else:
            for i in range(count):
                self.finish(features[i], sums[0][i], total, unit)
        for i in range(count if self.plan.powers > 1 else 0):
            j = features[i]
            root = sqrt(sums[1][i] * self.units[1] * (1 - self.rounding))
            root = larger(0, root - self.error_bound[j] * root_total) * self.norm[j] * per_norm
            self.curvature[j] = root * root
        for i in range(count if self.plan.powers > 2 else 0):
            j, spread = features[i], self.norm[features[i]] * per_norm
            root = sqrt(sqrt(sums[2][i] * self.units[2] * (1 + self.rounding)))
            root = (root + self.error_bound[j] * sqrt(sqrt(self.total_weight))) * spread
            self.quartic[j] = (root * root) * (root * root)

    cdef void estimate(
        self, Py_ssize_t count, const int* features, const double* r, const double* v, int threads
    ) noexcept nogil:
        """As `Design.estimate`."""
        cdef Py_ssize_t done = 0
        self.plan.powers = 0
        if v != NULL or not self.load_whole(r):
            self.load(0, r)
            self.plan.powers = 1
        if v != NULL:
            self.load(1, v)
            self.plan.powers = 2 if self.has_quartic or features != NULL else 3
        if features == NULL:
            share_out(decode_range, <void*>self, self.p, <double>self.p * self.n, threads)
            self.has_quartic = self.has_quartic or v != NULL
        while features != NULL and done < count:
            self.decode(min(count - done, SP_SKETCH_BATCH), features + done, False)
            done += SP_SKETCH_BATCH
