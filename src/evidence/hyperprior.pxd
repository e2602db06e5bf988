from sparsepath._core.loss cimport Loss
from sparsepath._core.prior cimport Coefficients


cdef Coefficients typical(
    Coefficients c, double* norms, Loss loss, const double* link, double effect
) noexcept nogil


# On a link that has a natural scale, per standard deviation: the largest typical effect of a prior.
cdef double LARGE_EFFECT
