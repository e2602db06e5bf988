from sparsepath._core.design cimport Design


cdef Design make_stacked(Design inner, object cells, Py_ssize_t outputs)
