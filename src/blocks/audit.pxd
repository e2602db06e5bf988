from sparsepath._core.course cimport Course
from sparsepath._core.forecast cimport Forecast
from sparsepath._core.kernels cimport SP_MANY
from sparsepath._core.nodes cimport Nodes
from sparsepath._core.schur cimport Schur
from sparsepath._core.state cimport Component


cdef class Audit(Component):
    cdef Schur schur
    cdef Course course
    cdef Forecast forecast
    cdef bint quadratic  # the loss is, and so the course has computed no residual
    cdef Py_ssize_t anchors[SP_MANY]
    cdef Py_ssize_t anchor_count
    cdef double* table  # by anchor, the gradients of all columns
    cdef double* radius  # by node: its residual's distance from the chord of its anchors
    cdef double* sag  # by node: the same for the segment before it, and its chord
    cdef double felt  # the share of that which reaches any one gradient
    cdef double* space
    cdef char* skipped  # by feature
    cdef int* doubtful
    cdef const double** columns
    cdef double* products

    cdef Py_ssize_t check_signs(self, Nodes nodes, bint segments) except -1 nogil
    cdef int choose_anchors(self, Nodes nodes) except -1 nogil
    cdef Py_ssize_t check_anchors(self, Nodes nodes) noexcept nogil
    cdef double distance(
        self, Nodes nodes, Py_ssize_t i, Py_ssize_t first, Py_ssize_t last
    ) noexcept nogil
    cdef double felt_share(self, Nodes nodes) noexcept nogil
    cdef int measure(self, Nodes nodes, bint segments) except -1 nogil
    cdef double margin(self, Py_ssize_t j, double g, double kink) noexcept nogil
    cdef bint is_clear(self, Nodes nodes, Py_ssize_t j, Py_ssize_t d) noexcept nogil
    cdef Py_ssize_t list_doubtful(self, Nodes nodes) noexcept nogil
    cdef int check_doubtful(self, Nodes nodes, Py_ssize_t count) except -1 nogil
    cdef Py_ssize_t check_outside(self, Nodes nodes, bint segments) except -1 nogil
