"""The hyperprior on rho, where the link has a natural scale.

If columns separate y, or nearly, the estimate of rho falls without end as their coefficients grow.
So the hyperprior stops at the rho that large effects would give.
"""

from libc.math cimport sqrt

from sparsepath._core.kernels cimport larger

LARGE_EFFECT = 2.5


cdef double link_norm(Loss loss, const double* link) noexcept nogil:
    """About its mean, and without the offset."""
    cdef Py_ssize_t i
    cdef double mean = 0, total = 0
    for i in range(loss.n):
        mean += loss.w[i] / loss.total_weight * (link[i] - loss.offset[i])
    for i in range(loss.n):
        total += loss.w[i] * (link[i] - loss.offset[i] - mean) ** 2
    return sqrt(total)


cdef Coefficients typical(
    Coefficients c, double* norms, Loss loss, const double* link, double effect
) noexcept nogil:
    """Coefficients that each move the link by `effect` per standard deviation, in place of `norms`.

    Where columns cancel, as powers of x do, theirs are larger by as much as cancels in `c`.
    """
    cdef Py_ssize_t i
    cdef double apart = 0, together = link_norm(loss, link)
    for i in range(c.count):
        apart += (c.theta[i] * norms[i]) ** 2
    effect *= sqrt(loss.total_weight) * (larger(1, sqrt(apart) / together) if together > 0 else 1)
    for i in range(c.count):
        norms[i] = effect / norms[i]
    c.theta = norms
    return c
