from sparsepath._core.memory cimport Arena


cdef enum Recession:
    BOUNDED  # far enough along the direction, the loss rises
    SOME_ROWS  # it falls for ever in some rows, and the others do not move
    ALL_ROWS


cdef class Loss:
    cdef Arena arena
    cdef Py_ssize_t n
    cdef bint quadratic
    cdef const double* w
    cdef double* inverse_w  # 0 where w is 0
    cdef double* y
    cdef double* offset
    cdef double* work
    cdef double* spare
    cdef double total_weight
    cdef double y_norm  # of the response as the solver sees it
    cdef double given_y_norm
    cdef double shift  # taken from y, to be added to the intercept

    cdef int prepare(self, bint fit_intercept) except -1
    cdef double first_intercept(self) noexcept nogil
    cdef void derivatives(self, const double* link, double* r, double* v) noexcept nogil
    cdef double remainder(
        self, const double* link, const double* v, const double* direction, double step
    ) noexcept nogil
    cdef double deviance(self, const double* link) noexcept nogil
    cdef int downhill(self, double y) noexcept nogil
    cdef bint classifies(self, const double* link) noexcept nogil
    cdef Recession recession(self, const double* direction) noexcept nogil
    cdef double norm(self, const double* weighted) noexcept nogil


cdef Loss make_loss(str name, object y, object weights, object offset, bint fit_intercept)
