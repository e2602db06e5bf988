from sparsepath._core.gram cimport Gram
from sparsepath._core.hessian_factor cimport HessianFactor
from sparsepath._core.kernels cimport sp_vectors
from sparsepath._core.woodbury cimport Woodbury


cdef class Hessian(HessianFactor):
    cdef Gram gram  # empty unless the loss is quadratic
    cdef Woodbury woodbury
    cdef bint uses_woodbury  # the factor is n x n
    cdef double widest  # and is so beyond this many active columns per row
    cdef bint uses_diagonal  # there is no factor, and the diagonal preconditions
    cdef bint needs_factor  # that has been tried, and was too slow
    cdef long version  # the point's, when it was factored
    cdef double* coupling  # the row that feature `coupled` would add
    cdef int coupled
    cdef double extra_cg_products  # since the last factorization, beyond what a fresh one needs
    cdef long factorizations, updates

    cdef void multiply(self, const double* x, double* out) noexcept nogil
    cdef void apply(self, const double* x, double* out) noexcept nogil
    cdef void couple(self, Py_ssize_t slot, double* out) noexcept nogil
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
