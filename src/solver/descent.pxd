from sparsepath._core.hessian cimport Hessian
from sparsepath._core.line_search cimport LineSearch
from sparsepath._core.margins cimport Margins
from sparsepath._core.newton cimport Newton
from sparsepath._core.screening cimport Screening
from sparsepath._core.state cimport Component


cdef class Descent(Component):
    cdef Hessian hessian
    cdef Newton newton
    cdef Margins margins
    cdef Screening screening
    cdef LineSearch search
    cdef double* values
    cdef double* margin_tols
    cdef long runs
    cdef object witness  # None, or called wherever all columns have a say in the next move

    cdef void follow_knots(self) noexcept nogil
    cdef int optimize(self) except -1 nogil
    cdef Py_ssize_t most_violated(self) noexcept nogil
    cdef void jump(self, Py_ssize_t index) noexcept nogil
    cdef int run(self, bint screen) except -1 nogil
