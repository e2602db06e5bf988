from sparsepath._core.working_set cimport WorkingSet


cdef class Polar:
    cdef WorkingSet working
    # By slot.
    cdef double* y
    cdef double* way  # u
    cdef double* mirror  # w, where I - ww' is the reflection to the frame
    # By the first slot of a group.
    cdef double* size  # t, which is negative past a point where the group leaves
    cdef double* offset  # c
    cdef double* stretch  # of a change across u, from theta to y
    cdef double* work

    cdef void derive(self, Py_ssize_t count, double* theta) noexcept nogil
    cdef void derive_group(self, Py_ssize_t slot, double* theta) noexcept nogil
    cdef void resize(self, Py_ssize_t slot, double t, double* theta) noexcept nogil
    cdef void face(self, Py_ssize_t slot, const double* x, double sign) noexcept nogil
    cdef void set_mirror(self, Py_ssize_t slot, bint is_needed) noexcept nogil

    cdef void reflect(self, const double* mirror, Py_ssize_t count, double* x) noexcept nogil
    cdef void reflect_rows(
        self, const double* mirror, Py_ssize_t first, double* matrix, Py_ssize_t ld
    ) noexcept nogil
    cdef bint is_near(self, const double* mirror, Py_ssize_t count) noexcept nogil
    cdef void to_frame(self, double* x) noexcept nogil
    cdef void from_frame(self, Py_ssize_t count, double* x) noexcept nogil
    cdef void to_theta(self, Py_ssize_t count, double* x) noexcept nogil

    cdef double reach(self, Py_ssize_t slot, const double* direction, int sign) noexcept nogil
    cdef double displace(
        self, Py_ssize_t slot, double step, const double* direction, double* out
    ) noexcept nogil


cdef double length(Py_ssize_t count, const double* x) noexcept nogil
