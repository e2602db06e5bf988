from sparsepath._core.descent cimport Descent


cdef int fit_null(Descent descent) except -1 nogil
cdef double find_top(Descent descent) except -1 nogil
cdef int activate_free(Descent descent) except -1 nogil
cdef int load_start(Descent descent, const double* coef, const double* intercept) except -1 nogil
