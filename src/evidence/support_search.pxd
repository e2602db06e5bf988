from sparsepath._core.laplace cimport Laplace
from sparsepath._core.refit cimport Refit
from sparsepath._core.subfactor cimport Subfactor
from sparsepath._core.submodel cimport Submodel


cdef struct Saved:
    double score, rho, eta
    Py_ssize_t k
    Py_ssize_t* members
    double* theta


cdef class Search:
    cdef Submodel model
    cdef Laplace laplace
    cdef Refit refit
    cdef Subfactor plain  # of the loss alone
    cdef object family
    cdef const double* etas  # of each stored point
    cdef const double* size_cost  # minus the log prior of a support, by its size
    cdef Py_ssize_t largest  # size
    cdef double tolerance  # of the refits
    cdef double flat  # the unpenalized coefficients' share of the floor
    cdef double* record  # the best score, by size
    cdef double* merit
    cdef double* entry
    cdef Saved best, walker

    cdef int use(self, double eta) except -1 nogil
    cdef void save(self, Saved* saved, double score) noexcept nogil
    cdef int restore(self, const Saved* saved) except -1 nogil
    cdef double floor(self) except? -1 nogil
    cdef double score(self) except? -1 nogil
    cdef bint same_support(self, Py_ssize_t a, Py_ssize_t b) noexcept nogil
    cdef int scan(self) except -1 nogil
    cdef int drop(self, Py_ssize_t count, Py_ssize_t spared) except -1 nogil
    cdef void shift(self, double length, const double* direction) noexcept nogil
    cdef Py_ssize_t grow(self, Py_ssize_t count) except -2 nogil
    cdef int backward(self, bint patient) except -1 nogil
    cdef int forward(self) except -1 nogil
    cdef double score_at(self, double rho) except? -1 nogil
    cdef double finish(self) except? -1 nogil
    cdef int temper(self) except -1 nogil
    cdef double run(self) except? -1 nogil
