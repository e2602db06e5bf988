from sparsepath._core.prior cimport Coefficients, Prior


cdef class Laplace:
    cdef Prior prior
    cdef double rho
    cdef double strength  # the penalty on the sum scale is strength * P
    cdef double n  # observations
    cdef bint dispersed  # phi is unknown
    cdef double resolution  # then, the deviance of a fit that is exact but for rounding
    cdef double phi  # as given, or else that of the last evidence

    cdef double objective(self, double deviance, Coefficients c) noexcept nogil
    cdef double dispersion(self, double deviance, Py_ssize_t d) noexcept nogil
    cdef double evidence(
        self, double deviance, Coefficients c, Py_ssize_t d, double log_det
    ) noexcept nogil
    cdef double least_evidence(self, double deviance, Py_ssize_t unpenalized) noexcept nogil


# A branch is at its end when, in some direction, H is below this share of the penalty's concavity.
cdef double FOLD
