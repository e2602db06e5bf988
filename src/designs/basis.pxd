from sparsepath._core.cholesky cimport Cholesky
from sparsepath._core.design cimport Column, Design
from sparsepath._core.kernels cimport sp_columns


# `rank` columns that stand for the `width` columns z of a group.
cdef struct Basis:
    Py_ssize_t width, rank
    Py_ssize_t hidden  # dimensions of the group that it leaves out
    # Column j sums weights[at] z[rows[at]] from starts[j] on. If they are NULL, it is z[j].
    Py_ssize_t* starts
    int* rows
    double* weights
    # From the coefficients of z to its own: `rank` rows; or NULL, for levels.
    double* inverse
    double* unit
    double* null  # with an entry for the absent level, which is 0 if there is none
    Py_ssize_t pivot


cdef class BasisFinder:
    cdef Design design
    cdef const double* means  # by column, what was taken out before the design saw it; or NULL
    cdef Cholesky factor
    # Of the group at hand.
    cdef Basis* basis
    cdef const int* features
    cdef sp_columns columns
    cdef double* spread  # of each z
    cdef double* size  # its root mean square before centring
    cdef double* share  # its mean before centring, over that
    cdef double* x
    cdef double* image

    cdef int find(self, Basis* basis, const int* features, const Column* columns) except -1 nogil
    cdef int allocate(self, Py_ssize_t rank, Py_ssize_t entries, bint is_dense) except -1 nogil
    cdef bint are_levels(self) noexcept nogil
    cdef int use_levels(self) except -1 nogil
    cdef int use_triangle(self) except -1 nogil
    cdef int use_singular_vectors(self, object directions) except -1


cdef void expand_coefficients(const Basis* basis, const double* theta, double* out) noexcept nogil
cdef void reduce_coefficients(const Basis* basis, const double* coef, double* out) noexcept nogil
