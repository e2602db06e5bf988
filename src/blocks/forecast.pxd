from sparsepath._core.state cimport Component


# A column that may enter or leave. Times are values of s, where rho = rho0 (1 - s).
cdef struct Candidate:
    int feature, sign
    Py_ssize_t slot  # -1 if it is not in the working set
    double time  # of its event, by the tangent
    double early  # the same, if the tangent is as wrong as it may be


# How far a forecast of a rate is allowed to be wrong: multiple * error * unit.
cdef struct Lead:
    double multiple
    double error  # typical, in the last block
    double unit  # a typical rate, per unit of norm


cdef class Forecast(Component):
    # By feature: the gradient at `rho`, and its derivative in rho, roughly.
    cdef double* gradient
    cdef double* slope
    cdef int* slot_of
    cdef double rho, stale  # below that they are of no use
    cdef Lead entering, leaving  # of gradients, and of coefficients
    cdef double span  # of the block
    cdef double* rate  # of the active coefficients
    cdef Candidate* candidates
    cdef Py_ssize_t count

    cdef void learn(
        self, const double* before, double rho_before, const double* after, double rho
    ) noexcept nogil
    cdef void review(self, const double* theta, double rho) noexcept nogil
    cdef int look(self, const double* r_rate, double* space) except -1 nogil
    cdef void locate(self) noexcept nogil
    cdef void list_entering(self, const double* g_rate, double span) noexcept nogil
    cdef void list_leaving(self, double span) noexcept nogil
    cdef double choose(
        self, const double* rate, const double* g_rate, double span, Py_ssize_t events
    ) except -1 nogil


cdef void adapt(Lead* lead, Py_ssize_t cut, Py_ssize_t kept) noexcept nogil
