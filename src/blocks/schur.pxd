from sparsepath._core.forecast cimport Candidate, Forecast
from sparsepath._core.hessian cimport Hessian
from sparsepath._core.kernels cimport sp_vectors
from sparsepath._core.screening cimport Screening
from sparsepath._core.state cimport Component
from sparsepath._core.working_set cimport WorkingColumn


# A candidate, as the small problem sees it.
cdef struct Volatile:
    Py_ssize_t variable
    double unit  # the root of its diagonal entry of H
    double scale  # its unknown z, over the same as a margin


cdef class Schur(Component):
    cdef Hessian hessian
    cdef Screening screening
    # The variables are the k active columns in their slots' order, then those that may enter.
    cdef Py_ssize_t k, entering, size
    cdef WorkingColumn* members  # with the signs and factors that they have or would have
    cdef const double** columns
    cdef double* D  # the penalty's curvature, as the factor and T have it
    # The volatile ones are those that may enter, then those that may leave.
    cdef Py_ssize_t count
    cdef Volatile* volatiles
    cdef double* whitened  # W, by volatile column; `ld` apart
    cdef double* crossed  # Z'VZ among the entering ones
    cdef double* complement  # T
    cdef Py_ssize_t ld
    # What is left of the last block's W, while the factor is the one that it left.
    cdef double* kept
    cdef int* kept_features
    cdef Py_ssize_t kept_count, kept_ld
    cdef long kept_version
    cdef Py_ssize_t* indices

    cdef sp_vectors rows(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil
    cdef long version(self) noexcept nogil
    cdef Py_ssize_t find_kept(self, int feature) noexcept nogil
    cdef int enlist(self, Candidate candidate, Py_ssize_t slot) except -1 nogil
    cdef Py_ssize_t gather(self, Forecast forecast) except -1 nogil
    cdef int eliminate(self, Forecast forecast, double rho) except -1 nogil
    cdef Py_ssize_t slot_of(self, Py_ssize_t variable) noexcept nogil
    cdef int commit(self, const char* flipped, const double* theta) except -1 nogil
