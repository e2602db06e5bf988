"""The interface of a loss of the coefficients themselves: each entry of the link is one of them."""

from libc.string cimport memcpy

from sparsepath._core.kernels cimport simd
from sparsepath._core.memory cimport Arena

cdef double ENERGY_ROUNDING = 1e-14  # of what the diagonal alone would give


cdef class CoefficientLoss(Loss):
    """Its v starts with the Hessian's true diagonal. Every weight is the same multiplier."""

    cdef int prepare(self, bint fit_intercept) except -1:
        """What is given as the offset is the start."""
        self.coupled, self.floored = True, False
        self.start, self.offset = self.offset, self.arena.doubles(self.n)
        return 0

    cdef double* first_curvature(self, Arena arena) except NULL:
        cdef double* v = arena.doubles(self.width)
        self.derivatives(self.start, arena.doubles(self.n), v)
        self.check()
        return v

    cdef void apply(
        self, const double* v, Py_ssize_t count, const Py_ssize_t* rows, double* x
    ) noexcept nogil:
        """x <- V[rows][:, rows] x"""

    cdef void block(
        self, const double* v, Py_ssize_t count, const Py_ssize_t* rows, Py_ssize_t other,
        double* out,
    ) noexcept nogil:
        """out = V[rows, other]"""

    cdef void square(
        self, const double* v, Py_ssize_t count, const Py_ssize_t* rows, double* out, Py_ssize_t ld
    ) noexcept nogil:
        """The lower triangle of V[rows][:, rows]."""
        cdef Py_ssize_t i
        for i in range(count):
            self.block(v, i + 1, rows, rows[i], out + i * ld)

    cdef double energy(self, const double* v, const double* x) noexcept nogil:
        memcpy(self.spare, x, self.n * sizeof(double))
        self.weigh(v, self.spare)
        cdef double energy = simd.dot(self.n, x, self.spare)
        return 0 if energy < ENERGY_ROUNDING * Loss.energy(self, v, x) else energy
