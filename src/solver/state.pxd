from libc.stdint cimport int64_t

from sparsepath._core.design cimport Design
from sparsepath._core.loss cimport Loss
from sparsepath._core.memory cimport Arena
from sparsepath._core.penalty cimport Penalty
from sparsepath._core.point cimport Point
from sparsepath._core.tolerances cimport Tolerances
from sparsepath._core.working_set cimport WorkingSet


cdef class State:
    cdef Design design
    cdef Loss loss
    cdef Penalty penalty
    cdef Py_ssize_t n  # entries of the link

    cdef WorkingSet working
    cdef Point point
    cdef Tolerances tols

    cdef Arena arena
    cdef double* work  # n entries for anybody, which hold nothing from one call to the next
    cdef object progress
    cdef double next_poll

    cdef void use(self, Penalty penalty, double eta, int direction) noexcept
    cdef int poll(self) except -1 nogil

    cdef int64_t turn(self, Py_ssize_t feature) noexcept nogil
    cdef bint is_free(self, Py_ssize_t feature) noexcept nogil
    cdef Py_ssize_t watch(self, Py_ssize_t feature) except -1 nogil
    cdef void reverse(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil
    cdef void exchange(self, Py_ssize_t slot, Py_ssize_t place) noexcept nogil
    cdef void forget(self, Py_ssize_t slot) noexcept nogil
    cdef Py_ssize_t activate(self, Py_ssize_t slot, int sign) noexcept nogil
    cdef void deactivate(self, Py_ssize_t slot) noexcept nogil
    cdef void rest(self, int sign) noexcept nogil
    cdef void wake(self, Py_ssize_t slot) noexcept nogil
    cdef void truncate(self, Py_ssize_t count) noexcept nogil
    cdef void set_piece(self, Py_ssize_t slot, int piece) noexcept nogil

    cdef bint evaluate(self) noexcept nogil
    cdef double assess(self) noexcept nogil
    cdef double refresh(self) noexcept nogil
    cdef void gradients(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil
    cdef void gradient_rates(
        self, Py_ssize_t first, const double* r_rate, double* g_rate
    ) noexcept nogil
    cdef double kkt_residuals(self) noexcept nogil
    cdef void set_tolerances(self) noexcept nogil


cdef class Component:
    cdef State state
    cdef WorkingSet working
    cdef Point point
    cdef Tolerances tols

    cdef void attach(self, State state) noexcept
