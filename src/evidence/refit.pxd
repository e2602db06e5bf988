from sparsepath._core.laplace cimport Laplace
from sparsepath._core.prior cimport Coefficients
from sparsepath._core.subhessian cimport Subhessian
from sparsepath._core.submodel cimport Submodel

cdef enum:
    SHEDDING = 2
    MANY_DIMENSIONS = 30  # a group with so many has a level of its own


cdef class Refit:
    cdef Subhessian hessian
    cdef Laplace laplace
    cdef Submodel model
    cdef double* step
    cdef double* origin
    cdef double* diagonal
    cdef double* effects
    cdef double* given_factors  # by column of the pool
    cdef double moved  # in the logarithm of those levels, by the last `estimate`
    cdef bint* pinned  # by column of the pool: held at a bound

    cdef double objective(self) noexcept nogil
    cdef double dispersion(self) noexcept nogil
    cdef void list_norms(self, bint curved) noexcept nogil
    cdef Coefficients widened(self) noexcept nogil
    cdef Coefficients sharing(self, Coefficients c) noexcept nogil
    cdef double own_level(self, Py_ssize_t i, int dimension, double phi) noexcept nogil
    cdef double estimate(self, Coefficients c, double guess, bint is_fitted) noexcept nogil
    cdef void recover_levels(self) noexcept nogil
    cdef double rho_of_effect(self, double effect) noexcept nogil
    cdef void start_rho(self) noexcept nogil
    cdef bint has_free_signs(self) noexcept nogil
    cdef bint may_lag(self) noexcept nogil
    cdef double newton_step(self, bint lagging) except? -1 nogil
    cdef bint shed(self) noexcept nogil
    cdef bint has_misled(self, double decrement) noexcept nogil
    cdef double room(self, Py_ssize_t i) noexcept nogil
    cdef double move(self, double decrement) noexcept nogil
    cdef bint release(self) noexcept nogil
    cdef int run(self, double tolerance, bint tune, Py_ssize_t fewest=*) except -1 nogil
