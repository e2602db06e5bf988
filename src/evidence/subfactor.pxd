from sparsepath._core.cholesky cimport Cholesky
from sparsepath._core.submodel cimport Submodel

cdef enum:
    PANEL = 48  # vectors that are solved for together


cdef class Subfactor:
    cdef Submodel model
    cdef Cholesky cholesky
    cdef bint constant  # it holds a quadratic loss's Hessian, and nothing more
    cdef long version  # the model's, while it holds the loss's Hessian there and nothing more
    cdef Py_ssize_t* members  # its rows
    cdef double* panel
    cdef double* work
    cdef Py_ssize_t height  # of the panel
    # By member: where a diagonal is added, a plural group gets excess * way way' too; or NULL.
    cdef const double* way
    cdef const double* excess

    cdef void add_penalty(self, Py_ssize_t i, const double* diagonal) noexcept nogil
    cdef int update(self, const double* diagonal) except -1 nogil
    cdef bint is_near(self) noexcept nogil
    cdef int follow(self, const double* diagonal) except -1 nogil
    cdef void remove(self, Py_ssize_t i) noexcept nogil
    cdef bint extend(self, Py_ssize_t known, double own) noexcept nogil
    cdef double log_det(self) noexcept nogil
    cdef int reserve_panel(self) except -1 nogil
    cdef int inverse_diagonal(self, double* out) except -1 nogil
    cdef void solve_units(self, Py_ssize_t top, Py_ssize_t count) noexcept nogil
    cdef const double* whitened_gradient(self) noexcept nogil
