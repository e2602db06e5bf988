cimport cython

from sparsepath._core.kernels cimport larger
from sparsepath._core.loss cimport Loss
from sparsepath._core.point cimport Point
from sparsepath._core.working_set cimport WorkingSet


# All are sizes of the gradient of a column of norm 1, at the point of the last `update`.
@cython.final
cdef class Tolerances:
    cdef WorkingSet working
    cdef Point point
    cdef Loss loss
    cdef double* work
    cdef double requested  # the user's tol

    cdef double newton  # the KKT residual that Newton's method aims for
    cdef double accept  # the one that will do when it can get no further
    cdef double margin  # how far a zero coefficient's gradient may pass its barrier

    # What they are set from.
    cdef double r_norm, max_penalty_gradient
    cdef double max_loss_curvature  # over the rows, without their weights
    cdef double rounding  # what rounding does to a gradient
    cdef double basis_rounding  # the share of that which an ill-conditioned basis adds

    cdef void update(self, double basis_rounding) noexcept nogil
    cdef double margin_at(self, double r_norm) noexcept nogil
    cdef double cancellation(self) noexcept nogil

    # Inline, since it is called for every slot at every event.
    cdef inline double kkt_sensitivity(self, Py_ssize_t slot) noexcept nogil:
        """About the most that an active coefficient moves a KKT residual, per unit of each."""
        cdef double norm = self.working.reach(slot), own = 0
        if not self.point.penalty.infinite_curvature_at_zero:
            own = self.point.penalty_curvature[slot] / norm
        return larger(self.max_loss_curvature * norm, own)


cdef double ROUNDING_MULTIPLE
