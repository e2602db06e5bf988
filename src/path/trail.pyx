"""The last few points of a path without events. Their polynomial in time starts the next solves.

On a fine grid it leaves Newton's method two digits to find, where the tangent leaves six.
"""

cimport cython
from libc.math cimport log
from libc.string cimport memcpy, memmove, memset

from sparsepath._core.kernels cimport simd
from sparsepath._core.state cimport State

cdef Py_ssize_t FEWEST = 3
cdef double LONGEST_STEP = 0.3, UNEVEN = 1.3  # in time; and a ratio of two steps


@cython.final
cdef class Trail(Component):
    def __cinit__(self, State state):
        self.attach(state)
        self.working.track(&self.thetas, LENGTH * sizeof(double))
        self.working.track(&self.guess, sizeof(double))

    cdef bint is_regular(self, double time) noexcept nogil:
        """Whether a step to this time is short, and about as long as the last."""
        cdef double step = time - self.times[self.count - 1]
        cdef double last = self.times[self.count - 1] - self.times[self.count - 2]
        return last / UNEVEN < step < UNEVEN * last and step < LONGEST_STEP

    cdef void note(self) noexcept nogil:
        """Take in the state's point."""
        cdef Py_ssize_t k = self.working.k
        if not self.state.penalty.smooth or self.point.direction or not self.point.rho > 0:
            self.count = 0
            return
        cdef double time = -log(self.point.rho)
        if k != self.k or (self.count > 1 and not self.is_regular(time)):
            self.count, self.k = 0, k
        if self.count == LENGTH:
            self.count -= 1
            memmove(self.times, self.times + 1, self.count * sizeof(double))
            memmove(self.thetas, self.thetas + k, self.count * k * sizeof(double))
        memcpy(self.thetas + self.count * k, self.point.theta, k * sizeof(double))
        self.times[self.count], self.count = time, self.count + 1

    cdef void combine(self, const double* weights, double* out) noexcept nogil:
        cdef Py_ssize_t i
        memset(out, 0, self.k * sizeof(double))
        for i in range(self.count):
            simd.axpy(self.k, weights[i], self.thetas + i * self.k, out)

    cdef bint guess_rate(self, double* rate) noexcept nogil:
        """At the latest point. False if there is no guess."""
        cdef Py_ssize_t i, j, last = self.count - 1
        cdef double weights[LENGTH]
        if self.count < FEWEST or self.state.penalty.infinite_curvature_at_zero:
            return False
        cdef double now = self.times[last]
        weights[last] = 0
        for i in range(last):
            weights[i] = 1 / (self.times[i] - now)
            for j in range(last):
                if j != i:
                    weights[i] *= (now - self.times[j]) / (self.times[i] - self.times[j])
            weights[last] -= weights[i]
        self.combine(weights, rate)
        return True

    cdef bint guess_at(self, double rho) noexcept nogil:
        """Fill `guess`, if there is one."""
        cdef Py_ssize_t i, j
        cdef double weights[LENGTH]
        cdef double time = -log(rho)
        if self.count < FEWEST or not self.is_regular(time):
            return False
        for i in range(self.count):
            weights[i] = 1
            for j in range(self.count):
                if j != i:
                    weights[i] *= (time - self.times[j]) / (self.times[i] - self.times[j])
        self.combine(weights, self.guess)
        return True
