from sparsepath._core.cholesky cimport Cholesky
from sparsepath._core.kernels cimport sp_vectors
from sparsepath._core.state cimport Component
from sparsepath._core.woodbury cimport Woodbury


cdef class Hessian(Component):
    cdef Cholesky factor
    cdef Woodbury woodbury
    cdef bint uses_woodbury  # the factor is n x n
    cdef double widest  # and is so beyond this many active columns per row
    cdef bint uses_diagonal  # there is no factor, and the diagonal preconditions
    cdef bint needs_factor  # that has been tried, and was too slow
    cdef Py_ssize_t size  # leading active slots that are factored
    # What the factor was made from.
    cdef double* v
    cdef double* D  # the penalty's curvature
    cdef double* diagonal  # of Z'VZ
    cdef double* mirror  # the frame
    cdef bint has_pins
    cdef long version
    cdef bint has_null_model  # the unpenalized columns alone have a finite fit
    cdef bint ill_conditioned  # some pivot lost many digits
    # Z'WZ for a quadratic loss, both triangles, over the first `gram_size` active slots.
    cdef double* gram
    cdef const double** gram_rows
    cdef Py_ssize_t gram_size, gram_ld
    cdef double* weak  # the direction of the last pivot that was examined
    cdef double* coupling  # the row that feature `coupled` would add
    cdef int coupled
    cdef double* rows
    cdef double* spare
    cdef double* turned
    cdef double extra_cg_products  # since the last factorization, beyond what a fresh one needs
    cdef long factorizations, updates

    cdef int extend_gram(self) except -1 nogil
    cdef void product(
        self, Py_ssize_t k, const double* v, const double* x, double* out
    ) noexcept nogil
    cdef void multiply(self, const double* x, double* out) noexcept nogil
    cdef void apply(self, const double* x, double* out) noexcept nogil
    cdef void couple(self, Py_ssize_t slot, double* out) noexcept nogil
    cdef Py_ssize_t turn_weak(self) noexcept nogil
    cdef Py_ssize_t aim_weak(self) noexcept nogil
    cdef bint is_flat(self) noexcept nogil
    cdef double examine(self) noexcept nogil
    cdef bint is_unpenalized(self, Py_ssize_t last) noexcept nogil
    cdef bint admit(self, Py_ssize_t known) noexcept nogil
    cdef int admit_rows(self, Py_ssize_t known, Py_ssize_t last) except -1 nogil
    cdef int fill_rows(self, Py_ssize_t first, double* matrix, Py_ssize_t ld) except -1 nogil
    cdef int fill_factor(self) except -1 nogil
    cdef void keep_frame(self) noexcept nogil
    cdef double patience(self) noexcept nogil
    cdef bint wants_diagonal(self) noexcept nogil
    cdef bint wants_woodbury(self) noexcept nogil
    cdef void set_woodbury_diagonal(self, Py_ssize_t slot) noexcept nogil
    cdef int refactor(self) except -1 nogil
    cdef int complete(self) except -1 nogil
    cdef int verify(self) except -1 nogil
    cdef void drop(self, Py_ssize_t slot) noexcept nogil
    cdef void drop_column(self, Py_ssize_t slot) noexcept nogil
    cdef int drop_many(
        self, Py_ssize_t count, const Py_ssize_t* slots, sp_vectors below
    ) except -1 nogil
    cdef bint is_current(self) noexcept nogil
    cdef bint is_within(self, double accuracy) noexcept nogil
    cdef double softening(self, Py_ssize_t slot) noexcept nogil
    cdef void solve_lagging(self, double* x) noexcept nogil
    cdef void precondition(self, double* x) noexcept nogil
    cdef void solve_roughly(self, double* x) noexcept nogil
    cdef void approximate(self, double* x) noexcept nogil
    cdef void count_extra_product(self) noexcept nogil
    cdef double refactor_cost(self) noexcept nogil
