"""A basis of a group's columns, in which the group's size is the Euclidean norm of coefficients.

If the design standardizes, the basis is orthonormal under the weights. Otherwise it only leaves out
what the rows cannot see. Of the coefficients that give one fit, it then stands for those of least
norm, and if the design standardizes, of least sum mean(x^2) beta^2: so the effects of a factor's
levels have a mean of 0 over the rows.
"""

cimport cython
from libc.math cimport copysign, fabs, fmod, sqrt
from libc.string cimport memcpy, memset

from sparsepath._core.kernels cimport larger, simd
from sparsepath._core.memory cimport address

import numpy as np

cdef double DEPENDENT = 1e-7  # a singular value of standardized columns, over the largest
cdef double LARGEST_INFLATION = 1e4  # of a variance; the Gram matrix loses as many digits
cdef double ORTHOGONAL = 1e-10
cdef double LARGEST_SIZE = 1e3  # over the spread; a column with a larger mean is no indicator
cdef Py_ssize_t NARROW = 8  # so few columns would not fill a tile of a product of matrices
cdef double GOLDEN = 0.6180339887498949


cdef void expand_coefficients(const Basis* basis, const double* theta, double* out) noexcept nogil:
    """From those of the basis to those of the group's columns."""
    cdef Py_ssize_t i, j, at
    cdef double excess = 0
    if basis.starts == NULL:
        memcpy(out, theta, basis.width * sizeof(double))
        return
    memset(out, 0, basis.width * sizeof(double))
    for j in range(basis.rank):
        for at in range(basis.starts[j], basis.starts[j + 1]):
            out[basis.rows[at]] += basis.weights[at] * theta[j]
    if basis.inverse == NULL and basis.rank < basis.width:
        for i in range(basis.width):
            excess += basis.null[i] * out[i] / basis.unit[i]
        for i in range(basis.width):
            out[i] -= excess * basis.null[i] * basis.unit[i]


cdef void reduce_coefficients(const Basis* basis, const double* coef, double* out) noexcept nogil:
    """The way back, from any coefficients."""
    cdef Py_ssize_t i, j, pivot = basis.pivot
    cdef double total
    if basis.starts == NULL:
        memcpy(out, coef, basis.width * sizeof(double))
    elif basis.inverse != NULL:
        for j in range(basis.rank):
            out[j] = simd.dot(basis.width, basis.inverse + j * basis.width, coef)
    else:
        total = copysign(1, basis.null[pivot]) * coef[pivot] / basis.unit[pivot]
        for i in range(basis.width):
            total += basis.null[i] * coef[i] / basis.unit[i]
        total /= 1 + fabs(basis.null[pivot])
        for j in range(basis.rank):
            i = j + (j >= pivot)
            out[j] = (coef[i] / basis.unit[i] if i < basis.width else 0) - total * basis.null[i]


cdef object copied(const double* values, Py_ssize_t count):
    return np.array([values[i] for i in range(count)])


@cython.final
cdef class BasisFinder:
    def __cinit__(self, Design design, Py_ssize_t widest, means):
        """The design is surveyed. The caller keeps `means` alive."""
        self.design, self.factor = design, Cholesky()
        if means is not None:
            self.means = <const double*>address(means)
        self.spread, self.size = design.arena.doubles(widest), design.arena.doubles(widest)
        self.share, self.x = design.arena.doubles(widest), design.arena.doubles(widest)
        self.image = design.arena.doubles(widest)

    cdef int find(self, Basis* basis, const int* features, const Column* columns) except -1 nogil:
        """For `basis.width` columns that are held, none of them constant. The rest of it is 0."""
        cdef Py_ssize_t i, j
        cdef double mean, root = sqrt(self.design.total_weight)
        self.basis, self.features, self.columns, basis.rank = basis, features, columns, basis.width
        for i in range(basis.width):
            j = features[i]
            mean = self.design.center[j] + (self.means[j] if self.means != NULL else 0)
            mean, self.spread[i] = mean * self.design.scale[j], self.design.norm[j] / root
            self.size[i] = sqrt(self.spread[i] * self.spread[i] + mean * mean)
            self.share[i] = mean / self.size[i]
        if self.are_levels():
            return self.use_levels()
        if basis.width >= self.design.n or not self.use_triangle():
            with gil:
                self.use_singular_vectors(None)
        return 0

    cdef int allocate(self, Py_ssize_t rank, Py_ssize_t entries, bint is_dense) except -1 nogil:
        cdef Basis* basis = self.basis
        cdef Py_ssize_t others = rank * basis.width if is_dense else 2 * basis.width + 1
        basis.rank, basis.weights = rank, self.design.arena.doubles(2 * entries + others + rank + 1)
        basis.inverse = basis.weights + entries if is_dense else NULL
        basis.unit, basis.null = basis.weights + entries, basis.weights + entries + basis.width
        basis.starts = <Py_ssize_t*>(basis.weights + entries + others)
        basis.rows = <int*>(basis.starts + rank + 1)
        return 0

    cdef bint are_levels(self) noexcept nogil:
        """Whether the columns were orthogonal before centring, as a factor's indicators are.

        Then Z'WZ is I - share share' in units of `size`. A product with an irregular vector tells.
        """
        cdef Py_ssize_t i, width = self.basis.width
        cdef double product, total = 0, per_weight = 1 / self.design.total_weight
        self.design.cross(1, self.columns, self.columns[1], self.design.w, &product)
        product *= per_weight / (self.size[0] * self.size[1])
        if fabs(product + self.share[0] * self.share[1]) > ORTHOGONAL:
            return False
        for i in range(width):
            self.x[i] = (1 + fmod(GOLDEN * i, 1)) / self.size[i]
            total += self.share[i] * self.x[i] * self.size[i]
        self.design.sandwich(width, self.columns, self.x, self.design.w, self.image)
        for i in range(width):
            product = self.image[i] * per_weight / self.size[i] + self.share[i] * total
            if fabs(product - self.x[i] * self.size[i]) > ORTHOGONAL * larger(1, fabs(total)):
                return False
            if self.size[i] > LARGEST_SIZE * self.spread[i]:
                return False
        return True

    cdef int use_levels(self) except -1 nogil:
        """Reflect the null vector onto the rarest level. Each column then has just two levels.

        If the indicators do not cover all rows, the rest are one more level, which is minus the sum
        of the others.
        """
        cdef Py_ssize_t i, j, at = 0, pivot = 0, width = self.basis.width
        cdef Basis* basis = self.basis
        cdef double absent, tilt, total = simd.dot(width, self.share, self.share)
        cdef const double* rows = self.design.work
        for i in range(width):
            self.x[i] = self.share[i] / self.size[i]
            pivot = i if fabs(self.share[i]) < fabs(self.share[pivot]) else pivot
        absent = 1 - total
        if total > 0.5:  # the same without cancellation
            self.design.combine(width, self.columns, self.x, NULL, self.design.work)
            simd.squares(self.design.n, 1, &rows, self.design.w, &absent)
            absent /= total * self.design.total_weight
        absent = sqrt(absent) if absent > DEPENDENT * DEPENDENT else 0
        if absent > 0 and not self.design.standardize:
            return 0
        self.allocate(width - (absent == 0), 3 * width, False)
        total = 1 / sqrt(simd.dot(width, self.x, self.x))
        for i in range(width):
            basis.unit[i] = 1 / self.size[i] if self.design.standardize else 1
            basis.null[i] = self.share[i] if self.design.standardize else self.x[i] * total
        basis.null[width], basis.pivot = absent, pivot
        tilt = -copysign(basis.unit[pivot] / (1 + fabs(basis.null[pivot])), basis.null[pivot])
        for j in range(basis.rank):
            i = j + (j >= pivot)
            if i < width:
                basis.rows[at], basis.weights[at] = <int>i, basis.unit[i]
                basis.rows[at + 1], basis.weights[at + 1] = <int>pivot, tilt * basis.null[i]
                at += 2
            else:
                for i in range(width):
                    basis.rows[at + i], basis.weights[at + i] = <int>i, -self.x[i] / absent
                basis.weights[at + pivot] += tilt * absent
                at += width
            basis.starts[j + 1] = at
        return 0

    cdef int use_triangle(self) except -1 nogil:
        """By the Cholesky factor of the correlations. False if they are too near to singular."""
        cdef Py_ssize_t i, j, at = 0, width = self.basis.width
        cdef Basis* basis = self.basis
        cdef double pivot
        cdef double* row
        self.factor.size = 0
        self.factor.reserve(width)
        if width > NARROW:
            self.design.gram(width, self.columns, self.design.w, self.factor.L, self.factor.ld)
        for i in range(width):
            row, self.image[i] = self.factor.row(i), 1 / self.design.norm[self.features[i]]
            row[i] = self.design.norm[self.features[i]] ** 2
            if 0 < i and width <= NARROW:
                self.design.cross(i, self.columns, self.columns[i], self.design.w, row)
            for j in range(i + 1):
                row[j] *= self.image[i] * self.image[j]
            pivot = self.factor.border()
            if not pivot * LARGEST_INFLATION > 1:
                return False
            self.factor.accept(pivot)
        if not self.design.standardize:
            return True
        self.allocate(width, width * (width + 1) // 2, True)
        for j in range(width):
            row = basis.weights + at
            row[j] = 1
            simd.backward(j + 1, self.factor.L, self.factor.ld, row)
            if simd.dot(j + 1, row, row) > LARGEST_INFLATION * width:
                return False
            for i in range(j + 1):
                basis.rows[at + i], basis.inverse[i * width + j] = <int>i, self.factor.row(j)[i]
            at, basis.inverse[j * width + j] = at + j + 1, 1 / self.factor.row(j)[j]
            basis.starts[j + 1] = at
        return True

    cdef int use_singular_vectors(self, object directions) except -1:
        """Of all the columns; or of their combinations by the rows of `directions` alone."""
        cdef Py_ssize_t i, n = self.design.n, width = self.basis.width
        cdef Basis* basis = self.basis
        cdef bint is_part = directions is not None, standardize = self.design.standardize
        spread = copied(self.spread, width)
        if is_part:
            _, values, directions = np.linalg.svd(directions, full_matrices=False)
            directions = np.ascontiguousarray(directions[values > DEPENDENT * values[0]])
        links = np.empty((len(directions) if is_part else width, n))
        for i in range(len(links)):
            if is_part:
                self.design.combine(
                    width, self.columns, <double*>address(directions[i]), NULL,
                    <double*>address(links[i]),
                )
            else:
                self.design.copy(self.columns[i], <double*>address(links[i]))
        links *= np.sqrt(copied(self.design.w, n) / self.design.total_weight)
        if not is_part:
            links /= spread[:, None]
        small = np.linalg.qr(links.T, "r") if n > len(links) else links.T
        _, values, vectors = np.linalg.svd(small, full_matrices=False)
        vectors, values = vectors[values > DEPENDENT * values[0]], values[:, None]
        values = values[: len(vectors)]

        if is_part:
            weights = vectors @ directions / values if standardize else directions
            inverse = weights.copy()
            for i in range(len(weights) if standardize else 0):
                self.design.sandwich(
                    width, self.columns, <double*>address(weights[i]), self.design.w,
                    <double*>address(inverse[i]),
                )
            inverse /= self.design.total_weight if standardize else 1
            basis.hidden = basis.rank - len(weights)
        elif standardize:
            size = np.minimum(copied(self.size, width), LARGEST_SIZE)
            weights, inverse = np.linalg.pinv(vectors / size, 0).T / size / values, values * vectors
        elif len(vectors) < width:
            weights = inverse = np.linalg.qr((vectors * spread).T)[0].T
        else:
            return 0
        weights, inverse = np.ascontiguousarray(weights), np.ascontiguousarray(inverse)
        self.allocate(len(weights), weights.size, True)
        memcpy(basis.weights, address(weights), weights.nbytes)
        memcpy(basis.inverse, address(inverse), inverse.nbytes)
        for i in range(basis.rank * width):
            basis.rows[i], basis.starts[i // width + 1] = <int>(i % width), i + 1
        return 0
