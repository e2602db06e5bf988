"""The tests that end a path early: the fit interpolates, the data are separated, rounding wins."""

cimport cython
from libc.math cimport INFINITY

from sparsepath._core.kernels cimport larger, smaller
from sparsepath._core.loss cimport SOME_ROWS, TAIL_SPEED
from sparsepath._core.state cimport State

# Deviance, over the null's, at which the fit counts as interpolating.
cdef double GAUSSIAN_SATURATION = 1e-6, GLM_SATURATION = 1e-3
cdef double TAILS_SATURATION = 1e-4  # Tweedie's zeros are fitted only by very large coefficients
cdef double MOST_ROUNDING_OVER_TOL = 300  # of the link at its worst, over the acceptable residual
# A row's curvature over its weight. Under a logistic loss its link is then beyond 115, or 23.
cdef double EXACT_ROW_CURVATURE = 1e-50, NEARLY_EXACT_ROW_CURVATURE = 1e-10
# The largest penalty gradient over |r|, below which a diverging fit:
cdef double PENALTY_SHARE_NEGLIGIBLE = 1e-6  # has nothing more to show,
cdef double PENALTY_SHARE_NEAR_TOL = 3e-8  # is all but stationary without its penalty,
cdef double PENALTY_SHARE_OF_ROUNDING = 1e-12  # and is steered by rounding.
cdef double DIVERGING_SPEED = 3  # of the link; it makes a row exact in 16 decades of rho


cdef bint has_flat_rows(State state, double curvature) noexcept nogil:
    """Whether some row has gone so far downhill that it has less curvature than this."""
    cdef Py_ssize_t i
    for i in range(state.n):
        if state.point.v[i] < curvature * state.loss.w[i]:
            if state.loss.downhill(i) * state.loss.level(state.point.link, i) > 0:
                return True
    return False


@cython.final
cdef class Stopping(Component):
    def __cinit__(self, State state, double end, bint saturate):
        self.attach(state)
        self.end, self.saturate = end, saturate

    cdef void begin(self) noexcept nogil:
        """At the null model, once the design is surveyed."""
        cdef Py_ssize_t i, rows = 0
        cdef double up, down, share
        cdef bint has_tails = False  # so that few columns can fit every row
        for i in range(self.state.design.p):
            up, down = self.working.up[i], self.working.down[i]
            if self.state.design.norm[i] > 0 and smaller(up, down) < INFINITY:
                self.usable += 1
                self.penalized += 0 < up < INFINITY or 0 < down < INFINITY
        self.usable = max(self.usable, self.least_usable)
        for i in range(self.state.n):
            rows += self.state.loss.w[i] > 0
            has_tails |= self.state.loss.w[i] > 0 and self.state.loss.downhill(i) != 0
        self.null_deviance = self.state.loss.deviance(self.point.link)
        self.exact_share = GAUSSIAN_SATURATION
        if has_tails and self.state.loss.dispersed:
            self.exact_share = TAILS_SATURATION
        if self.end > 0 or not self.state.loss.floored:
            self.least_deviance = -INFINITY
        elif self.state.loss.dispersed:
            share = self.exact_share if self.usable >= rows else GAUSSIAN_SATURATION * has_tails
            self.least_deviance = share * self.null_deviance
        else:
            self.least_deviance = GLM_SATURATION * smaller(
                self.null_deviance, self.state.loss.total_weight
            )

    cdef bint is_saturated(self, double deviance) noexcept nogil:
        """Whether the point, which has this deviance, interpolates."""
        if deviance < self.least_deviance:
            return True
        return self.end == 0 != self.point.parameter() and self.state.loss.interpolates(
            self.point.link, self.point.r
        )

    cdef bint is_all_but_exact(self) noexcept nogil:
        """Like `is_saturated`, but for any p. It counts only once rounding does."""
        if not (self.saturate and self.least_deviance >= 0):
            return False
        cdef double least = larger(self.least_deviance, self.exact_share * self.null_deviance)
        return self.state.loss.deviance(self.point.link) < least

    cdef bint cancels(self) noexcept nogil:
        """Whether the coefficients are so large that the point cannot be trusted."""
        cdef double excess = self.tols.cancellation() / self.tols.accept
        if excess > 1 and self.exact_share == TAILS_SATURATION:  # zeros take links of thousands
            return excess > MOST_ROUNDING_OVER_TOL or self.has_exact_rows()
        return excess > MOST_ROUNDING_OVER_TOL

    cdef bint has_exact_rows(self) noexcept nogil:
        return has_flat_rows(self.state, EXACT_ROW_CURVATURE)

    cdef bint is_separated(self) noexcept nogil:
        return self.saturate and self.may_run_off()

    cdef bint may_run_off(self) noexcept nogil:
        """Whether a non-convex fit classifies every case, and nothing holds its coefficients."""
        cdef Py_ssize_t i
        cdef double theta
        if self.state.penalty.convex or self.state.penalty.ridged:
            return False
        for i in range(self.working.size if self.working.lower != NULL else 0):
            theta = self.point.theta[i]
            if theta != 0 and self.working.limit(i, theta) < INFINITY:
                return False
        return self.state.loss.classifies(self.point.link)

    cdef bint is_separating(self, Tangent tangent) noexcept nogil:
        """Whether all that is left of the path is some rows' fit running off to infinity."""
        cdef double speed = tangent.link_speed
        cdef double share = self.tols.max_penalty_gradient / self.tols.r_norm
        if self.point.direction or not (speed > TAIL_SPEED and share < PENALTY_SHARE_NEGLIGIBLE):
            return False
        if self.end == 0 and self.state.loss.recession(tangent.link_rate) == SOME_ROWS:
            return True
        # Errors in the tangent can hide that the other rows stand still.
        if self.end == 0 and speed > DIVERGING_SPEED and share < PENALTY_SHARE_NEAR_TOL:
            if self.has_exact_rows():
                return True
        if not (self.saturate and share < PENALTY_SHARE_OF_ROUNDING):
            return False
        if self.state.loss.coupled and self.state.loss.natural_scale:  # no row is flat by itself
            return True
        return has_flat_rows(self.state, NEARLY_EXACT_ROW_CURVATURE)
