from libc.stdint cimport uint8_t

from sparsepath._core.design cimport Column, Design
from sparsepath._core.kernels cimport sp_vectors
from sparsepath._core.loss cimport Loss
from sparsepath._core.memory cimport Arena
from sparsepath._core.path_points cimport PathPoints
from sparsepath._core.prior cimport Coefficients


cdef class Submodel:
    cdef Arena arena
    cdef Design design
    cdef Loss loss

    # The pool: every column that the path used, then the intercepts'.
    cdef Py_ssize_t pool
    cdef Column* held
    cdef double* factors
    cdef double* lower  # bounds on theta
    cdef double* upper
    cdef uint8_t* positive  # the lower one is 0
    cdef bint bounded  # otherwise than by `positive`
    cdef double* table  # Z'WZ if the loss is quadratic and the pool not too wide, or NULL
    cdef double* first_gradient  # with it, at theta = 0
    cdef double first_deviance
    cdef Column* table_rows  # of the members
    cdef double* gradient
    cdef double* waiting  # zeros, outside `load`
    cdef long double* centred  # by output

    # The members: [0, free) are unpenalized and always there, [free, k) are penalized.
    cdef Py_ssize_t free, k
    cdef Py_ssize_t* members
    cdef Column* columns
    cdef double* theta
    cdef double* factor
    cdef double* g
    # The same by group, if any is plural. A group's members follow one another.
    cdef Py_ssize_t widest
    cdef double* sizes
    cdef double* group_factor
    cdef int* dimension

    cdef double deviance
    cdef double* link
    cdef double* r
    cdef double* v
    cdef long version  # counts evaluations and changes of members
    cdef double effort  # multiplications since the last look for signals

    cdef int tabulate(self) except -1 nogil
    cdef int fill_square(self, double* out) except -1 nogil
    cdef int fill(self, Py_ssize_t k, Column* columns, double* out, Py_ssize_t ld) except -1 nogil

    cdef inline Py_ssize_t width(self, Py_ssize_t i) noexcept nogil:
        """The members of the group that begins at member i; 0 if none does."""
        return self.design.group_size(self.members[i])

    cdef inline int hidden(self, Py_ssize_t j) noexcept nogil:
        """The dimensions that the group at column j has beyond its columns."""
        return self.design.groups[j].hidden if self.design.group_size(j) > 1 else 0

    cdef double typical_norm(self, Py_ssize_t j) noexcept nogil
    cdef double typical_curvature(self, Py_ssize_t j) noexcept nogil
    cdef double hidden_log_ratio(self, Py_ssize_t j, double ridge) noexcept nogil
    cdef void add(self, Py_ssize_t j, double theta) noexcept nogil
    cdef void set_factor(self, Py_ssize_t i, double factor) noexcept nogil
    cdef void remove(self, Py_ssize_t i) noexcept nogil
    cdef void load(self, PathPoints points, Py_ssize_t point) noexcept nogil
    cdef Py_ssize_t count_penalized(
        self, PathPoints points, Py_ssize_t point, Py_ssize_t* dimensions
    ) noexcept nogil
    cdef double bound(self, Py_ssize_t i, double way) noexcept nogil
    cdef bint is_held(self, Py_ssize_t i) noexcept nogil
    cdef Coefficients penalized(self) noexcept nogil
    cdef void evaluate(self) noexcept nogil
    cdef void evaluate_rows(self) noexcept nogil
    cdef int curvature(self, double* out, Py_ssize_t ld) except -1 nogil
    cdef const double* gradients(self) noexcept nogil
    cdef int couple(self, Py_ssize_t count, Py_ssize_t j, double* out) except -1 nogil
    cdef int couple_many(self, Py_ssize_t first, sp_vectors out) except -1 nogil
    cdef void own_square(self, Py_ssize_t j, double* out, Py_ssize_t ld) noexcept nogil
    cdef int spend(self, double effort) except -1 nogil
    cdef tuple export(self)


cdef Submodel make_submodel(Design design, Loss loss, object factors, object bounds)
