from sparsepath._core.laplace cimport Laplace
from sparsepath._core.loss cimport Loss
from sparsepath._core.path_points cimport PathPoints
from sparsepath._core.prior cimport Coefficients

cdef enum:
    MOST_WALKS = 3
    NOBODY = -1  # as a column


cdef enum Move:
    DROP, ADD, SLIDE


# A series of like moves, from the best support so far.
cdef struct Walk:
    Move move
    Py_ssize_t most_steps
    Py_ssize_t batch  # a support of size q moves by 1 + q // batch columns at once; by one if 0
    Py_ssize_t patience  # columns moved without a gain, after which it ends; 0 for no limit
    double hopeless  # so it does at a support that scores this much worse than the best
    bint floating  # after each addition, drop for as long as that beats every support of its size


# How `SupportSearch` should spend its time on one kind of model.
cdef struct Schedule:
    Walk walks[MOST_WALKS]
    int most_rounds  # of all the walks in turn
    double gain  # in EB; a smaller one keeps neither a walk nor the rounds going
    double tie  # scores this close are equal, and the first found stays
    bint may_repeat  # with fine refits, if the winner's rough one had misled


# A fit to come back to. The scorer says what its entries mean.
cdef struct Saved:
    double score, rho, eta
    Py_ssize_t count
    int* columns
    double* values


cdef class Scorer:
    cdef Loss loss
    cdef Laplace laplace
    cdef PathPoints points
    cdef object family  # of the penalty, as `make_prior` takes it
    cdef Py_ssize_t unpenalized  # coefficients, the intercept included
    cdef Py_ssize_t room  # entries that a `Saved` may need
    cdef Py_ssize_t largest  # support, in a search
    cdef Py_ssize_t most_dimensions  # of one that has groups
    cdef object translation  # its `fit_out` takes an `export` to the user's columns; may be None
    cdef double last_log_det
    cdef double to_beat  # the evidence with which a fresh proposal would be the best so far

    # Written once.
    cdef int setup(self, Loss loss, Laplace laplace, PathPoints points, object family) except -1
    cdef int use(self, double eta) except -1 nogil
    cdef int visit(self, Py_ssize_t point) except -1 nogil
    cdef double current_evidence(self) except? -1 nogil
    cdef double evidence_of(self, Coefficients c, double deviance, double log_det) noexcept nogil
    cdef int check(self) except -1

    # The current model.
    cdef int load(self, Py_ssize_t point) except -1 nogil
    cdef void evaluate(self) noexcept nogil
    cdef Coefficients penalized(self) noexcept nogil
    cdef Py_ssize_t constrained(self) noexcept nogil
    cdef double deviance(self) noexcept nogil
    cdef double log_det(self) except? -1 nogil
    cdef double current_freedom(self) except? -1 nogil
    cdef void save(self, Saved* saved) noexcept nogil
    cdef int restore(self, const Saved* saved) except -1 nogil
    cdef tuple export(self)

    # Supports for the search to try.
    cdef Schedule schedule(self) noexcept nogil
    cdef int propose_null(self) except -1 nogil
    cdef int propose_next(self, double excess) except -1 nogil
    cdef Py_ssize_t size(self) noexcept nogil
    cdef int drop(self, Py_ssize_t count, Py_ssize_t spared) except -1 nogil
    cdef Py_ssize_t add(self, Py_ssize_t count) except -2 nogil
    cdef int slide(self) except -1 nogil
    cdef double least_deviance(self) except? -1 nogil

    # Fitting one.
    cdef double refit(self, double tolerance, bint fresh) except? -1 nogil
    cdef bint has_moving_determinant(self) noexcept nogil
    cdef double refit_at(self, double rho, double tolerance) except? -1 nogil
    cdef double least_final_rho(self) noexcept nogil
