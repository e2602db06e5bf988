from sparsepath._core.design cimport Design


cdef void reflect_outputs(Py_ssize_t rows, Py_ssize_t outputs, double* x) noexcept nogil
cdef Design make_contrasts(Design inner)
