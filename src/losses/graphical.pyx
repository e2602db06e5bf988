"""The Gaussian graphical model: (tr(R T) - log det T) / 2, for a correlation matrix R.

The link is the lower triangle of T by rows, and y that of R. With C the inverse of T, the gradient
is R - C and the Hessian takes X to C X C, both halved on the diagonal. v ends with C.
"""

cimport cython
from libc.math cimport INFINITY, NAN, log, sqrt
from libc.string cimport memcmp, memcpy, memset
from scipy.linalg.cython_lapack cimport dpotrf, dpotri

from sparsepath._core.coefficient_loss cimport CoefficientLoss
from sparsepath._core.kernels cimport larger, simd
from sparsepath._core.loss cimport log_remainder

# Below this remainder its quadratic term has more digits than a difference of determinants.
cdef double SMALL_REMAINDER = 1e-8
# T_ii is 1 over the variance that the other variables leave in variable i. If R is singular, above
# this the fit counts as exact. Not far beyond it, rounding in C exceeds the tolerance.
cdef double SATURATED = 1e3


cdef struct Pair:
    int row, column
    double share  # 1/2 on the diagonal


@cython.final
cdef class Precision(CoefficientLoss):
    cdef bint singular
    cdef int size
    cdef Pair* pairs
    cdef double* known  # the link of `factor`
    cdef double* factor  # T's Cholesky factor, or C once `inverted`
    cdef bint inverted
    cdef double log_det  # NaN if T is not definite
    cdef double* product
    cdef double* turned
    cdef const double** product_rows

    def __cinit__(self, bint singular):
        self.singular = singular

    cdef int prepare(self, bint fit_intercept) except -1:
        cdef Py_ssize_t i, j, at = 0, d = <Py_ssize_t>sqrt(2 * self.n)
        self.size, self.width = <int>d, self.n + d * d
        self.pairs = <Pair*>self.arena.take(self.n * sizeof(Pair))
        self.known, self.factor = self.arena.doubles(self.n), self.arena.doubles(d * d)
        self.product, self.turned = self.arena.doubles(d * d), self.arena.doubles(d * d)
        self.product_rows = <const double**>self.arena.take(d * sizeof(double*))
        self.log_det = NAN
        for i in range(d):
            self.product_rows[i] = self.product + i * d
            for j in range(i + 1):
                self.pairs[at] = Pair(<int>i, <int>j, 0.5 if i == j else 1)
                at += 1
        return CoefficientLoss.prepare(self, fit_intercept)

    cdef double decompose(self, const double* link) noexcept nogil:
        """Factor T, and return its log det."""
        cdef Py_ssize_t i, d = self.size
        cdef int failure
        if memcmp(self.known, link, self.n * sizeof(double)):
            memcpy(self.known, link, self.n * sizeof(double))
            for i in range(d):
                memcpy(self.factor + i * d, link + i * (i + 1) // 2, (i + 1) * sizeof(double))
            dpotrf("U", &self.size, self.factor, &self.size, &failure)
            self.inverted, self.log_det = False, NAN if failure else 0
            for i in range(d):
                self.log_det += 2 * log(self.factor[i * d + i])
        return self.log_det

    cdef void invert(self) noexcept nogil:
        cdef Py_ssize_t i, j, d = self.size
        cdef int failure
        if not self.inverted:
            dpotri("U", &self.size, self.factor, &self.size, &failure)
            for i in range(d):
                for j in range(i):
                    self.factor[j * d + i] = self.factor[i * d + j]
            self.inverted = True

    cdef double largest_diagonal(self, const double* link) noexcept nogil:
        cdef Py_ssize_t i
        cdef double top = 1
        for i in range(self.size):
            top = larger(top, link[i * (i + 3) // 2])
        return top

    cdef void derivatives(self, const double* link, double* r, double* v) noexcept nogil:
        cdef Py_ssize_t i, j, at = 0, d = self.size
        cdef const double* C = self.factor
        cdef const double* y = self.y
        cdef double* variance = self.turned
        cdef double weight = self.w[0]
        if not self.decompose(link) < INFINITY:
            for i in range(self.n):
                r[i] = NAN
            return
        self.invert()
        self.unit = self.largest_diagonal(link)
        memcpy(v + self.n, C, d * d * sizeof(double))
        for i in range(d):
            variance[i] = C[i * d + i]
            for j in range(i + 1):
                r[at + j] = weight * (y[at + j] - C[i * d + j])
                v[at + j] = weight * (variance[i] * variance[j] + C[i * d + j] * C[i * d + j])
            r[at + i] /= 2
            v[at + i] /= 4
            at += i + 1

    cdef void add_entry(self, const double* C, Py_ssize_t at, double x) noexcept nogil:
        """`product` += X C, for the symmetric X with this one entry."""
        cdef Py_ssize_t d = self.size, i = self.pairs[at].row, j = self.pairs[at].column
        simd.axpy(d, x, C + j * d, self.product + i * d)
        if i != j:
            simd.axpy(d, x, C + i * d, self.product + j * d)

    cdef void weigh(self, const double* v, double* x) noexcept nogil:
        cdef Py_ssize_t i, d = self.size
        cdef const double* C = v + self.n
        memset(self.product, 0, d * d * sizeof(double))
        for i in range(self.n):
            if x[i] != 0:
                self.add_entry(C, i, self.w[0] * x[i])
        for i in range(d):
            simd.combine(i + 1, d, self.product_rows, C + i * d, NULL, x)
            x[i] /= 2
            x += i + 1

    cdef void apply(
        self, const double* v, Py_ssize_t count, const Py_ssize_t* rows, double* x
    ) noexcept nogil:
        cdef Py_ssize_t i, j, d = self.size
        cdef const double* C = v + self.n
        cdef Pair pair
        memset(self.product, 0, d * d * sizeof(double))
        for i in range(count):
            self.add_entry(C, rows[i], self.w[0] * x[i])
        for i in range(d):
            for j in range(d):
                self.turned[i * d + j] = self.product[j * d + i]
        for i in range(count):
            pair = self.pairs[rows[i]]
            x[i] = pair.share * simd.dot(d, C + pair.row * d, self.turned + pair.column * d)

    cdef void block(
        self, const double* v, Py_ssize_t count, const Py_ssize_t* rows, Py_ssize_t other,
        double* out,
    ) noexcept nogil:
        cdef Py_ssize_t i, d = self.size
        cdef Pair pair = self.pairs[other]
        cdef const double* first = v + self.n + pair.row * d
        cdef const double* second = v + self.n + pair.column * d
        cdef double weight = self.w[0] * pair.share
        for i in range(count):
            pair = self.pairs[rows[i]]
            out[i] = weight * pair.share * (
                first[pair.row] * second[pair.column] + first[pair.column] * second[pair.row]
            )

    cdef double lone_remainder(self, const double* C, Py_ssize_t at, double x) noexcept nogil:
        """For a move of one entry, when C X has at most two eigenvalues that are not 0."""
        cdef Py_ssize_t d = self.size, i = self.pairs[at].row, j = self.pairs[at].column
        cdef double between = C[i * d + j], root = sqrt(C[i * d + i] * C[j * d + j])
        if i == j:
            return -log_remainder(x * between)
        return -log_remainder(x * (between + root)) - log_remainder(x * (between - root))

    cdef double remainder(
        self, const double* link, const double* v, const double* direction, double step
    ) noexcept nogil:
        # (tr(C X) - log det(I + C X)) / 2
        cdef Py_ssize_t i, last = 0, moving = 0
        cdef const double* C = v + self.n
        cdef double quadratic, total = 0
        cdef Pair pair
        for i in range(self.n):
            if direction[i] != 0:
                pair, last, moving = self.pairs[i], i, moving + 1
                total += pair.share * direction[i] * C[pair.row * self.size + pair.column]
        if moving == 1:
            total = self.lone_remainder(C, last, step * direction[last])
        else:
            quadratic = step * step * self.energy(v, direction) / 2
            if quadratic < SMALL_REMAINDER * self.w[0]:
                return quadratic
            for i in range(self.n):
                self.work[i] = link[i] + step * direction[i]
            total = 2 * step * total + self.decompose(link)
            total -= self.decompose(self.work)
        return self.w[0] * total / 2 if total == total else INFINITY

    cdef double deviance(self, const double* link) noexcept nogil:
        """Twice the loss: a singular R has no least one to measure from."""
        cdef Py_ssize_t i
        cdef double total = 2 * simd.dot(self.n, self.y, link) - self.decompose(link)
        for i in range(self.size):
            total -= link[i * (i + 3) // 2] * self.y[i * (i + 3) // 2]
        return self.w[0] * total if total == total else INFINITY

    cdef bint classifies(self, const double* link) noexcept nogil:
        return self.singular and self.largest_diagonal(link) > SATURATED

    cdef bint interpolates(self, const double* link, const double* r) noexcept nogil:
        return self.classifies(link)
