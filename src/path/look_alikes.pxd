from sparsepath._core.design cimport Design


cdef object find_look_alikes(Design design, object entered, object is_open, bint convex)
