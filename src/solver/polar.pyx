"""The coordinates and the frames of plural groups. A single column has y = theta, and no frame.

With theta = t u for a unit vector u, the penalty's Hessian is P'' along u, and P' / t across it.
That is infinite where a group enters or leaves, so the solver moves y = (t + c) u instead, with c
near P' / a. Both t and u are smooth in y, and so is the path.

Linear systems are solved in the *frame*, a reflection of each group that takes u to its first
slot. There the penalty's Hessian is diagonal, as it is for single columns.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, copysign, fabs, sqrt
from libc.string cimport memset

from sparsepath._core.kernels cimport larger, simd

cdef double SMALLEST_SQUARE = 1e-280
cdef double LEAST_ALIGNMENT = -0.5  # of u with the first slot, before the frame is turned over
cdef double NEAR = 1.5  # the product of two mirrors, which is 2 if they are the same


cdef inline double dot(Py_ssize_t count, const double* x, const double* y) noexcept nogil:
    """Most groups are too small for a vector kernel."""
    cdef Py_ssize_t i
    cdef double total = 0
    if count > 16:
        return simd.dot(count, x, y)
    for i in range(count):
        total += x[i] * y[i]
    return total


cdef double length(Py_ssize_t count, const double* x) noexcept nogil:
    """The Euclidean norm, even if the squares underflow."""
    cdef Py_ssize_t i
    cdef double largest = 0, total = dot(count, x, x)
    if not total < SMALLEST_SQUARE:
        return sqrt(total)
    for i in range(count):
        largest = larger(largest, fabs(x[i]))
    total = 0
    for i in range(count if largest > 0 else 0):
        total += (x[i] / largest) * (x[i] / largest)
    return largest * sqrt(total)


cdef inline void reflect_group(Py_ssize_t count, const double* w, double* x) noexcept nogil:
    cdef Py_ssize_t i
    cdef double share = dot(count, w, x)
    for i in range(count):
        x[i] -= share * w[i]


@cython.final
cdef class Polar:
    def __cinit__(self, WorkingSet working):
        self.working = working
        working.track(&self.y, sizeof(double))
        working.track(&self.way, sizeof(double))
        working.track(&self.mirror, sizeof(double))
        working.track(&self.size, sizeof(double))
        working.track(&self.offset, sizeof(double))
        working.track(&self.stretch, sizeof(double))
        working.track(&self.work, sizeof(double))

    cdef void derive(self, Py_ssize_t count, double* theta) noexcept nogil:
        """theta, t and u from y, in the first slots."""
        cdef Py_ssize_t slot
        for slot in range(count):
            if self.working.members[slot].size == 1:
                theta[slot] = self.y[slot]
            elif self.working.members[slot].size:
                self.derive_group(slot, theta)

    cdef void derive_group(self, Py_ssize_t slot, double* theta) noexcept nogil:
        cdef Py_ssize_t i, count = self.working.members[slot].size
        cdef double radius = length(count, self.y + slot), t = radius - self.offset[slot]
        self.size[slot] = t = 0 if fabs(t) <= 4 * DBL_EPSILON * self.offset[slot] else t
        for i in range(slot, slot + count):
            if radius != 0:
                self.way[i] = self.y[i] / radius
            theta[i] = t * self.way[i] if self.offset[slot] else self.y[i]

    cdef void resize(self, Py_ssize_t slot, double t, double* theta) noexcept nogil:
        """Set t, and keep u."""
        cdef Py_ssize_t i
        self.size[slot] = t
        for i in range(slot, slot + self.working.members[slot].size):
            self.y[i], theta[i] = (t + self.offset[slot]) * self.way[i], t * self.way[i]

    cdef void face(self, Py_ssize_t slot, const double* x, double sign) noexcept nogil:
        """Point u along sign * x, which is by slot."""
        cdef Py_ssize_t i, count = self.working.members[slot].size
        cdef double radius = sign * length(count, x + slot)
        for i in range(slot, slot + count):
            self.way[i] = x[i] / radius if radius != 0 else i == slot

    cdef void set_mirror(self, Py_ssize_t slot, bint is_needed) noexcept nogil:
        """Of the two that serve, the one near the last, so that a factor stays of use."""
        cdef Py_ssize_t i, count = self.working.members[slot].size
        cdef double* w = self.mirror + slot
        cdef const double* u = self.way + slot
        cdef double sign = copysign(1, dot(count, w, u) or u[0])
        if sign * u[0] < LEAST_ALIGNMENT:
            sign = -sign
        cdef double unit = is_needed / sqrt(1 + sign * u[0])
        for i in range(count):
            w[i] = (sign * u[i] + (i == 0)) * unit

    cdef void reflect(self, const double* mirror, Py_ssize_t count, double* x) noexcept nogil:
        """To the frame or back, in the first slots."""
        cdef Py_ssize_t slot = 0, size
        while slot < count:
            size = self.working.members[slot].size
            if size > 1:
                reflect_group(size, mirror + slot, x + slot)
            slot += size

    cdef void reflect_rows(
        self, const double* mirror, Py_ssize_t first, double* matrix, Py_ssize_t ld
    ) noexcept nogil:
        """The same on both sides of a symmetric matrix, given its lower rows from `first`."""
        cdef Py_ssize_t i, j, end
        while first < self.working.k:
            end = self.working.end_of(first)
            for i in range(first, end):
                for j in range(i + 1, end):
                    matrix[i * ld + j] = matrix[j * ld + i]
                self.reflect(mirror, end, matrix + i * ld)
            if end > first + 1:
                memset(self.work, 0, end * sizeof(double))
                for i in range(first, end):
                    simd.axpy(end, mirror[i], matrix + i * ld, self.work)
                for i in range(first, end):
                    simd.axpy(i + 1, -mirror[i], self.work, matrix + i * ld)
            first = end

    cdef bint is_near(self, const double* mirror, Py_ssize_t count) noexcept nogil:
        """Whether these mirrors of the first slots are much like its own."""
        cdef Py_ssize_t slot, size
        for slot in range(count):
            size = self.working.members[slot].size
            if size > 1 and (mirror[slot] or self.mirror[slot]):
                if dot(size, mirror + slot, self.mirror + slot) < NEAR:
                    return False
        return True

    cdef void to_frame(self, double* x) noexcept nogil:
        """From a change of y to one of theta in the frame."""
        cdef Py_ssize_t i, slot
        self.reflect(self.mirror, self.working.k, x)
        for slot in range(self.working.k):
            for i in range(slot + 1, slot + self.working.members[slot].size):
                x[i] /= self.stretch[slot]

    cdef void from_frame(self, Py_ssize_t count, double* x) noexcept nogil:
        """The way back, in the first slots."""
        cdef Py_ssize_t i, slot
        for slot in range(count):
            for i in range(slot + 1, slot + self.working.members[slot].size):
                x[i] *= self.stretch[slot]
        self.reflect(self.mirror, count, x)

    cdef void to_theta(self, Py_ssize_t count, double* x) noexcept nogil:
        """From a small change of y to that of theta; or from a gradient in theta to that in y."""
        cdef Py_ssize_t i, slot, size
        cdef double along, share
        for slot in range(count):
            size = self.working.members[slot].size
            if size > 1 and self.offset[slot]:
                along = dot(size, self.way + slot, x + slot)
                share = self.size[slot] / (self.size[slot] + self.offset[slot])
                for i in range(slot, slot + size):
                    x[i] = share * x[i] + (1 - share) * along * self.way[i]

    cdef double reach(self, Py_ssize_t slot, const double* direction, int sign) noexcept nogil:
        """The step of y at which t is 0; infinite if it passes by."""
        cdef Py_ssize_t count = self.working.members[slot].size
        cdef double t = larger(0, self.size[slot]), room = t * (t + 2 * self.offset[slot])
        cdef double fall = -sign * dot(count, self.y + slot, direction + slot)
        cdef double square = fall * fall - room * dot(count, direction + slot, direction + slot)
        return room / (fall + sqrt(square)) if fall > 0 and square >= 0 else INFINITY

    cdef double displace(
        self, Py_ssize_t slot, double step, const double* direction, double* out
    ) noexcept nogil:
        """What a step of y would add to theta. Returns the t that it would give."""
        cdef Py_ssize_t i, end = self.working.end_of(slot)
        for i in range(slot, end):
            out[i] = self.y[i] + step * direction[i]
        cdef double radius = length(end - slot, out + slot), offset = self.offset[slot]
        for i in range(slot, end):
            out[i] = offset * (self.way[i] - out[i] / radius) if offset else 0
            out[i] += step * direction[i]
        return radius - offset
