"""Linear solves with the active Hessian, and Newton's method with signs and pieces frozen."""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy, memset

from sparsepath._core.kernels cimport clip, larger, simd, smaller

cdef int MOST_ITERATIONS = 25  # of conjugate gradients on one factor
cdef int MOST_CORRECTIONS = 15  # from a prediction, Newton takes one or two
cdef int MOST_FAILURES = 30  # of conjugate gradients on the diagonal, before a factor is made
cdef double BEST_STEP_ACCURACY = 1e-6  # beyond this the loss's nonlinearity decides


@cython.final
cdef class Newton(Component):
    def __cinit__(self, Hessian hessian):
        self.attach(hessian.state)
        self.hessian = hessian
        self.working.track(&self.residual, sizeof(double))
        self.working.track(&self.search, sizeof(double))
        self.working.track(&self.image, sizeof(double))
        self.working.track(&self.step, sizeof(double))
        self.working.track(&self.turned, sizeof(double))

    cdef int iterate(self, const double* b, double* x, double accuracy, bint warm) except -1 nogil:
        """Preconditioned conjugate gradients for H x = -b. Returns whether they converged."""
        cdef Py_ssize_t i, k = self.working.k
        cdef double* r = self.residual
        cdef double* p = self.search
        cdef double* z = self.image
        cdef double energy, before = INFINITY, curvature, length, worst, size = 0
        cdef int iteration, most = MOST_ITERATIONS
        if self.hessian.uses_diagonal:
            most = <int>smaller(self.hessian.patience(), k)
        if warm:
            self.hessian.apply(x, r)
        else:
            memset(x, 0, k * sizeof(double))
        for i in range(k):
            r[i] = -b[i] - (r[i] if warm else 0)
            size = larger(size, fabs(b[i]) / self.working.members[i].norm)
            p[i] = 0
        for iteration in range(most):
            memcpy(z, r, k * sizeof(double))
            self.hessian.precondition(z)
            energy = simd.dot(k, r, z)
            # Small in the energy norm for the sake of x, and entry by entry for the gradient's.
            worst = 0
            for i in range(0 if self.state.penalty.infinite_curvature_at_zero else k):
                worst = larger(worst, fabs(r[i]) / self.working.members[i].norm)
            if worst <= accuracy * size and 0 <= energy <= -accuracy**2 * simd.dot(k, b, x):
                if self.point.polar is not None:
                    self.hessian.solve_roughly(<double*>memcpy(z, r, k * sizeof(double)))
                simd.axpy(k, 1, z, x)
                return True
            if not energy > 0:
                return energy == 0
            for i in range(k):
                p[i] = z[i] + energy / before * p[i]
            self.hessian.apply(p, z)
            if iteration > 0 or warm:
                self.hessian.count_extra_product()
            curvature = simd.dot(k, p, z)
            if not curvature > 0:
                return False
            length, before = energy / curvature, energy
            simd.axpy(k, length, p, x)
            simd.axpy(k, -length, z, r)
            if self.hessian.uses_woodbury or self.hessian.uses_diagonal:
                self.state.poll()
        return False

    cdef int solve(self, const double* b, double* x, double accuracy, bint warm) except -1 nogil:
        """H x = -b, as a change of the coordinates, to a relative accuracy.

        False if H proves not to be definite.
        """
        cdef Py_ssize_t k = self.working.k
        if self.point.polar is None:
            return self.solve_in_frame(b, x, accuracy, warm)
        memcpy(self.turned, b, k * sizeof(double))
        self.point.polar.reflect(self.point.polar.mirror, k, self.turned)
        if warm:
            self.point.polar.to_frame(x)
        if not self.solve_in_frame(self.turned, x, accuracy, warm):
            return False
        self.point.polar.from_frame(k, x)
        return True

    cdef int solve_in_frame(
        self, const double* b, double* x, double accuracy, bint warm
    ) except -1 nogil:
        cdef Py_ssize_t i
        cdef int attempt
        if not self.hessian.complete():
            return False
        for attempt in range(2):
            if attempt or self.hessian.extra_cg_products > self.hessian.refactor_cost():
                if not self.hessian.is_current() and not self.hessian.refactor():
                    return False
            if self.hessian.is_current() and not self.hessian.ill_conditioned:
                break
            if self.hessian.is_within(accuracy):
                break
            if self.iterate(b, x, accuracy, warm and not attempt):
                return True
            if self.hessian.uses_diagonal:
                # A trial step can ruin a large group's conditioning, and is then rejected anyway.
                self.failures += attempt
                self.hessian.needs_factor = (
                    self.point.polar is None or self.failures > MOST_FAILURES
                )
        if self.hessian.uses_woodbury or self.hessian.uses_diagonal:
            return True  # the last iterate is still a direction of descent
        for i in range(self.working.k):
            x[i] = -b[i]
        self.hessian.precondition(x)
        return True

    cdef int direction(self, double worst) except -1 nogil:
        """Newton's step for the state's KKT residuals, of which `worst` is the largest."""
        cdef double accuracy = clip(self.tols.newton / worst, BEST_STEP_ACCURACY, 0.1)
        return self.solve(self.point.kkt_residual, self.step, accuracy, False)

    cdef void prox_rate(self, const double* step, double* out) noexcept nogil:
        """The change of theta - g / a that goes with a small change of theta."""
        cdef Py_ssize_t i
        self.hessian.multiply(step, out)
        for i in range(self.working.k):
            out[i] = step[i] - out[i] / self.point.a[i]

    cdef int correct(self) except -1 nogil:
        """Move a nearly stationary theta onto its branch. Returns whether that worked."""
        cdef Py_ssize_t i
        cdef double worst, before = INFINITY
        cdef int attempt
        cdef bint stalled, may_damp = self.state.penalty.infinite_curvature_at_zero
        for attempt in range(MOST_CORRECTIONS):
            worst = self.state.refresh()
            if worst == INFINITY:
                return False
            stalled = worst > before / 2
            if worst <= self.tols.newton or (
                stalled and worst <= self.tols.accept and not may_damp
            ):
                return True
            if (attempt > 5 and worst > before and not may_damp) or not self.direction(worst):
                return False
            before = worst
            if stalled and may_damp:
                # A coefficient that only P''(0) holds, as the copy of an unpenalized column,
                # swings between theta and -theta. Half a step ends that.
                for i in range(self.working.k):
                    self.step[i] /= 2
                before = INFINITY
            may_damp = may_damp and not stalled
            if self.state.penalty.infinite_curvature_at_zero:
                self.prox_rate(self.step, self.image)
                for i in range(self.working.k):
                    self.image[i] += self.point.theta[i] - self.point.g[i] / self.point.a[i]
                self.point.set_by_prox(self.image)
            else:
                self.point.step(1, self.step, self.working.k)
        return False

    cdef bint relax(self) noexcept nogil:
        """Like `correct`, but with the factor as it is."""
        cdef double worst, before = INFINITY
        for _ in range(MOST_CORRECTIONS):
            worst = self.state.refresh()
            if worst <= self.tols.newton or not worst < before / 2:
                return worst <= self.tols.newton
            memcpy(self.step, self.point.kkt_residual, self.working.k * sizeof(double))
            if self.state.penalty.infinite_curvature_at_zero:  # or the factor would be rescaled
                self.point.set_penalty_curvature(self.hessian.D)
            self.hessian.approximate(self.step)
            self.point.step(-1, self.step, self.working.k)
            before = worst
        return False
