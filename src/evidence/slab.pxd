from sparsepath._core.offers cimport Offers
from sparsepath._core.quadratic_model cimport QuadraticModel
from sparsepath._core.subfactor cimport Subfactor
from sparsepath._core.submodel cimport Submodel

cdef enum:
    SCALES = 3


cdef class Slab:
    cdef Submodel model
    cdef Subfactor factor
    cdef double phi  # 0 if it is integrated out
    cdef double spare  # observations, less the unpenalized coefficients
    cdef double resolution
    cdef const double* unit  # by column: the ridge of a prior as wide as one standard error
    cdef double share[SCALES]  # of that ridge
    cdef bint has_signs
    # Of the last fit.
    cdef double objective
    cdef double* step
    cdef double* origin
    cdef double* variance  # the diagonal of H^-1, once `find_variances` has run
    cdef long evaluations

    cdef double dispersion(self, double objective) noexcept nogil
    cdef double log_factor(self, Offers offers, int scale, double objective) noexcept nogil
    cdef double penalized(self, const double* ridge) noexcept nogil
    cdef double fit(self, QuadraticModel support, const double* correction) except? -1 nogil
    cdef int find_variances(self) except -1 nogil
