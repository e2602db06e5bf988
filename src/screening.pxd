from sparsepath._core.cholesky cimport Cholesky
from sparsepath._core.state cimport State

cdef enum:
    MOST_RESIDUALS = 8


cdef class Screening:
    cdef State state
    cdef bint enabled  # otherwise every column is watched
    cdef bint curved  # barriers depend on the loss's changing curvature
    cdef Py_ssize_t p, stride
    cdef double near, far  # shares of the barrier at which a column is watched, and dropped

    # Residuals of the last passes, each of norm 1, and Z' times each, over the column norms.
    cdef double* residuals[MOST_RESIDUALS]
    cdef double overlap[MOST_RESIDUALS][MOST_RESIDUALS]
    cdef Cholesky factor
    cdef float* table
    cdef Py_ssize_t rank, stored
    cdef double* root_inverse_w
    cdef double* scaled
    cdef double* rest

    # barrier / (norm * unit) at (rho, eta) and the weights v; infinite for watched columns.
    cdef float* levels
    cdef double rho, eta, unit
    cdef double* v
    cdef float* curvature  # over norm^2 * v_unit
    cdef float* fragility  # how fast that can fall as v does
    cdef float* lowered
    cdef double v_unit, typical_fragility
    cdef double known_a, known_rho, known_eta, known_barrier

    cdef int* candidates
    cdef double spent  # in sweeps, since the last one
    cdef long checks

    cdef bint usable(self, Py_ssize_t j) noexcept nogil
    cdef double barrier(self, double a, double rho, double eta) noexcept nogil
    cdef double column_barrier(
        self, Py_ssize_t j, double a, double rho, double eta
    ) noexcept nogil
    cdef void set_level(self, Py_ssize_t j) noexcept nogil
    cdef void set_levels(self, double rho, double eta) noexcept nogil
    cdef int survey(self) except -1 nogil
    cdef bint is_evenly_curved(self) noexcept nogil
    cdef int make_pass(self, const double* r) except -1 nogil
    cdef int begin(self) except -1 nogil
    cdef int remember(self, const double* r) except -1 nogil
    cdef void remember_curvature(self) noexcept nogil
    cdef const float* current_levels(self) noexcept nogil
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
    cdef void prune(self) noexcept nogil
