from libc.math cimport sqrt

from sparsepath._core.kernels cimport simd, sp_columns, sp_trip, sp_vectors
from sparsepath._core.memory cimport Arena

# A column of the working set, in whatever form its design likes.
ctypedef const double* Column

cdef enum:
    INTERCEPT = -1  # as a feature; that of output k is INTERCEPT - k
    LARGE_GROUP = 400  # columns; the evidence of a larger group forms no square of its size


# A group is a run of columns whose coefficients pay for their Euclidean norm. It is *plural* if it
# has more than one. This describes the group that begins at a column, and is all 0 if none does.
cdef struct Group:
    int size
    int counted  # the user's coefficients that it stands for
    int hidden  # its dimensions that have no column
    bint plain  # it is one column of X, so passes give its curvature


cdef class Design:
    cdef Arena arena
    cdef object owner
    cdef Py_ssize_t n, p
    cdef const double* w
    cdef double total_weight
    cdef bint fit_intercept, standardize
    cdef Py_ssize_t outputs  # of the link, each with rows, features and an intercept of its own
    cdef Py_ssize_t intercepts  # that are fitted, which are the first ones
    cdef const int* output  # by feature; NULL if there is one
    cdef bint surveyed
    cdef bint screened  # `estimate` will be called often
    cdef int threads  # at most, for a full pass or a product of matrices
    cdef double entries  # that a pass reads; 0 if the design is not for blocks of events
    # Column j is z = (x - center) * scale, of weighted norm `norm`: 0 if it is constant.
    cdef double* center
    cdef double* scale
    cdef double* norm
    cdef const Group* groups  # by feature; NULL if all are plain
    cdef bint has_plural
    cdef bint mixes_outputs  # a column has rows in several
    cdef double* reach  # by feature: at least |Z u| for any unit vector u in its group
    cdef double* first  # where each unpenalized coefficient starts; NULL if at 0
    # By feature, written by `survey`, `sweep` and `sample`: z'r, sum v z^2 and sum w z^4.
    cdef double* gradient
    cdef double* curvature
    cdef double* quartic
    cdef const float* error_bound  # error of `estimate` in z'r, over |z| |r|; NULL if it is exact
    cdef double error_rounding  # of an estimate, over max |z_i| sum |r_i|
    cdef double* work
    cdef long passes, sampled
    cdef double multiplications  # in products of matrices, with columns or with a factor

    cdef int setup(
        self, object owner, Py_ssize_t p, object weights, bint fit_intercept, bint standardize
    ) except -1
    cdef int describe(self, Py_ssize_t j, double mean, double variance) except -1 nogil
    cdef int set_moments(self, Py_ssize_t j) except -1 nogil

    cdef Py_ssize_t output_of(self, Py_ssize_t j) noexcept nogil
    cdef void to_differences(self, long double* centred) noexcept nogil
    cdef void tally(self, double with_columns, double others) noexcept nogil

    cdef inline int group_size(self, Py_ssize_t j) noexcept nogil:
        return self.groups[j].size if self.groups != NULL and 0 <= j < self.p else 1

    cdef inline bint is_plain(self, Py_ssize_t j) noexcept nogil:
        return self.groups == NULL or self.groups[j].plain

    cdef inline double slope(self, Py_ssize_t j) noexcept nogil:
        """The `gradient` of the group that begins at j: if plural, along its steepest fall."""
        cdef int size = self.group_size(j)
        if size == 1:
            return self.gradient[j]
        return -sqrt(simd.dot(size, self.gradient + j, self.gradient + j))

    # All of X.
    cdef void read(self, Py_ssize_t j, double* out) noexcept nogil
    cdef int survey(self, const double* r) except -1 nogil
    cdef int sweep(self, const double* r, const double* v) except -1 nogil
    cdef int sweep_many(self, sp_vectors r, double* out) except -1 nogil
    cdef int sample(
        self, Py_ssize_t count, const int* features, const double* r, const double* v
    ) except -1 nogil
    cdef int estimate(
        self, Py_ssize_t count, const int* features, const double* r, const double* v
    ) except -1 nogil
    cdef double cost(self, Py_ssize_t count, const int* features) noexcept nogil

    # The working set.
    cdef Column hold(self, Py_ssize_t j) except NULL nogil
    cdef Column mix(self, Py_ssize_t k, sp_columns columns, const double* coef) except NULL nogil
    cdef void release(self, Column column) noexcept nogil
    cdef const double* expand(self, Column column, double* space) noexcept nogil
    cdef void copy(self, Column column, double* out) noexcept nogil
    cdef void combine(
        self, Py_ssize_t k, sp_columns columns, const double* coef, const double* base, double* out
    ) noexcept nogil
    cdef void products(
        self, Py_ssize_t k, sp_columns columns, const double* r, double* out
    ) noexcept nogil
    cdef void squares(
        self, Py_ssize_t k, sp_columns columns, const double* v, double* out
    ) noexcept nogil
    cdef void round_trip(
        self, Py_ssize_t k, sp_columns columns, const sp_trip* trip, double* out
    ) noexcept nogil
    cdef void sandwich(
        self, Py_ssize_t k, sp_columns columns, const double* x, const double* v, double* out
    ) noexcept nogil
    cdef double gram_speed(self, Py_ssize_t k) noexcept nogil
    cdef void gram(
        self, Py_ssize_t k, sp_columns columns, const double* v, double* out, Py_ssize_t ld
    ) noexcept nogil
    cdef Py_ssize_t gram_part(
        self, Py_ssize_t first, Py_ssize_t k, sp_columns columns, const double* v, double* out,
        Py_ssize_t ld,
    ) noexcept nogil
    cdef void cross(
        self, Py_ssize_t k, sp_columns columns, Column other, const double* v, double* out
    ) noexcept nogil

    # The same for many vectors at once. Entries beyond a band may be overwritten.
    cdef void combine_many(self, sp_vectors columns, sp_vectors coef, sp_vectors out) noexcept nogil
    cdef void products_many(self, sp_vectors columns, sp_vectors r, sp_vectors out) noexcept nogil
    cdef void cross_many(
        self, sp_vectors columns, sp_vectors others, const double* v, Py_ssize_t band,
        sp_vectors out,
    ) noexcept nogil
