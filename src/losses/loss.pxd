from libc.stdint cimport int64_t

from sparsepath._core.memory cimport Arena


cdef enum Recession:
    BOUNDED  # far enough along the direction, the loss rises
    SOME_ROWS  # it falls for ever in some rows, and the others do not move
    ALL_ROWS


cdef class Loss:
    cdef Arena arena
    # The link has n entries: the rows of the first output, then those of the next.
    cdef Py_ssize_t n, rows, outputs
    cdef bint quadratic
    cdef bint blockwise  # `derivatives_of` takes any range of rows
    cdef bint dispersed  # the deviance has no natural size
    cdef bint natural_scale  # the link has one, as log odds do, and columns may separate y
    cdef bint floored  # the deviance is never negative
    # A coupled loss is no sum over rows. Its v has `width` entries: a diagonal that stands for
    # the Hessian's size, then whatever `weigh` needs.
    cdef bint coupled
    cdef bint within_rows  # it couples only a row's outputs, and ignores what they have in common
    cdef Py_ssize_t width
    cdef double unit  # a change of the link over which the curvature may change altogether
    cdef object weights
    cdef const double* w
    cdef double* inverse_w  # 0 where w is 0
    cdef double* counted  # 0 where w is 0, and else 1
    cdef double* y
    cdef double* offset
    cdef double* work
    cdef double* spare
    cdef double total_weight  # of the rows
    cdef double y_norm  # of the response as the solver sees it
    cdef double given_y_norm
    cdef double* shift  # by output: taken from y, to be added to the intercept

    cdef Py_ssize_t count_outputs(self, object y) except -1
    cdef int read(self, object y) except -1
    cdef int prepare(self, bint fit_intercept) except -1
    cdef int64_t turn(self, Py_ssize_t feature, Py_ssize_t output) noexcept nogil
    cdef int check(self) except -1 nogil
    cdef double first_intercept(self) noexcept nogil
    cdef void derivatives(self, const double* link, double* r, double* v) noexcept nogil
    cdef void derivatives_of(
        self, Py_ssize_t first, Py_ssize_t last, const double* link, double* r, double* v
    ) noexcept nogil
    cdef void weigh(self, const double* v, double* x) noexcept nogil
    cdef double energy(self, const double* v, const double* x) noexcept nogil
    cdef bint has_root(self) noexcept nogil
    cdef void take_root(self, const double* v, double* root) noexcept nogil
    cdef void apply_root(self, const double* root, double* x, bint transposed) noexcept nogil
    cdef void centre(self, const double* v, double* x) noexcept nogil
    cdef double retained(self, const double* before, const double* v) noexcept nogil
    cdef double remainder(
        self, const double* link, const double* v, const double* direction, double step
    ) noexcept nogil
    cdef double deviance(self, const double* link) noexcept nogil
    cdef double least(self) noexcept nogil
    cdef int downhill(self, Py_ssize_t i) noexcept nogil
    cdef double level(self, const double* link, Py_ssize_t i) noexcept nogil
    cdef bint classifies(self, const double* link) noexcept nogil
    cdef bint interpolates(self, const double* link, const double* r) noexcept nogil
    cdef Recession recession(self, const double* direction) noexcept nogil
    cdef double norm(self, const double* weighted) noexcept nogil
    cdef double log1p_sum(self, double* x) noexcept nogil
    cdef double* without_offset(self, const double* link) noexcept nogil
    cdef double spread(self, const double* link, double* means) noexcept nogil
    cdef double* first_curvature(self, Arena arena) except NULL


cdef object by_output(object values)
cdef double log_remainder(double u) noexcept nogil
cdef double weighted_norm(Loss loss, const double* x) noexcept nogil
cdef Loss make_loss(object kind, object y, object weights, object offset, bint fit_intercept)
cdef double TAIL_SPEED
