from libc.stdint cimport uint64_t

from sparsepath._core.descent cimport Descent
from sparsepath._core.hessian cimport Hessian
from sparsepath._core.margins cimport Margins
from sparsepath._core.recorder cimport Recorder
from sparsepath._core.screening cimport Screening
from sparsepath._core.state cimport State
from sparsepath._core.stepper cimport Stepper
from sparsepath._core.tangent cimport Departure


cdef enum Status:
    RUNNING = 0
    COMPLETE, MAX_ACTIVE, SATURATED, SEPARATION, NUMERICAL


cdef class Driver:
    cdef State state
    cdef Hessian hessian
    cdef Margins margins
    cdef Screening screening
    cdef Descent descent
    cdef Departure departure
    cdef Stepper stepper
    cdef Recorder recorder
    cdef Py_ssize_t max_active
    cdef bint saturate
    cdef const char* cause
    cdef double null_deviance, least_deviance
    cdef Py_ssize_t usable, penalized  # columns
    # How the state's point, if it is not stored yet, was reached.
    cdef bint fresh, leapt
    cdef int trigger
    cdef bint started  # the path has left the null model
    # Progress.
    cdef int failures
    cdef double last_failure
    cdef uint64_t seen
    cdef long pivots

    cdef double parameter(self) noexcept nogil
    cdef int stop(self, Status status, const char* cause) noexcept nogil
    cdef bint is_all_but_exact(self) noexcept nogil
    cdef bint is_exhausted(self) noexcept nogil
    cdef bint has_exact_rows(self, double curvature) noexcept nogil
    cdef int give_up(self, const char* cause) noexcept nogil
    cdef int record(self) except -1 nogil
    cdef int descend(self) except -1 nogil
    cdef int leap(self) except -1 nogil
    cdef int settle(self, double displacement) except -1 nogil
    cdef int fire(self, Py_ssize_t index) except -1 nogil
    cdef int pass_fold(self) except -1 nogil
    cdef bint is_cycling(self) noexcept nogil
    cdef bint is_separated(self) noexcept nogil
    cdef int verdict(self) noexcept nogil
    cdef bint is_separating(self) noexcept nogil
    cdef int proceed(self) except -1 nogil
    cdef void count_columns(self) noexcept nogil
    cdef int begin(self, const double* coef, double intercept, double rho) except -1 nogil
    cdef int run(self, const double* coef, double intercept, double rho) except -1 nogil
