from sparsepath._core.penalty cimport Penalty


cdef struct Coefficients:
    Py_ssize_t count
    const double* theta
    const double* factor


cdef class Prior:
    cdef Penalty penalty
    cdef double eta

    cdef double log_mass(self, double rho, double tau) noexcept nogil
    cdef double energy(self, double rho, double tau) noexcept nogil
    cdef double imbalance(self, Coefficients c, double rho, double tau) noexcept nogil
    cdef double least_ratio(self) noexcept nogil
    cdef double total_penalty(self, Coefficients c, double rho) noexcept nogil
    cdef double total_energy(self, Coefficients c, double rho, double tau) noexcept nogil
    cdef double total_log_mass(self, Coefficients c, double rho, double tau) noexcept nogil
    cdef double estimate_rho(self, Coefficients c, double rho, double tau) noexcept nogil
    cdef double temperature(
        self, Coefficients c, double rho, double objective, double spare
    ) noexcept nogil


cdef Prior make_prior(object name, double eta)
