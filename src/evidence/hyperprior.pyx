"""The hyperprior on rho, where the link has a natural scale.

If columns separate y, or nearly, the estimate of rho falls without end as their coefficients grow.
So the hyperprior stops at the rho that large effects would give.
"""

from libc.math cimport sqrt

from sparsepath._core.kernels cimport larger
from sparsepath._core.prior cimport dimension_of

LARGE_EFFECT = 2.5


cdef Coefficients typical(
    Coefficients c, double* norms, Loss loss, const double* link, double effect
) noexcept nogil:
    """Coefficients that each move the link by `effect` per standard deviation, in place of `norms`.

    Where columns cancel, as powers of x do, theirs are larger by as much as cancels in `c`.
    """
    cdef Py_ssize_t i
    cdef double apart = 0, together = loss.spread(loss.without_offset(link), NULL)
    for i in range(c.count):
        apart += (c.theta[i] * norms[i]) ** 2
    effect *= sqrt(loss.total_weight) * (larger(1, sqrt(apart) / together) if together > 0 else 1)
    for i in range(c.count):
        norms[i] = effect * sqrt(dimension_of(c, i)) / norms[i]
    c.theta = norms
    return c
