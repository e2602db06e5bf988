cdef struct Terms:
    double first  # P'
    double second  # P''
    double by_rho  # dP'/drho
    double by_eta  # dP'/deta


# The sizes (low, high) that thresholding skips, and the pull a b at which it skips them.
cdef struct Gap:
    double low, high, pull


cdef class Penalty:
    cdef bint convex
    cdef bint smooth  # P'(0) = 0, so there is no null model
    cdef bint infinite_curvature_at_zero  # smooth, but P''(0) may be infinite
    cdef bint linear  # P' is piecewise linear in (t, rho)
    cdef bint elastic  # P' = rho (a + b t), with a > 0 and b >= 0
    cdef bint ridged  # not convex, but with a ridge part, so that a finite minimum always exists
    cdef bint eta_moves  # otherwise `by_eta` may be left out
    cdef int knots

    cdef int check(self) except -1 nogil
    cdef double value(self, double t, double rho, double eta) noexcept nogil
    cdef Terms terms(self, double t, int piece, double rho, double eta) noexcept nogil
    cdef double shrink(self, double a, double pull, double rho, double eta) noexcept nogil
    cdef bint gap(self, double a, double rho, double eta, Gap* gap) noexcept nogil
    cdef bint narrow(self, double a, double rho, double eta, double limit, Gap* gap) noexcept nogil
    cdef double knot(self, int index, double rho, double eta) noexcept nogil
    cdef double elasticity(self, double eta) noexcept nogil
    cdef double plateau(self, double rho, double eta) noexcept nogil
    cdef double kink(self, double rho, double eta) noexcept nogil
    cdef int piece(self, double t, double rho, double eta) noexcept nogil
    cdef double barrier(self, double a, double rho, double eta) noexcept nogil


cdef Penalty make_penalty(object name, double eta, bint eta_moves)
