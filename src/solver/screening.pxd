from sparsepath._core.barriers cimport Barriers
from sparsepath._core.cholesky cimport Cholesky
from sparsepath._core.kernels cimport SP_MOST_RANK, sp_bounds
from sparsepath._core.shortlist cimport Shortlist
from sparsepath._core.state cimport Component


cdef class Screening(Component):
    cdef Barriers barriers
    cdef bint enabled  # otherwise every column is watched
    cdef bint curved  # barriers depend on the loss's changing curvature
    cdef Py_ssize_t p, stride
    cdef double near, far  # shares of the barrier at which a column is watched, and dropped

    # Residuals of the last passes, each of norm 1, and Z' times each, over the column norms.
    cdef double* residuals[SP_MOST_RANK]
    cdef double overlap[SP_MOST_RANK][SP_MOST_RANK]
    cdef Cholesky factor
    cdef float* table
    cdef float* by_group  # its rows combined, with each group's norm in its first column
    cdef Py_ssize_t rank, stored
    cdef double* root_inverse_w
    cdef double* scaled
    cdef double* rest

    cdef Shortlist shortlist  # may be None
    cdef long listed_version  # of the barriers
    cdef int* candidates
    cdef double spent  # in sweeps, since the last one
    cdef long checks

    cdef int survey(self) except -1 nogil
    cdef bint is_evenly_curved(self) noexcept nogil
    cdef int make_pass(self, const double* r) except -1 nogil
    cdef int begin(self) except -1 nogil
    cdef int remember(self, const double* r) except -1 nogil
    cdef void combine_groups(self, sp_bounds* bounds) noexcept nogil
    cdef Py_ssize_t flag(
        self, const double* r, double rho, double eta, double doubt, double share
    ) noexcept nogil
    cdef Py_ssize_t in_doubt(
        self, Py_ssize_t count, const double* r, double rho, double eta, double doubt, double share
    ) noexcept nogil
    cdef int screen(
        self, const double* r, double rho, double eta, double doubt, double share, double lead
    ) except -1 nogil
    cdef int is_clear(self, double doubt) except -1 nogil
    cdef bint is_idle(self) noexcept nogil
    cdef Py_ssize_t watch(self, Py_ssize_t j) except -1 nogil
    cdef void forget(self, Py_ssize_t slot) noexcept nogil
    cdef int prune(self) except -1 nogil
