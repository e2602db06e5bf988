from sparsepath._core.penalty cimport Penalty


# Of single columns; or the sizes of groups, each with its dimension.
cdef struct Coefficients:
    Py_ssize_t count
    const double* theta
    const double* factor
    const int* dimension  # NULL if all are 1


cdef inline int dimension_of(Coefficients c, Py_ssize_t j) noexcept nogil:
    return 1 if c.dimension == NULL else c.dimension[j]


cdef class Prior:
    cdef Penalty penalty
    cdef double eta

    cdef double log_mass(self, double rho, double tau, int dimension) noexcept nogil
    cdef double energy(self, double rho, double tau, int dimension) noexcept nogil
    cdef double imbalance(self, Coefficients c, double rho, double tau) noexcept nogil
    cdef double least_ratio(self) noexcept nogil
    cdef double total_penalty(self, Coefficients c, double rho) noexcept nogil
    cdef double total_energy(self, Coefficients c, double rho, double tau) noexcept nogil
    cdef double total_log_mass(self, Coefficients c, double rho, double tau) noexcept nogil
    cdef double estimate_rho(self, Coefficients c, double rho, double tau) noexcept nogil
    cdef double temperature(
        self, Coefficients c, double rho, double objective, double spare
    ) noexcept nogil


cdef Py_ssize_t total_dimension(Coefficients c) noexcept nogil
cdef Prior make_prior(object name, double eta)
