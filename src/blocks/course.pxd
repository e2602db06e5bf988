from sparsepath._core.kernels cimport sp_outer
from sparsepath._core.nodes cimport Node, Nodes
from sparsepath._core.schur cimport Schur
from sparsepath._core.state cimport Component


cdef class Course(Component):
    cdef Schur schur
    # By variable: the penalty's gradient is rho (kink + ridge theta).
    cdef double* kink
    cdef double* ridge
    cdef double* per_norm
    # By node, `ld` apart.
    cdef double* links
    cdef double* residuals
    cdef double* stiffness  # the loss's curvature, over the factor's
    cdef Py_ssize_t ld
    cdef double* v
    # For the nodes that are evaluated.
    cdef Py_ssize_t* moving
    cdef double* gathered  # their theta, and then their g
    cdef const double** rows
    # What `compact` leaves.
    cdef const double** chosen
    cdef double* packed
    cdef long evaluations

    cdef int start(self, Nodes nodes, double end) except -1 nogil
    cdef sp_outer compact(self, sp_outer product) noexcept nogil
    cdef void reduce(self, Nodes nodes) noexcept nogil
    cdef void place(self, Nodes old, Nodes new) noexcept nogil
    cdef void add_margins(self, Node* node, double stiffness) noexcept nogil
    cdef void infer_gradients(self, Nodes old, Nodes new) noexcept nogil
    cdef void carry_over(self, Nodes old, Nodes new, Py_ssize_t i) noexcept nogil
    cdef int update_rows(
        self, Nodes nodes, const Py_ssize_t* which, Py_ssize_t count
    ) except -1 nogil
    cdef double kkt_residual(self, Node* node) noexcept nogil
    cdef int evaluate(self, Nodes old, Nodes nodes) except -1 nogil
    cdef void update_deviance(self, Nodes old, Nodes new, Py_ssize_t i) noexcept nogil
    cdef void set_deviance(self, Node* node, const Node* evaluated) noexcept nogil
