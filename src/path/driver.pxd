from libc.stdint cimport uint64_t

from sparsepath._core.descent cimport Descent
from sparsepath._core.hessian cimport Hessian
from sparsepath._core.margins cimport Margins
from sparsepath._core.pace cimport Pace
from sparsepath._core.recorder cimport Recorder
from sparsepath._core.screening cimport Screening
from sparsepath._core.state cimport Component
from sparsepath._core.stepper cimport Stepper
from sparsepath._core.stopping cimport Stopping
from sparsepath._core.tangent cimport Tangent


cdef enum Status:
    RUNNING = 0
    COMPLETE, MAX_ACTIVE, SATURATED, SEPARATION, NUMERICAL, SELECTED


cdef class Driver(Component):
    cdef Hessian hessian
    cdef Margins margins
    cdef Screening screening
    cdef Descent descent
    cdef Tangent tangent
    cdef Stepper stepper
    cdef Pace pace
    cdef Stopping stopping
    cdef Recorder recorder
    cdef Py_ssize_t max_active
    # Falling values of rho at which a point is wanted. With them, a block stores no events.
    cdef const double* stops
    cdef Py_ssize_t stop_count
    cdef object review  # returns whether the path is long enough; may be None
    cdef Py_ssize_t next_review  # in stored points
    cdef const char* cause
    cdef const double* runaway  # after separation, by slot: the way to infinity, or NULL for theta
    # How the state's point, if it is not stored yet, was reached.
    cdef bint fresh, leapt
    cdef int trigger
    cdef bint started  # the path has left the null model
    # Progress.
    cdef int failures
    cdef double last_failure
    cdef uint64_t seen
    cdef long pivots

    cdef int stop(self, Status status, const char* cause) noexcept nogil
    cdef bint is_all_but_exact(self) noexcept nogil
    cdef bint is_exhausted(self) noexcept nogil
    cdef int give_up(self, const char* cause) noexcept nogil
    cdef int record(self) except -1 nogil
    cdef int descend(self) except -1 nogil
    cdef int leap(self) except -1 nogil
    cdef int settle(self, double displacement) except -1 nogil
    cdef int fire(self, Py_ssize_t index) except -1 nogil
    cdef int pass_fold(self) except -1 nogil
    cdef bint is_cycling(self) noexcept nogil
    cdef int verdict(self) noexcept nogil
    cdef int is_long_enough(self) except -1 nogil
    cdef void aim(self) noexcept nogil
    cdef int take_block(self, Py_ssize_t count) except -1 nogil
    cdef int proceed(self) except -1 nogil
    cdef int begin(self, const double* coef, const double* intercept, double rho) except -1 nogil
    cdef int run(self, const double* coef, const double* intercept, double rho) except -1 nogil
