from sparsepath._core.audit cimport Audit
from sparsepath._core.course cimport Course
from sparsepath._core.forecast cimport Forecast
from sparsepath._core.hessian cimport Hessian
from sparsepath._core.nodes cimport Nodes
from sparsepath._core.schur cimport Schur
from sparsepath._core.screening cimport Screening
from sparsepath._core.state cimport Component
from sparsepath._core.tableau cimport Tableau


# What the caller knows at the start of a block, and wants of it.
cdef struct Request:
    # The tangent: by active slot, by slot, and by row.
    const double* rate
    const double* g_rate
    const double* link_rate
    const double* r_rate
    double end, least_deviance
    Py_ssize_t most_entries
    const double* stops  # below the start; NULL if it is the events that are wanted
    Py_ssize_t stop_count


cdef class Block(Component):
    cdef Hessian hessian
    cdef Screening screening
    cdef Forecast forecast
    cdef Schur schur
    cdef Tableau tableau
    cdef Course course
    cdef Audit audit
    cdef Nodes nodes, previous
    cdef bint linear
    cdef double most_drift
    cdef double* stops
    cdef double* middle_link
    cdef double* middle_v
    cdef bint is_fresh  # the factor was made for this block
    cdef double extra_rounds  # since it was made, beyond what a fresh one needs

    cdef double drift(self, const double* before, double rho_share) noexcept nogil
    cdef double limit(self, const Request* request, double span) noexcept nogil
    cdef int refresh(self, const Request* request, double span, Py_ssize_t nodes) except -1 nogil
    cdef int thin(self) except -1 nogil
    cdef Py_ssize_t list_stops(self, const Request* request, double end) except -1 nogil
    cdef void next_round(self, const double* stops, Py_ssize_t count) noexcept nogil
    cdef Py_ssize_t mark_settled(self, double rate) noexcept nogil
    cdef int converge(self, const double* stops, Py_ssize_t count) except -1 nogil
    cdef void trim(self, const Request* request) noexcept nogil
    cdef Py_ssize_t attempt(
        self, const Request* request, double span, Py_ssize_t events
    ) except -1 nogil
    cdef int commit(self) except -1 nogil
